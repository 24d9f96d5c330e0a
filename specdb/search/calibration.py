"""The first pass: a sample of each run, searched widely, gives its mass errors and so the tolerances."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.keys import text_keys
from specdb.chem.tolerance import Tolerance
from specdb.search.candidates import Source
from specdb.search.matches import Matches, centre_and_spread
from specdb.search.settings import SearchSettings
from specdb.search.sweep import Plan, places_within, sweep
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import FOLDS

_COARSE_PRECURSOR = Tolerance(da=2.0, on_mz=True)  # an ion trap reports the middle of the isotope envelope
_WIDE_FRAGMENT = Tolerance(ppm=40)
# The instrument names one ion of an isolation window, but another may give most of the fragments. Its mass then agrees
# only as all peptides' masses do, to about this much. The window stays this wide if enough of the sample needs it.
_WIDE_PRECURSOR = Tolerance(ppm=200)
_STRAY_SHARE = 0.03
_ISOTOPES = (0, 1, 2)
_SAMPLE, _LEAST_A_RUN = 400, 100
_FEWEST = 12


def default_plan(settings: SearchSettings, coarse_precursor: bool, coarse_fragments: bool) -> Plan:
    """The plan before any calibration."""
    precursor = _COARSE_PRECURSOR if coarse_precursor else instruments.HIGH_RESOLUTION
    fragment = instruments.LOW_RESOLUTION if coarse_fragments else instruments.HIGH_RESOLUTION
    precursor = Tolerance.parse(settings.precursor_tol) if settings.precursor_tol else precursor
    fragment = Tolerance.parse(settings.fragment_tol) if settings.fragment_tol else fragment
    isotopes = settings.isotope_errors or ((0,) if precursor.is_coarse else _ISOTOPES)
    scoring = settings.score, str(settings.preprocessing), settings.shortlist, bool(settings.rescore)
    return Plan(precursor, fragment, tuple(sorted(set(isotopes))), *scoring)


def calibrate(
    queries: pa.Table, shelf: PeakCache, source: Source, plan: Plan, settings: SearchSettings
) -> tuple[pa.Table, Plan]:
    """Queries without their systematic errors, and a plan whose tolerances fit what is left.

    A tolerance that the user gave, or that is coarse, stays, and so do the m/z that it applies to.
    """
    precursors = not settings.precursor_tol and not plan.precursor_tol.is_coarse
    fragments = not settings.fragment_tol and not plan.fragment_tol.is_coarse
    if not (precursors or fragments):
        return queries, plan
    numbered = with_columns(queries, query=np.arange(len(queries)))
    coins = text_keys(queries["run"], ragged.numbers(queries["index"], np.int64))
    series = queries["series"].to_numpy()
    sample = places_within(series, np.zeros(len(queries)), coins) < max(_SAMPLE // len(np.unique(series)), _LEAST_A_RUN)
    tolerances = (
        _WIDE_PRECURSOR if precursors else plan.precursor_tol,
        _WIDE_FRAGMENT if fragments else plan.fragment_tol,
    )
    wide = Plan(*tolerances, (0,), shortlist=2)
    matches = Matches(sweep(numbered.filter(sample), shelf, source, wide, "Calibrating"), numbered)
    sure = matches.take(matches.confident(matches["raw_score"]))
    if len(sure) < _FEWEST:
        return queries, plan
    if precursors:
        errors = sure.mass_errors(np.zeros(len(sure)))
        offsets = _offsets(errors, sure, queries)
        queries = with_columns(queries, search_mz=queries["search_mz"].to_numpy() / (1 + offsets * 1e-6))
        errors -= offsets[sure["query"]]
        narrow = _rounded(8 * centre_and_spread(errors)[1], 20, 100)
        strays = np.sum(np.abs(errors) > narrow.ppm)
        # Only rescoring weighs a precursor's error, and without that a wide window costs more than it brings.
        widen = settings.rescore and strays >= max(_STRAY_SHARE * len(sure), 3)
        plan = replace(plan, precursor_tol=_WIDE_PRECURSOR if widen else narrow)
    if fragments:
        offsets = _offsets(sure["fragment_error_ppm"], sure, queries)
        queries = with_columns(queries, fragment_scale=1 / (1 + offsets * 1e-6))
        spread = np.median(np.hypot(sure["fragment_spread"], sure["fragment_error_ppm"] - offsets[sure["query"]]))
        plan = replace(plan, fragment_tol=_rounded(3.5 * float(spread), 10, 50))
    return queries, plan


def _offsets(errors: NDArray, sure: Matches, queries: pa.Table) -> NDArray[np.float64]:
    """For each query, the median error of its run's confident matches in the other folds."""
    series, folds = queries["series"].to_numpy(), queries["fold"].to_numpy()
    runs, sure_folds = sure.runs, sure.of_query("fold")
    medians = np.zeros((series.max() + 1, FOLDS))
    for run in np.unique(series):
        for fold in range(FOLDS):
            own = errors[(runs == run) & (sure_folds != fold)]
            medians[run, fold] = np.median(own) if len(own) >= _FEWEST // 2 else 0
    return medians[series, folds]


def _rounded(ppm: float, least: int, most: int) -> Tolerance:
    return Tolerance(ppm=float(np.clip(5 * np.ceil(ppm / 5), least, most)))
