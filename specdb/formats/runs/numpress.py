"""Decoders of MS-Numpress (Teleman et al. 2014, Mol Cell Proteomics 13:1537).

They are written here since pynumpress ends the whole process on a damaged array.
"""

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.formats.peaks import too_many_peaks

_DAMAGED = "a numpress peak array is damaged"


def linear(data: bytes) -> NDArray[np.float64]:
    """Linear prediction: a scale, two fixed-point values, and then the second differences."""
    if len(data) < 16 and len(data) not in (8, 12):
        raise ValueError(_DAMAGED)
    first = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    steps = np.cumsum(np.concatenate([np.diff(first), _integers(data[16:]).view(np.int32)]))
    with np.errstate(all="ignore"):
        return np.cumsum(np.concatenate([first[:1], steps])) / _scale(data)


def positive_integer(data: bytes) -> NDArray[np.float64]:
    """Intensities rounded to whole counts."""
    return _integers(data).astype(np.float64)


def short_logged(data: bytes) -> NDArray[np.float64]:
    """A scale, and then log(x + 1) in 16-bit fixed point."""
    if len(data) < 8 or len(data) % 2:
        raise ValueError(_DAMAGED)
    with np.errstate(all="ignore"):
        return np.exp(np.frombuffer(data, "<u2", offset=8) / _scale(data)) - 1


def _scale(data: bytes) -> np.float64:
    return np.frombuffer(data, ">f8", 1)[0]


def _integers(data: bytes) -> NDArray[np.uint32]:
    """An integer is a half byte that counts its leading 0 (above 8: F) digits, then its other digits, low first."""
    if len(data) > 5 * limits.PEAKS_A_SPECTRUM:
        raise ValueError(too_many_peaks())
    size = 2 * len(data)
    packed = np.frombuffer(data + bytes(5), np.uint8)
    digits = np.stack([packed >> 4, packed & 15], axis=1).ravel()
    written = np.where(digits[:size] > 8, 16, 8).astype(np.int32) - digits[:size]
    # Where an integer starts depends on the one before. Doubling the jumps finds all the starts in log(n) steps.
    jump = np.append(np.minimum(np.arange(1, size + 1, dtype=np.int32) + written, size), size)
    starts = np.zeros(1, np.int64)
    while starts[-1] < size:
        starts, jump = np.concatenate([starts, jump[starts]]), jump[jump]
    starts = starts[starts < size]
    if len(starts) and starts[-1] == size - 1 and digits[size - 1] == 0:  # padding to a whole byte
        starts = starts[:-1]
    if len(starts) and starts[-1] + written[starts[-1]] >= size:
        raise ValueError(_DAMAGED)
    integers, counts = np.zeros(len(starts), np.uint32), written[starts]
    leading = np.where(digits[starts] > 8, 15, 0)
    for place in range(8):
        integers |= np.where(place < counts, digits[starts + 1 + place], leading).astype(np.uint32) << 4 * place
    return integers
