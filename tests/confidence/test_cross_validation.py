"""Nothing that scores a spectrum has learned from that spectrum's fold, or from whether a candidate is a decoy."""

import numpy as np
import pyarrow as pa
import pytest

from specdb.arrays.tables import with_columns
from specdb.confidence import rescoring
from specdb.formats.runs import read_run
from specdb.search import calibration
from specdb.search.candidates import NARROW, OPEN
from specdb.search.settings import SearchSettings
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import queries_of
from tests.workflow.conftest import sample  # noqa: F401


def simulated_candidates(spectra=3000):
    """A target and a decoy for each spectrum. Half of the targets are right."""
    rng, size = np.random.default_rng(0), 2 * spectra
    is_decoy = np.arange(size) % 2 == np.repeat(rng.integers(2, size=spectra), 2)
    right, times = ~is_decoy & (rng.random(size) < 0.5), np.repeat(rng.uniform(0, 100, spectra), 2)
    columns = {name: rng.normal(0, 1, size) + right for name in rescoring.columns_read(NARROW, SearchSettings())}
    columns |= dict.fromkeys(("missed_cleavages", "variable_mods", "series"), np.zeros(size, np.int64))
    columns |= dict.fromkeys(("measured_met", "predicted_met", "mass_width", "query_peaks"), np.full(size, 20.0))
    return pa.table(
        columns
        | {"query": np.arange(size) // 2, "fold": np.arange(size) // 2 % 5, "sequence_key": np.arange(size)}
        | {
            "is_decoy": is_decoy,
            "is_measured": rng.random(size) < 0.3,
            "likelihood": rng.normal(0, 5, size) + 30 * right,
        }
        | {"isotope_error": rng.integers(3, size=size) * ~right, "mass_error": rng.normal(0, 10 - 8 * right, size)}
        | {"retention_time": times, "library_retention_time": times + rng.normal(0, 30 - 28 * right, size)}
        | {"mass_shift": np.where(right, 16.0, rng.uniform(-100, 100, size))}
    )


@pytest.mark.parametrize("search", [NARROW, OPEN])
def test_the_labels_of_a_fold_do_not_move_its_own_scores(search):
    candidates = simulated_candidates()
    in_fold, is_decoy = candidates["fold"].to_numpy() == 0, candidates["is_decoy"].to_numpy()
    # Swapping the best matches would leave too few confident ones to learn from at all.
    best = np.maximum.reduceat(candidates["likelihood"].to_numpy(), np.arange(0, len(in_fold), 2))
    some = in_fold & (np.repeat(best, 2) < 25)
    first, second = (
        rescoring.rescore(with_columns(candidates, is_decoy=labels), search, SearchSettings(), 0.01)
        for labels in (is_decoy, is_decoy ^ some)
    )
    assert first.learned and second.learned
    own = in_fold[first.rows]
    assert first.scores[own].tolist() == second.scores[own].tolist()
    assert (first.scores[~own] != second.scores[~own]).mean() > 0.9


def test_a_folds_mass_offset_comes_from_the_other_folds(sample):  # noqa: F811
    settings = SearchSettings()
    (group,) = calibration.uncalibrated(
        queries_of("a", read_run(sample.runs[0]), [2], None, 500, PeakCache()), settings
    )
    folds = group.queries["fold"].to_numpy()
    rows = np.r_[np.flatnonzero(folds == 0)[:20], np.flatnonzero(folds == 1)[:10]]
    errors = np.where(folds[np.sort(rows)] == 0, 30.0, 10.0)
    confident = {
        "query": np.sort(rows),
        **dict.fromkeys(["likelihood", "predicted_met", "measured_met"], np.ones(len(rows))),
        "mass_error": errors,
        "fragment_error_ppm": errors,
        "fragment_spread": errors * 0,
    }
    queries = calibration.calibrated(group, pa.table(confident), settings).queries
    expected = 1 / (1 + np.where(folds == 0, 10e-6, 30e-6))
    assert queries["fragment_scale"].to_numpy() == pytest.approx(expected, rel=1e-9)
    assert queries["calibrated_mz"].to_numpy() / queries["precursor_mz"].to_numpy() == pytest.approx(expected, rel=1e-9)


def test_the_scans_of_one_precursor_share_a_fold(sample, tmp_path):  # noqa: F811
    text = sample.runs[0].read_text(encoding="utf-8")
    (tmp_path / "twice.mgf").write_text(text + text.partition("END IONS\n")[2], encoding="utf-8")
    folds = queries_of("a", read_run(tmp_path / "twice.mgf"), [2], None, 500, PeakCache())["fold"].to_pylist()
    assert folds[1:200] == folds[200:]
    assert set(folds) == set(range(5))
