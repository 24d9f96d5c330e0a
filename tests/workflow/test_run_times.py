"""A run's own retention model. The times are simulated, on a column that holds aspartate back."""

import numpy as np
import pyarrow as pa
import pytest

from specdb.arrays.tables import with_columns
from specdb.chem.keys import sequence_keys
from specdb.chem.peptides import Peptides
from specdb.predict.retention import RetentionModel
from specdb.search.candidates import CHIMERIC, NARROW
from specdb.workflow.run_times import with_tuned_times


@pytest.fixture(scope="module")
def matches():
    rng = np.random.default_rng(0)
    peptides = pa.array(["".join(rng.choice(list("ADEFGLNPSTVY"), 11)) + "K" for _ in range(400)])
    irts = RetentionModel.shipped().predict(Peptides.parse(peptides))
    times = 30 + (irts + 8 * np.array([text.count("D") for text in peptides.to_pylist()])) / 4
    names = {"peptide": peptides, "target": peptides, "sequence_key": sequence_keys(peptides)}
    flags = dict.fromkeys(("is_decoy", "is_measured"), np.zeros(400, bool))
    numbers = {"query": np.arange(400), "raw_score": np.ones(400), "retention_time": times, "shipped_irt": irts}
    return pa.table(names | flags | numbers)


def tuned(matches, further):
    return with_tuned_times({NARROW: matches, CHIMERIC: further})[CHIMERIC]["shipped_irt"].to_numpy()


def test_the_model_learns_what_sets_the_column_apart(matches):
    def scatter(irts):
        return np.std(times - np.polyval(np.polyfit(irts, times, 1), irts))

    times = matches["retention_time"].to_numpy()
    assert scatter(tuned(matches, matches)) < 0.5 * scatter(matches["shipped_irt"].to_numpy())


def test_neither_a_spectrum_nor_a_peptide_moves_its_own_predictions(matches):
    first, others = matches.slice(0, 1), matches.slice(1, 20)
    of_spectrum, of_peptide = with_columns(others, query=np.zeros(20, int)), with_columns(first, query=np.array([7]))
    decoy = with_columns(first, query=np.array([900]), peptide=pa.array(["DDGAVLTSEK"]), is_decoy=np.array([True]))
    further = pa.concat_tables([first, of_spectrum, of_peptide, decoy, others])
    moved = with_columns(matches, retention_time=matches["retention_time"].to_numpy() + 2 * (np.arange(400) == 0))
    is_same = tuned(matches, further) == tuned(moved, further)
    assert is_same[:23].all() and not is_same[23:].all()


@pytest.mark.parametrize(
    "unfit",
    [
        lambda rows: rows.slice(0, 60),
        lambda rows: with_columns(rows, retention_time=np.random.default_rng(0).normal(rows["retention_time"], 10)),
        lambda rows: with_columns(rows, retention_time=np.full(400, np.nan)),
        lambda rows: with_columns(rows, is_decoy=np.arange(400) % 2 == 0),
    ],
    ids=["few matches", "loose times", "no times", "no confidence"],
)
def test_a_run_that_cannot_teach_keeps_the_shipped_model(matches, unfit):
    assert tuned(unfit(matches), matches).tolist() == matches["shipped_irt"].to_pylist()
