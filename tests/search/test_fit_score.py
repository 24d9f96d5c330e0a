"""scripts/fit_score.py, on simulated matches whose parameters are known and are not those in use."""

import runpy
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa
import pytest
from numpy.typing import NDArray

from specdb import SearchResult, SpecdbError
from specdb.chem.peptides import Peptides
from specdb.search import likelihood

script = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "scripts/fit_score.py")))

PeakList = tuple[NDArray, NDArray]
BY_RANK = {
    "SHOWN_AT_BEST": 0.8, "SHOWN_HALF_RANK": 40, "SHOWN_STEEPNESS": 3.5, "MEDIAN_SCALE": 4.0, "MEDIAN_POWER": 0.6,
    "SPREAD_AT_TOP": 1.3, "SPREAD_SLOPE": 0.18, "ERROR_FLOOR": 0.2,
}  # fmt: skip
BY_ION = np.array([(0.6, 25, 0.9), (0.3, 45, 0.7), (0.5, 35, 0.8), (0.25, 20, 0.6)])


def query(random: np.random.Generator, mz: NDArray, rows: NDArray, width: float, low: float, floor: float) -> PeakList:
    """Chance peaks from m/z `low` up. An ion, with its row of (probability, median, spread), may take one's rank."""
    count = random.integers(30, 120)
    peaks = random.uniform(low, 2000, count)
    peaks[-1] = low
    for position, (shown, median, spread) in zip(mz, rows, strict=True):
        rank = max(round(median * np.exp(random.logistic() * spread / 1.7)), 1)
        error = random.uniform(-1, 1) if random.random() < 2 * floor else 2 * random.beta(4, 4) - 1
        if random.random() < shown and rank <= count:
            peaks[rank - 1] = position + error * width
    order = np.argsort(peaks)
    return peaks[order], (count - order).astype(float)


def result_of(
    queries: list[PeakList], library: list[PeakList], peptides: list[str], charge: int, da: float
) -> SimpleNamespace:
    shared = {"run": "a", "is_decoy": False, "q_value": 0.0, "search": "narrow", "charge": charge}
    shared |= {"precursor_mz": 500.0, "calculated_mz": 500.0}
    psms = {name: [value] * len(queries) for name, value in shared.items()}
    names = ("mz", "intensity", "library_mz", "library_intensity")
    sides = [*zip(*queries, strict=True), *zip(*library, strict=True)]
    group = {"runs": ["a"], "instrument_class": "hcd", "fragment_tol": f"{da}Da"}
    return SimpleNamespace(
        psms=pa.table(psms | {"peptide": peptides, "sequence": peptides}),
        spectra=pa.table([pa.array(side).cast(pa.list_(pa.float32())) for side in sides], names),
        settings={"preprocessing": "none", "groups": [group]},
    )


def library_matches(count: int, da: float) -> SimpleNamespace:
    """One peak of each library spectrum is in the scanned range, so that no two compete for a rank."""
    random, queries, library = np.random.default_rng(0), [], []
    at_best, half_rank, steepness, scale, power, at_top, slope, floor = BY_RANK.values()
    for rank in np.exp(random.uniform(0, np.log(61), count)).astype(int):
        mz = np.r_[100.0 + np.arange(rank - 1), random.uniform(1100, 1900)]
        row = at_best / (1 + (rank / half_rank) ** steepness), scale * rank**power, at_top - slope * np.log(rank)
        queries.append(query(random, mz[-1:], np.array([row]), da, 1000, floor))
        library.append((mz, np.arange(rank, 0.0, -1)))
    return result_of(queries, library, ["PEPTIDEK"] * count, 2, da)


def ladder_matches(count: int, charge: int) -> SimpleNamespace:
    """Short peptides, so that ions seldom compete for a rank, with heavy ends, since light ions have crowded m/z."""
    random = np.random.default_rng(0)
    peptides = [f"[+900]-{''.join(random.choice(list('ADEFHLMPSTVWY'), 3))}K[+950]" for _ in range(count)]
    ions = likelihood.LibraryPeaks.ladders(Peptides.parse(peptides), np.full(count, charge))
    mz, rows = (np.split(values, ions.offsets[1:-1]) for values in (ions.mz, BY_ION[ions.rows - likelihood.RANKS]))
    queries = [query(random, *own, 0.002, 50, 0.06) for own in zip(mz, rows, strict=True)]
    return result_of(queries, [(np.sort(own), np.ones(len(own))) for own in mz], peptides, charge, 0.002)


def observed(result: SimpleNamespace, *, ladders: bool = False) -> Any:
    return script.observe(list(script.confident_matches(result, 0.01)), ladders=ladders)


def test_the_rank_model_is_recovered_despite_chance_matches_short_queries_and_unscanned_peaks() -> None:
    # At 1.5 Da the score takes chance peaks as evenly spread, as they are here, and one window in five holds one.
    estimates = script.fit(script.LIBRARY, observed(library_matches(20_000, 1.5)))
    found = dict(zip((constant.name for constant in script.LIBRARY.constants), estimates, strict=True))
    loose = {"SHOWN_STEEPNESS": 0.2, "SPREAD_SLOPE": 0.2}
    assert found == {name: pytest.approx(value, rel=loose.get(name, 0.1)) for name, value in BY_RANK.items()}


def test_the_ladder_is_recovered() -> None:
    estimates = script.fit(script.LADDER, observed(ladder_matches(3000, 3), ladders=True))
    assert estimates == pytest.approx(BY_ION.ravel(), rel=0.12)


def test_ions_that_no_match_has_get_no_estimate() -> None:
    estimates = script.fit(script.LADDER, observed(ladder_matches(200, 2), ladders=True))
    assert np.isnan(estimates).tolist() == [False] * 6 + [True] * 6


@pytest.mark.parametrize("ladders", [False, True])
def test_the_values_in_use_give_the_score_of_the_search(ladders: bool) -> None:
    result = ladder_matches(200, 2)
    (matches,) = script.confident_matches(result, 0.01)
    model, ions = (script.LADDER, matches.ladders) if ladders else (script.LIBRARY, matches.library)
    scores = likelihood.likelihood(matches.queries, ions, np.arange(200), np.arange(200))
    ratios = script.log_ratios(model, model.in_use, observed(result, ladders=ladders))
    assert ratios.sum() == pytest.approx(scores.sum(), rel=0.005)


@pytest.mark.parametrize(("column", "value"), [("is_decoy", True), ("q_value", 0.02), ("search", "open"), ("run", "b")])
def test_only_confident_narrow_targets_are_used(column: str, value: object) -> None:
    result = ladder_matches(3, 2)
    result.psms = pa.table(result.psms.to_pydict() | {column: [value, *result.psms[column].to_pylist()[1:]]})
    (matches,) = script.confident_matches(result, 0.01)
    assert matches.sequences.tolist() == result.psms["sequence"].to_pylist()[1:]


def test_a_run_with_two_tolerances_is_refused() -> None:
    result = ladder_matches(3, 2)
    result.settings["groups"].append({"runs": ["a"], "instrument_class": "iontrap", "fragment_tol": "0.5Da"})
    with pytest.raises(SpecdbError, match="a was searched with several settings"):
        observed(result)


def test_the_command_prints_each_constant_or_says_what_it_lacks(
    monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    monkeypatch.setattr(SearchResult, "load", lambda folder: ladder_matches(int(folder), 3))
    script.main(["100", "--resamples", "2"])
    printed = capsys.readouterr().out
    assert all(constant.name in printed for constant in (*script.LIBRARY.constants, *script.LADDER.constants))
    with pytest.raises(SystemExit):
        script.main(["10", "20"])
    assert "30 matches pass, and a fit needs 50" in capsys.readouterr().err
