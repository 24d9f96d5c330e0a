"""Ion mobility in a run: one spectrum from many mobility scans, and a mobility told from a FAIMS voltage.

A timsTOF records an ion once in each of some tens of mobility scans. A converter writes these as spectra of their own,
or lists all their peaks in one spectrum, where each fragment then appears many times at almost the same m/z.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.chem.mobility import FAIMS_VOLTAGE, unit_by_size
from specdb.formats.runs.spectra import Spectrum, WithPeaks

Columns = dict[str, pa.Array]

_REPEATED_SHARE = 0.05  # of a spectrum's m/z values; real PASEF spectra repeat a tenth or more, and others none


def joined_scans(spectra: Iterable[WithPeaks]) -> Iterator[WithPeaks]:
    """Make one spectrum, named as the first, of mobility scans that follow each other at one time and precursor."""
    for _, group in groupby(spectra, lambda item: _frame(item[0])):
        held: list[WithPeaks] = []
        size = 0
        for item in group:
            if size <= limits.PEAKS_A_SPECTRUM and (len(item[1]) or not held):  # past it, the spectrum is invalid
                held.append(item)
                size += len(item[1])
        yield held[0] if len(held) == 1 else _joined(held)


def _frame(spectrum: Spectrum) -> object:
    if spectrum.ion_mobility is None or spectrum.spans_mobility or spectrum.retention_time is None:
        return spectrum.index
    return spectrum.retention_time, spectrum.level, spectrum.precursor_mz, spectrum.charges, spectrum.isolation_low


def _joined(scans: list[WithPeaks]) -> WithPeaks:
    spectra, mz, intensity = zip(*scans, strict=True)
    mobility = mean_mobility(np.array([each.ion_mobility for each in spectra]), np.array(list(map(np.sum, intensity))))
    spectrum = replace(spectra[0], spans_mobility=True, ion_mobility=mobility or spectra[0].ion_mobility)
    return spectrum, np.concatenate(mz), np.concatenate(intensity)


def mean_mobility(mobility: NDArray, intensity: NDArray) -> float | None:
    """Weighted by intensity."""
    with np.errstate(all="ignore"):
        mean = np.dot(mobility, intensity.astype(np.float64)) / intensity.sum(dtype=np.float64)
    return round(float(mean), 6) if np.isfinite(mean) else None


def with_units(columns: Columns) -> Columns:
    """A mobility with no unit gets that of its size. A negative one is a FAIMS voltage, whatever the file calls it."""
    values = columns["ion_mobility"]
    if values.null_count == len(values):
        return columns
    by_size = pa.array(unit_by_size(ragged.numbers(values, np.float64)), pa.string())
    is_mobility = pc.not_equal(by_size, FAIMS_VOLTAGE)
    return columns | {
        "ion_mobility": pc.if_else(is_mobility, values, None),
        "mobility_unit": pc.if_else(is_mobility, pc.coalesce(columns["mobility_unit"], by_size), None),
        "faims_voltage": pc.coalesce(columns["faims_voltage"], pc.if_else(is_mobility, None, values)),
    }


def with_summed_peaks(columns: Columns) -> Columns:
    """Sum the peaks of the spectra that span mobility scans. Their peaks must be valid and ascend."""
    if not (rows := _spanning(columns)).any():
        return columns
    from specdb.formats.runs.summing import summed

    mz, offsets = ragged.flatten(columns["mz"].filter(rows), np.float64)
    intensity, _ = ragged.flatten(columns["intensity"].filter(rows), np.float64)
    is_profile = ragged.numbers(columns["is_profile"].fill_null(False), bool)[rows]
    *peaks, offsets = summed(mz, intensity, offsets, is_profile)
    order = np.where(rows, len(rows) + np.cumsum(rows) - 1, np.arange(len(rows)))
    return columns | {
        name: pa.concat_arrays([columns[name], ragged.lists(values, offsets)]).take(order)
        for name, values in zip(("mz", "intensity"), peaks, strict=True)
    }


def _spanning(columns: Columns) -> NDArray[np.bool_]:
    """Where a format has no array of mobilities to say so, m/z values that repeat do: a TOF has fixed time bins."""
    stated = ragged.numbers(columns["spans_mobility"].fill_null(False), bool)
    possible = pc.or_(columns["ion_mobility"].is_valid(), pc.equal(columns["analyzer"], "tof").fill_null(False))
    if not possible.true_count:
        return stated
    mz, offsets = ragged.flatten(columns["mz"], np.float32)
    repeats = np.flatnonzero(mz[1:] == mz[:-1]) + 1
    rows = np.searchsorted(offsets, repeats, "right") - 1
    counts = np.bincount(rows[repeats > offsets[rows]], minlength=len(stated))
    return stated | (ragged.numbers(possible, bool) & (counts > _REPEATED_SHARE * np.diff(offsets)))
