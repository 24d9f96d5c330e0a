import numpy as np
import pyarrow as pa
import pytest

from specdb import SpecdbError
from specdb.chem.tolerance import Tolerance
from specdb.confidence import fdr, priors, proteins, rescoring, shifts
from specdb.formats.records import RUN_SPECTRA
from specdb.formats.runs import read_run
from specdb.search.windows import Windows
from specdb.spectra import runs as queries
from specdb.spectra.cache import PeakCache


def test_windows_hold_each_ion_once_for_each_query():
    rng = np.random.default_rng(0)
    mz, charges = rng.uniform(500, 504, 3000), rng.integers(2, 4, 3000)
    for tolerance in (Tolerance(ppm=50), Tolerance(da=0.8), Tolerance(da=0.1, on_mz=True)):
        windows = Windows.around(np.array([502.0]), pa.chunked_array([[[2, 3]]]), tolerance, (0, 1))
        width = tolerance.da * (charges if tolerance.on_mz else 1) + tolerance.ppm * 1e-6 * (502 - 1.007276) * charges
        inside = (np.abs((502 - mz) * charges) <= width) | (np.abs((502 - mz) * charges - 1.0033548) <= width)
        assert sorted(windows.reached(charges, mz)) == np.flatnonzero(inside).tolist()
        firsts, lasts = windows.ranges(np.sort(charges * 1e6 + mz))
        assert (lasts - firsts).sum() == inside.sum()


def test_error_probabilities_follow_a_known_mixture():
    rng = np.random.default_rng(0)
    scores = np.r_[rng.normal(0, 1, 400_000), rng.normal(3, 1, 200_000)]
    pep = fdr.error_probabilities(scores, np.arange(600_000) < 200_000)
    for at in (1.0, 1.5, 2.5):
        assert pep[np.abs(scores - at) < 0.05].mean() == pytest.approx(1 / (1 + np.exp(3 * at - 4.5)), abs=0.06)


def test_sure_matches_of_one_origin_do_not_carry_those_of_the_other():
    scores = np.r_[np.full(200, 9), 5, 4, 3, 2]
    decoy, measured = np.r_[np.zeros(200), 0, 1, 0, 0].astype(bool), np.r_[np.ones(200), 0, 0, 0, 1].astype(bool)
    assert fdr.q_values_by_origin(scores, decoy, measured)[-5:].tolist() == [1 / 201, 1 / 201, 1 / 2, 1 / 2, 2 / 203]


def test_learning_finds_a_feature_that_the_fixed_score_lacks():
    rng = np.random.default_rng(0)
    right = rng.random(6000) < 0.5
    table = rng.normal(0, 1, (6000, 3)) + right[:, None] * [2, 2, 0]
    scores = rescoring._learn(table, ~right & (rng.random(6000) < 0.5))(table)
    assert np.corrcoef(scores, table[:, 0] + table[:, 1])[0, 1] > 0.98


def test_retention_odds_favour_the_time_of_the_run():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 100, 600)
    index = np.r_[np.sqrt(times[:300]) + rng.normal(0, 0.2, 300), rng.uniform(0, 10, 300)]
    columns = {"library_retention_time": index, "shipped_irt": index, "retention_time": times, "is_measured": times < 0}
    columns |= dict.fromkeys(("series", "measured_met", "predicted_met", "isotope_error"), np.zeros(600))
    odds = priors.Priors(columns, "narrow", 0).retention_odds(np.arange(200), np.arange(300, 500), np.arange(600))
    assert np.median(odds[200:300]) > 1.5
    assert np.median(odds[500:]) < -2


@pytest.mark.parametrize(
    ("mass", "residue", "name"),
    [(15.994, "M", "Oxidation"), (16.997, "M", "Oxidation, isotope error +1"), (2.006, "", "isotope error +2")],
)
def test_a_shift_gets_its_likeliest_name(mass, residue, name):
    assert shifts._name(mass, 0.01, residue)[0] == name


def test_locate_agrees_with_substring_search():
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("AILK"), 200)) for _ in range(30)]
    wanted = ["".join(rng.choice(list("AILK"), rng.integers(4, 12))) for _ in range(200)]
    found = proteins.locate(
        pa.array(wanted), pa.table({"accession": [f"P{i:02}" for i in range(30)], "sequence": texts})
    )
    assert found.to_pylist() == [
        [f"P{i:02}" for i, t in enumerate(texts) if p.replace("I", "L") in t.replace("I", "L")] for p in wanted
    ]


def test_protein_groups_are_parsimonious_and_picked():
    held = [["A", "B", "C"], ["A", "B"], ["D"], ["DECOY_D"], ["DECOY_E"], ["E"]]
    peptides = pa.table(
        {"peptide": list("uvwxyz"), "proteins": held, "is_decoy": [names[0].startswith("DECOY") for names in held]}
        | {"score": [9.0, 8, 7, 6, 5, 4], "psms": [1, 2, 3, 4, 5, 6], "psm_q_value": [0.0] * 6}
    )
    groups = proteins.protein_table(peptides).select(["proteins", "peptides", "psms", "q_value"]).to_pydict()
    assert groups == {
        "proteins": [["A", "B"], ["D"], ["DECOY_E"]],
        "peptides": [2, 1, 1],
        "psms": [3, 3, 5],
        "q_value": [0.5, 0.5, 1],
    }


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"is_profile": True}, "peakPicking"),
        ({"mz": [100.0], "intensity": [1.0]}, "under 3 peaks"),
    ],
)
def test_a_run_that_cannot_be_searched_says_why(fields, cause):
    row = {"index": 0, "scan": 1, "precursor_mz": 500.0, "charges": [2], "mz": [1.0, 2, 3], "intensity": [1.0, 1, 1]}
    with pytest.raises(SpecdbError, match=cause):
        queries.queries_of(
            "run", [pa.RecordBatch.from_pylist([row | fields], RUN_SPECTRA)], [2], None, 500, PeakCache()
        )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hek293-hcd-a.mzML", ("hcd", False, False)),
        ("a549-hcd.mzML", ("hcd", False, False)),
        ("hela-hcd-lowinput.mzML", ("hcd", False, False)),
        ("bsa-iontrap-1.mzML.gz", ("iontrap", True, False)),
        ("ecoli-iontrap.mzML", ("iontrap", True, False)),
        ("yeast-iontrap.ms2", ("iontrap", True, True)),
    ],
)
def test_the_peaks_alone_tell_the_instrument(shared, name, expected):
    run = pa.Table.from_batches(list(read_run(shared / "data/runs" / name))).drop_columns(["analyzer", "fragmentation"])
    for column in ("analyzer", "fragmentation"):
        run = run.append_column(column, pa.nulls(len(run), pa.string()))
    first = queries.queries_of(name, run.to_batches(), [2], None, 500, PeakCache()).to_pylist()[0]
    assert (first["instrument_class"], first["low_resolution_fragments"], first["low_resolution_precursor"]) == expected


def test_error_probabilities_pool_neighbors_and_count_one_more_decoy():
    """By hand: the first 5 and the added decoy pool to 1 in 6, the next 3 to 1 in 3, and the rest pass a half."""
    decoy = np.array([0, 0, 0, 0, 0, 1, 0, 0, 1, 1], bool)
    assert fdr.error_probabilities(-np.arange(10.0), decoy) == pytest.approx([1 / 5] * 5 + [1 / 2] * 3 + [1] * 2)
