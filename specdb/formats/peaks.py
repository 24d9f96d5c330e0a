"""The one rule for peaks.

A value that is NaN, infinite or negative, or an m/z of 0, makes its record invalid. Zero intensities are
kept. Peaks out of order are sorted by m/z.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.ragged import Offsets

Values = NDArray[np.float32]


class Peaks(NamedTuple):
    """The peaks of many records, as list columns that ascend in m/z."""

    mz: pa.ListArray
    intensity: pa.ListArray
    labels: pa.ListArray | None
    invalid: dict[int, str]  # the cause, by row


def not_a_peak(line: bytes) -> str:
    """The cause to give for an unreadable line."""
    return f'cannot read "{" ".join(line[:60].decode(errors="replace").split())}" as an m/z and an intensity'


def checked_peaks(mz: NDArray, intensity: NDArray, offsets: Offsets, labels: pa.Array | None = None) -> Peaks:
    """Apply the rule for peaks to flat values, of which row i holds those from offsets[i] to offsets[i + 1]."""
    with np.errstate(over="ignore", invalid="ignore"):
        mz, intensity = np.asarray(mz, np.float32), np.asarray(intensity, np.float32)
    invalid = {}
    if len(mz) and not (mz.min() > 0 and intensity.min() >= 0 and max(mz.max(), intensity.max()) < np.inf):
        good = (mz > 0) & (mz < np.inf) & (intensity >= 0) & (intensity < np.inf)
        for row, at in _first_in_row(np.flatnonzero(~good), offsets):
            peak = f"m/z {mz[at]:g} and intensity {intensity[at]:g}"
            invalid[row] = f"a peak has {peak}, but m/z must be above 0, intensity 0 or more, and both finite"
    for row in np.flatnonzero(np.diff(offsets) > limits.PEAKS_A_SPECTRUM).tolist():
        invalid[row] = too_many_peaks()
    descends = np.zeros(len(mz) + 1, bool)
    descends[1:-1] = mz[1:] < mz[:-1]
    descends[offsets] = False
    if descends.any():
        # Positive floats order as their bits do.
        order = np.argsort(ragged.row_of_value(offsets) << 32 | mz.view(np.uint32), kind="stable")
        mz, intensity, labels = mz[order], intensity[order], None if labels is None else labels.take(order)
    label_lists = None if labels is None else ragged.lists(labels, offsets)
    return Peaks(ragged.lists(mz, offsets), ragged.lists(intensity, offsets), label_lists, invalid)


def too_many_peaks() -> str:
    """The cause to give for a spectrum past the limit."""
    return f"a spectrum has more than the limit of {limits.PEAKS_A_SPECTRUM:,} peaks"


def _first_in_row(positions: NDArray[np.intp], offsets: Offsets) -> list[tuple[int, int]]:
    """Of ascending flat positions, the first in each row, with its row."""
    rows, first = np.unique(np.searchsorted(offsets, positions, "right") - 1, return_index=True)
    return list(zip(rows.tolist(), positions[first].tolist(), strict=True))
