"""The calibrate stage: a sample of a run, searched widely, gives its mass errors and so the tolerances."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import centre_and_spread
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.keys import text_keys
from specdb.chem.tolerance import Tolerance
from specdb.search.matching import Group
from specdb.search.settings import SearchSettings
from specdb.search.sweep import Plan
from specdb.spectra.runs import FOLDS

_ION_TRAP_PRECURSOR = Tolerance(da=2.0, on_mz=True)  # an ion trap reports the middle of the isotope envelope
_WIDE_FRAGMENT = Tolerance(ppm=40)
# The instrument names one ion of an isolation window, but another may give most of the fragments. Its mass then agrees
# only as all peptides' masses do, to about this much. The window stays this wide if enough of the sample needs it.
_WIDE_PRECURSOR = Tolerance(ppm=200)
_STRAY_SHARE, _FEWEST_STRAYS = 0.03, 2  # a single one may be a wrong match
_ISOTOPES = (0, 1, 2)
_SAMPLE = 400
_FEWEST = 12
_SETTING = ("instrument_class", "low_resolution_fragments", "low_resolution_precursor")


def uncalibrated(queries: pa.Table, settings: SearchSettings) -> list[Group]:
    """A run's queries by instrument setting, with the tolerances that the user gave or that the analyzer suggests."""
    labels = [ragged.whole(queries[name]).cast(pa.string()) for name in _SETTING]

    group = np.unique(pc.binary_join_element_wise(*labels, "|").to_numpy(zero_copy_only=False), return_inverse=True)[1]
    queries = with_columns(queries, series=group.astype(np.int32))
    parts = [queries.filter(group == number) for number in range(group.max() + 1)]
    return [Group(part, _default_plan(part, settings)) for part in parts]


def first_pass(group: Group, settings: SearchSettings) -> Group | None:
    """A sample of the group with wide tolerances, or None if there is nothing to calibrate."""
    precursors, fragments = _adjustable(group.plan, settings)
    if not (precursors or fragments):
        return None
    queries, plan = group.queries, group.plan
    coins = text_keys(pa.repeat("", len(queries)), ragged.numbers(queries["spectrum_index"], np.int64))
    sample = np.sort(np.argsort(coins)[:_SAMPLE])
    precursor_tol = _WIDE_PRECURSOR if precursors else plan.precursor_tol
    fragment_tol = _WIDE_FRAGMENT if fragments else plan.fragment_tol
    return Group(queries.take(sample), Plan(precursor_tol, fragment_tol, (0,), shortlist=2))


def calibrated(group: Group, confident: pa.Table, settings: SearchSettings) -> Group:
    """The queries without their systematic errors, and tolerances that fit what is left.

    `confident` has the first pass's `CANDIDATES` that are safe to learn from.
    """
    if len(confident) < _FEWEST:
        return group
    queries, plan = group.queries, group.plan
    precursors, fragments = _adjustable(plan, settings)
    own = np.searchsorted(queries["query"].to_numpy(), confident["query"].to_numpy())
    if precursors:
        errors = confident["mass_error"].to_numpy()
        offsets = _offsets(errors, own, queries)
        queries = with_columns(queries, calibrated_mz=queries["calibrated_mz"].to_numpy() / (1 + offsets * 1e-6))
        errors = errors - offsets[own]
        narrow = _rounded(8 * centre_and_spread(errors)[1], 20, 100)
        # A few wrong matches come before the first decoy. They fit worse than chance, and have any mass error.
        strays = np.sum((np.abs(errors) > narrow.ppm) & (confident["likelihood"].to_numpy() > 0))
        # Only rescoring weighs a precursor's error, and without that a wide window costs more than it brings.
        widen = settings.rescore and strays >= max(_STRAY_SHARE * len(confident), _FEWEST_STRAYS)
        plan = replace(plan, precursor_tol=_WIDE_PRECURSOR if widen else narrow)
    if fragments:
        errors = confident["fragment_error_ppm"].to_numpy()
        offsets = _offsets(errors, own, queries)
        queries = with_columns(queries, fragment_scale=1 / (1 + offsets * 1e-6))
        spread = np.median(np.hypot(confident["fragment_spread"].to_numpy(), errors - offsets[own]))
        plan = replace(plan, fragment_tol=_rounded(3.5 * float(spread), 10, 50))
    return Group(queries, plan)


def _default_plan(queries: pa.Table, settings: SearchSettings) -> Plan:
    precursor = _ION_TRAP_PRECURSOR if queries["low_resolution_precursor"][0].as_py() else instruments.HIGH_RESOLUTION
    low_resolution = queries["low_resolution_fragments"][0].as_py()
    fragment = instruments.LOW_RESOLUTION if low_resolution else instruments.HIGH_RESOLUTION
    precursor = Tolerance.parse(settings.precursor_tol) if settings.precursor_tol else precursor
    fragment = Tolerance.parse(settings.fragment_tol) if settings.fragment_tol else fragment
    isotopes = settings.isotope_errors or ((0,) if precursor.is_low_resolution else _ISOTOPES)
    scoring = settings.score, str(settings.preprocessing), settings.shortlist, bool(settings.rescore)
    return Plan(precursor, fragment, tuple(sorted(set(isotopes))), *scoring)


def _adjustable(plan: Plan, settings: SearchSettings) -> tuple[bool, bool]:
    """For precursors and for fragments. A tolerance that the user gave, or of low resolution, stays, as do its m/z."""
    return (
        not settings.precursor_tol and not plan.precursor_tol.is_low_resolution,
        not settings.fragment_tol and not plan.fragment_tol.is_low_resolution,
    )


def _offsets(errors: NDArray, rows: NDArray, queries: pa.Table) -> NDArray[np.float64]:
    """For each query, the median of the `errors` of those `rows` that lie in the other folds."""
    folds = queries["fold"].to_numpy()
    training = [errors[folds[rows] != fold] for fold in range(FOLDS)]
    return np.array([np.median(train) if len(train) >= _FEWEST // 2 else 0.0 for train in training])[folds]


def _rounded(ppm: float, least: int, most: int) -> Tolerance:
    return Tolerance(ppm=float(np.clip(5 * np.ceil(ppm / 5), least, most)))
