import logging

import numpy as np
import pyarrow as pa
import pytest

from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.predict.interface import Measured
from specdb.predict.retention import RetentionModel

MINUTES = {"A": 1, "D": 0, "E": 0.5, "F": 8, "G": 0, "K": -3, "L": 7, "S": -0.5, "V": 4, "T": 0.5}


def simulated(count, seed=0):
    """Times that add up residue by residue; a label on a third of the peptides adds ten minutes."""
    random = np.random.default_rng(seed)
    sequences = ["".join(random.choice(list(MINUTES), random.integers(7, 20))) for _ in range(count)]
    labelled = np.arange(count) % 3 == 0
    times = np.array([20 + sum(map(MINUTES.get, sequence)) for sequence in sequences]) + 10 * labelled
    return ["[TMT6plex]-" * int(label) + sequence for label, sequence in zip(labelled, sequences, strict=True)], times


def library(peptides, times):
    return Measured(pa.table({"peptide": peptides, "irt": pa.array(times, "double")}), "hcd")


def error(model):
    peptides, times = simulated(200, seed=1)
    return np.median(np.abs(model.predict(Peptides.parse(peptides)) - times))


def test_shipped_index_follows_reversed_phase():
    peptides = Peptides.parse(["GSHKDGR", "AVDM[Oxidation]TEGLK", "AVDMTEGLK", "LFVDWLIFEGLK"])
    assert np.all(np.diff(RetentionModel.shipped().predict(peptides)) > 0)


def test_learns_times_and_a_new_label_despite_wrong_identifications():
    peptides, times = simulated(1500)
    times[::20] = times[::-20]
    model = RetentionModel.train(library(peptides, times))
    assert error(model) < 0.5


@pytest.mark.parametrize("times", [[None] * 300, [5.0] * 300, np.random.default_rng(0).random(300)])
def test_useless_times_give_the_shipped_index(times, caplog):
    with caplog.at_level(logging.INFO, "specdb"):
        model = RetentionModel.train(library(simulated(300)[0], times))
    assert error(model) == error(RetentionModel.shipped())
    assert ("do not follow" in caplog.text) == (times[0] is not None)


def test_restored_model_predicts_the_same_in_any_batch():
    names, times = simulated(200)
    model, peptides = RetentionModel.train(library(names, times)), Peptides.parse(names)
    restored = RetentionModel.restore(model.arrays())
    assert model.predict(peptides).tolist() == [restored.predict(Peptides.parse([name]))[0] for name in names]
    with pytest.raises(SpecdbError, match="damaged"):
        RetentionModel.restore({**model.arrays(), "hydrophobicity": np.zeros(3, np.float32)})


def test_features_span_a_runs_own_times():
    names, times = simulated(900)
    plain = np.arange(900) % 3 > 0
    design = np.column_stack([RetentionModel.shipped().features(Peptides.parse(names)), np.ones(900)])[plain]
    assert design @ np.linalg.lstsq(design, times[plain])[0] == pytest.approx(times[plain], abs=0.01)
