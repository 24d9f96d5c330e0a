"""Whether the MS1 scans show a peptide's precursor. A decoy has its target's mass, so this favours neither."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import in_pieces
from specdb.chem.masses import ISOTOPE_SPACING, mass_of
from specdb.chem.tolerance import Tolerance
from specdb.search import score_constants as constants
from specdb.search.matching import Group
from specdb.spectra.surveys import Surveys
from specdb.spectra.traces import Traces

_ROWS_AT_ONCE = 4096
_ISOTOPES = np.arange(-1, 3)  # a peak below the lightest one belongs to another ion, of which this may be a part


def describe(components: pa.Table, group: Group, surveys: Surveys) -> dict[str, NDArray[np.float64]]:
    """The `envelope` and the precursor errors of `COMPONENTS`, from the MS1 scans before and after each spectrum."""
    found = [_fit(piece, group, surveys) for piece in in_pieces(components, _ROWS_AT_ONCE)]
    fit, error, offset = np.concatenate(found, axis=1)
    width = np.full(len(fit), tolerance_of(group).ppm)
    return {"envelope": fit, "mass_error": error, "precursor_error_ppm": error + offset, "mass_width": width}


def tolerance_of(group: Group) -> Tolerance:
    given = group.plan.precursor_tol.ppm
    return Tolerance(ppm=given if 0 < given <= constants.WIDEST_MS1_PPM else constants.MS1_PPM)


def observed_over_true(queries: pa.Table) -> NDArray[np.float64]:
    """What calibration found of the precursors' m/z. DIA has no precursors to calibrate, so its fragments stand in."""
    of_precursors = queries["precursor_mz"].to_numpy() / queries["calibrated_mz"].to_numpy()
    return np.where(ragged.numbers(queries["is_dia"], bool), 1 / queries["fragment_scale"].to_numpy(), of_precursors)


def _fit(components: pa.Table, group: Group, surveys: Surveys) -> NDArray[np.float64]:
    """The cosine of the isotope peaks with a peptide's of that mass; the error in ppm; and what calibration removed.

    The fit is the mean of the better scan's and of both scans'. It is NaN where no MS1 scan covers the m/z.
    """
    if not len(surveys) or not len(components):
        return np.full((3, len(components)), np.nan)
    queries, tolerance = group.queries_of(components), tolerance_of(group)
    spectra, scans = surveys.fetch(surveys.around(queries))
    mz, charges, scale = (
        components["calculated_mz"].to_numpy(),
        components["charge"].to_numpy(),
        observed_over_true(queries),
    )
    traces = Traces.of(
        spectra, scans, (mz[:, None] + _ISOTOPES * ISOTOPE_SPACING / charges[:, None]) * scale[:, None], tolerance
    )
    errors = traces.error * tolerance.ppm
    is_alike = (np.abs(errors - errors[:, 1:2]) < constants.ISOTOPE_PPM) & (traces.peaks[:, 1:2] >= 0)
    seen = traces.intensity * is_alike.astype(np.float64)
    heavy = mass_of(mz, charges) / constants.DALTONS_PER_HEAVY_ATOM  # Poisson's mean
    expected = np.stack([0 * heavy, heavy**0, heavy, heavy**2 / 2], axis=1)[:, :, None]
    fits = (seen * expected).sum(axis=1) / np.maximum(
        np.linalg.norm(seen, axis=1) * np.linalg.norm(expected, axis=1), 1e-30
    )
    fits *= np.where(seen[:, 2] > 0, 1, 0.5)  # one peak alone has no charge
    # The last entry serves a scan of -1, and an empty scan covers nothing.
    ends = np.r_[spectra.mz, 0][[spectra.offsets[:-1], spectra.offsets[1:] - 1]] * (spectra.counts > 0)
    low, high = np.c_[ends, [0, 0]][:, scans]
    covers = ((low - 1 <= mz[:, None]) & (mz[:, None] <= high + 1)).sum(axis=1)
    best = fits.max(axis=1)
    fit = np.where(covers > 0, (best + fits.sum(axis=1) / np.maximum(covers, 1)) / 2, np.nan)
    error = np.where(best > 0, errors[np.arange(len(mz)), 1, fits.argmax(axis=1)], np.nan)
    return np.array([fit, error, (scale - 1) * 1e6])
