"""Peaks from profile spectra."""

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged

_WIDEST_STEP = 0.5  # m/z; points further apart belong to different peaks, with the zeros between them left out


def centroided(spectra: pa.RecordBatch) -> pa.RecordBatch:
    """In each profile spectrum, a local maximum becomes a peak at the centre of mass of its three points."""
    if not spectra["is_profile"].true_count:
        return spectra
    mz, offsets = ragged.flatten(spectra["mz"], np.float64)
    height, _ = ragged.flatten(spectra["intensity"], np.float64)
    row = ragged.row_of_value(offsets)
    in_profile = ragged.numbers(spectra["is_profile"].fill_null(False), bool)[row]
    adjacent = (row[1:] == row[:-1]) & (np.diff(mz) < _WIDEST_STEP) & in_profile[1:]
    before, after = np.zeros((2, len(mz)))
    before[1:], after[:-1] = height[:-1] * adjacent, height[1:] * adjacent
    kept = ~in_profile | ((height > before) & (height >= after))
    pull = before * (np.roll(mz, 1) - mz) + after * (np.roll(mz, -1) - mz)
    centres = mz + pull / np.maximum(before + height + after, 1e-300)
    offsets = ragged.offsets_of(np.bincount(row[kept], minlength=len(spectra)))
    for name, values in (("mz", centres), ("intensity", height)):
        column = ragged.lists(values[kept].astype(np.float32), offsets)
        spectra = spectra.set_column(spectra.schema.get_field_index(name), name, column)
    return spectra
