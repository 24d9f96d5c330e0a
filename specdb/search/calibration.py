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
from specdb.chem.tolerance import Tolerance
from specdb.search.matching import Group
from specdb.search.settings import SearchSettings
from specdb.search.sweep import Plan
from specdb.search.trials import above_chance
from specdb.search.windows import isolation_windows
from specdb.spectra.runs import FOLDS

ION_TRAP_PRECURSOR = Tolerance(da=2.0, on_mz=True)  # an ion trap reports the middle of the isotope envelope
WIDEST_FRAGMENT = Tolerance(ppm=150)  # of an accurate analyzer
# The instrument names one ion of an isolation window, but another may give most of the fragments. Its mass then agrees
# only as all peptides' masses do, to about this much. The window stays this wide if enough of the sample needs it.
WIDE_PRECURSOR = Tolerance(ppm=200)
_STRAY_SHARE, _FEWEST_STRAYS = 0.03, 2  # a single one may be a wrong match
_ISOTOPES = (0, 1, 2)
_LARGE_OFFSET, _LARGE_IN_AN_ION_TRAP = 10, 100  # in ppm
_FEWEST, _FEWEST_TO_WIDEN = 12, 4
_SETTING = ("is_dia", "instrument_class", "low_resolution_fragments", "low_resolution_precursor")


def uncalibrated(queries: pa.Table, settings: SearchSettings) -> list[Group]:
    """A run's queries by instrument setting."""
    labels = [ragged.whole(queries[name]).cast(pa.string()) for name in _SETTING]

    group = np.unique(pc.binary_join_element_wise(*labels, "|").to_numpy(zero_copy_only=False), return_inverse=True)[1]
    queries = with_columns(queries, series=group.astype(np.int32))
    return [default_group(queries.filter(group == number), settings) for number in range(group.max() + 1)]


def calibrated(group: Group, confident: pa.Table, settings: SearchSettings) -> Group:
    """The queries without their systematic errors, and tolerances that fit what is left.

    `confident` has the first pass's `CANDIDATES` that are safe to learn from.
    """
    if len(confident) < _FEWEST:
        return Group(group.queries, _holding(group.plan, confident, settings))
    queries, plan = group.queries, group.plan
    precursors, fragments = _adjustable(plan, settings)
    own = np.searchsorted(queries["query"].to_numpy(), confident["query"].to_numpy())
    if precursors:
        errors = confident["mass_error"].to_numpy()
        offsets = _offsets(errors, own, queries)
        queries = with_columns(queries, calibrated_mz=queries["calibrated_mz"].to_numpy() / (1 + offsets * 1e-6))
        errors = errors - offsets[own]
        narrow = _rounded(8 * centre_and_spread(errors)[1], 20, WIDE_PRECURSOR.ppm)
        strays = np.sum((np.abs(errors) > narrow.ppm) & _are_sure(confident, plan))
        # Only rescoring weighs a precursor's error, and without that a wide window costs more than it brings.
        widen = settings.rescore and strays >= max(_STRAY_SHARE * len(confident), _FEWEST_STRAYS)
        plan = replace(plan, precursor_tol=WIDE_PRECURSOR if widen else narrow)
    if not settings.fragment_tol:  # an ion trap's fragments keep their tolerance, but may have an offset too
        errors = confident["fragment_error_ppm"].to_numpy()
        offsets = _offsets(errors, own, queries)
        queries = with_columns(queries, fragment_scale=queries["fragment_scale"].to_numpy() / (1 + offsets * 1e-6))
    if fragments:
        spread = np.median(np.hypot(confident["fragment_spread"].to_numpy(), errors - offsets[own]))
        plan = replace(plan, fragment_tol=_rounded(3.5 * float(spread), 10, WIDEST_FRAGMENT.ppm))
    return Group(queries, plan)


def large_offsets(queries: pa.Table, shift: float = 0.0) -> tuple[int, int]:
    """What calibration took from the precursors and from the fragments, in ppm; or 0 where that is of a usual size.

    `shift` has been added to the precursors' m/z since.
    """
    scales = (
        (queries["calibrated_mz"].to_numpy() - shift) / queries["precursor_mz"].to_numpy(),
        queries["fragment_scale"].to_numpy(),
    )
    precursor, fragment = (round((1 / float(np.median(scale)) - 1) * 1e6) for scale in scales)
    least = _LARGE_IN_AN_ION_TRAP if queries["low_resolution_fragments"][0].as_py() else _LARGE_OFFSET
    return precursor * (abs(precursor) >= _LARGE_OFFSET), fragment * (abs(fragment) >= least)


def default_group(queries: pa.Table, settings: SearchSettings) -> Group:
    """Queries of one instrument setting, with the tolerances that the user gave or that their analyzer suggests."""
    precursor = ION_TRAP_PRECURSOR if queries["low_resolution_precursor"][0].as_py() else instruments.HIGH_RESOLUTION
    low_resolution = queries["low_resolution_fragments"][0].as_py()
    fragment = instruments.LOW_RESOLUTION if low_resolution else instruments.HIGH_RESOLUTION
    precursor = Tolerance.parse(settings.precursor_tol) if settings.precursor_tol else precursor
    fragment = Tolerance.parse(settings.fragment_tol) if settings.fragment_tol else fragment
    isotopes = settings.isotope_errors or ((0,) if precursor.is_low_resolution else _ISOTOPES)
    scoring = settings.score, str(settings.preprocessing), settings.shortlist, bool(settings.rescore)
    if queries["is_dia"][0].as_py():
        return Group(queries, Plan(precursor, fragment, (0,), *scoring, windows=isolation_windows))
    return Group(queries, Plan(precursor, fragment, tuple(sorted(set(isotopes))), *scoring))


def _holding(plan: Plan, confident: pa.Table, settings: SearchSettings) -> Plan:
    """Matches that are too few to measure an offset by may still show that the default tolerances would miss them."""
    sure = confident.filter(_beats_chance(confident))
    if len(sure) < _FEWEST_TO_WIDEN:
        return plan
    precursors, fragments = _adjustable(plan, settings)
    if precursors:
        error = float(np.median(np.abs(sure["mass_error"].to_numpy())))
        plan = replace(plan, precursor_tol=_rounded(4 * error, plan.precursor_tol.ppm, WIDE_PRECURSOR.ppm))
    if fragments:
        error = float(np.median(np.hypot(sure["fragment_spread"].to_numpy(), sure["fragment_error_ppm"].to_numpy())))
        plan = replace(plan, fragment_tol=_rounded(3.5 * error, plan.fragment_tol.ppm, WIDEST_FRAGMENT.ppm))
    return plan


def _adjustable(plan: Plan, settings: SearchSettings) -> tuple[bool, bool]:
    """For precursors and for fragments. A tolerance that the user gave, or of low resolution, stays."""
    return (
        not settings.precursor_tol and not plan.precursor_tol.is_low_resolution and not plan.windows,
        not settings.fragment_tol and not plan.fragment_tol.is_low_resolution,
    )


def _are_sure(confident: pa.Table, plan: Plan) -> NDArray[np.bool_]:
    """A few wrong matches come before the first decoy, with any mass error.

    An ion trap's fragments also fit near relatives of the true peptide, but seldom as well as a typical true match.
    """
    scores = confident["likelihood"].to_numpy()
    return _beats_chance(confident) & ((scores >= np.median(scores)) | (not plan.fragment_tol.is_low_resolution))


def _beats_chance(matches: pa.Table) -> NDArray[np.bool_]:
    met = matches["predicted_met"].to_numpy() + matches["measured_met"].to_numpy()
    return matches["likelihood"].to_numpy() > above_chance(met)


def _offsets(errors: NDArray, rows: NDArray, queries: pa.Table) -> NDArray[np.float64]:
    """For each query, the median of the `errors` of those `rows` that lie in the other folds."""
    folds = queries["fold"].to_numpy()
    training = [errors[folds[rows] != fold] for fold in range(FOLDS)]
    return np.array([np.median(train) if len(train) >= _FEWEST // 2 else 0.0 for train in training])[folds]


def _rounded(ppm: float, least: float, most: float) -> Tolerance:
    return Tolerance(ppm=float(np.clip(5 * np.ceil(ppm / 5), least, most)))
