"""Where a first pass looks for precursors and fragments, and where it should look next."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import centre_and_spread
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.masses import ISOTOPE_SPACING, mass_of
from specdb.chem.tolerance import Tolerance
from specdb.search import likelihood
from specdb.search.calibration import ION_TRAP_PRECURSOR, WIDE_PRECURSOR, WIDEST_FRAGMENT
from specdb.search.features import INFORMATIVE
from specdb.search.likelihood import LibraryPeaks, QueryPeaks
from specdb.search.matching import Group
from specdb.search.settings import SearchSettings
from specdb.search.sweep import Plan
from specdb.search.windows import isolation_windows
from specdb.spectra.cache import PeakCache
from specdb.spectra.peaks import Spectra
from specdb.spectra.runs import recalibrated

_WIDE_FRAGMENT = Tolerance(ppm=40)
# In ppm. The errors of a TOF have a spread below this, and those of an ion trap, or those that fill a window, above it.
_ACCURATE_SPREAD = 50.0
_SPREADS_IN_A_WINDOW = 4


@dataclass(frozen=True)
class Aim:
    precursor_tol: Tolerance
    fragment_tol: Tolerance
    precursor_offset: float = 0.0  # in ppm: the middle of the window
    fragment_offset: float = 0.0
    is_dia: bool = False  # then its precursors are all that the isolation windows hold

    @classmethod
    def usual(cls, plan: Plan, settings: SearchSettings) -> "Aim":
        """Wider than an accurate analyzer's `plan`. A tolerance that the user gave, or of low resolution, stays."""
        precursor, fragment, is_dia = plan.precursor_tol, plan.fragment_tol, plan.windows is not None
        return cls(
            precursor if settings.precursor_tol or is_dia or precursor.is_low_resolution else WIDE_PRECURSOR,
            fragment if settings.fragment_tol or fragment.is_low_resolution else _WIDE_FRAGMENT,
            is_dia=is_dia,
        )

    @property
    def is_nominal(self) -> bool:
        """Whether a precursor window spans whole mass units, as an ion trap's and that of DIA do."""
        return self.is_dia or self.precursor_tol.is_low_resolution

    def applied(self, queries: pa.Table) -> pa.Table:
        """`QUERIES` without the offsets."""
        return with_columns(
            queries,
            calibrated_mz=queries["precursor_mz"].to_numpy() / (1 + self.precursor_offset * 1e-6),
            fragment_scale=np.full(len(queries), 1 / (1 + self.fragment_offset * 1e-6)),
        )

    def first_pass(self, sample: pa.Table) -> Group:
        windows = isolation_windows if self.is_dia else None
        return Group(
            self.applied(sample), Plan(self.precursor_tol, self.fragment_tol, (0,), shortlist=2, windows=windows)
        )


def wider(aim: Aim, settings: SearchSettings) -> list[Aim]:
    """What to try when `aim` finds little: the windows of a TOF, and those of an ion trap.

    Those that keep the user's tolerances come first, and then the narrower.
    """
    precursors = _from(aim.precursor_tol, [] if aim.is_dia else [WIDE_PRECURSOR, ION_TRAP_PRECURSOR])
    fragments = _from(aim.fragment_tol, [WIDEST_FRAGMENT, instruments.LOW_RESOLUTION])
    # An ion trap's precursor window is costly, so it is tried with one fragment window, which holds the others.
    kept = aim.fragment_tol if settings.fragment_tol else fragments[-1]
    aims = [
        replace(aim, precursor_tol=precursor, fragment_tol=fragment)
        for precursor in precursors
        for fragment in ([kept] if precursor.is_low_resolution and precursor != aim.precursor_tol else fragments)
    ]
    return sorted((each for each in aims if each != aim), key=lambda each: len(flags_against(each, settings)))


def flags_against(aim: Aim, settings: SearchSettings) -> list[str]:
    """The user's tolerances that `aim` departs from."""
    pairs = {
        "precursor": (settings.precursor_tol, aim.precursor_tol),
        "fragment": (settings.fragment_tol, aim.fragment_tol),
    }
    return [f"--{name}-tol {given}" for name, (given, own) in pairs.items() if given and Tolerance.parse(given) != own]


def at_precursors(aim: Aim, matches: pa.Table) -> Aim | None:
    """Another aim, if the precursor errors of these `CANDIDATES` do not suit this one."""
    if aim.is_dia:
        return None
    errors = matches["mass_error"].to_numpy()
    if aim.precursor_tol.is_low_resolution:  # its window holds isotope peaks too
        step = 1e6 * ISOTOPE_SPACING / mass_of(matches["calculated_mz"].to_numpy(), matches["charge"].to_numpy())
        errors = errors - step * np.round((errors - np.median(errors)) / step)
    centre, spread = centre_and_spread(errors)
    if spread > _ACCURATE_SPREAD:
        is_new = not aim.precursor_tol.is_low_resolution
        return replace(aim, precursor_tol=ION_TRAP_PRECURSOR, precursor_offset=0.0) if is_new else None
    if aim.precursor_tol.is_low_resolution or abs(centre) > aim.precursor_tol.ppm / 4:
        return replace(aim, precursor_tol=WIDE_PRECURSOR, precursor_offset=aim.precursor_offset + centre)
    return None


def at_fragments(aim: Aim, matches: pa.Table, cache: PeakCache) -> Aim | None:
    """Another aim, if the fragment errors of these `CANDIDATES` do not suit this one."""
    errors, window = _fragment_errors(aim, matches, cache), aim.fragment_tol
    if not len(errors):
        return None
    centre, spread = centre_and_spread(errors)
    moved, needed = replace(aim, fragment_offset=aim.fragment_offset + centre), _SPREADS_IN_A_WINDOW * spread
    if window.is_low_resolution:
        if spread > _ACCURATE_SPREAD:
            return moved if abs(centre) > spread / 2 else None
        return replace(moved, fragment_tol=Tolerance(ppm=min(max(needed, _WIDE_FRAGMENT.ppm), WIDEST_FRAGMENT.ppm)))
    if needed > window.ppm:  # the window has cut the errors off, so their spread is wider than it looks
        return replace(
            moved, fragment_tol=WIDEST_FRAGMENT if window.ppm < WIDEST_FRAGMENT.ppm else instruments.LOW_RESOLUTION
        )
    return moved if abs(centre) > window.ppm / 4 else None


def _from(own: Tolerance, others: list[Tolerance]) -> list[Tolerance]:
    """A tolerance, and those of the `others` that are wider at m/z 700."""
    return [own, *(each for each in others if each.da + each.ppm * 7e-4 > own.da + own.ppm * 7e-4)]


def _fragment_errors(aim: Aim, matches: pa.Table, cache: PeakCache) -> NDArray[np.float64]:
    """In ppm, of each informative peak. In a wide window, chance peaks spoil a match's mean and spread."""
    plan, rows = Plan(aim.precursor_tol, aim.fragment_tol, (0,)), np.arange(len(matches))
    both = recalibrated(cache.fetch(cache.fetch(matches), "library_"))
    observed = QueryPeaks.of(plan.query_spectra(both), plan.fragment_tol)
    library = Spectra.from_columns(both["library_mz"], both["library_intensity"])
    ions = LibraryPeaks.of(plan.preprocess(library, ragged.numbers(both["calculated_mz"], np.float64)))
    peaks = likelihood.peak_matches(observed, ions, rows, rows)
    counted = peaks.terms > INFORMATIVE
    return (
        observed.mz[peaks.query_peaks[counted]].astype(np.float64) / ions.mz[peaks.library_peaks[counted]] - 1
    ) * 1e6
