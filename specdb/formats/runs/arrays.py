"""The binary arrays of mzML and mzXML. A fault is a ValueError, to which the reader adds the place."""

import binascii
import zlib

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.formats.peaks import too_many_peaks

NO_VALUES = np.zeros(0, np.float32)
_MOST_BYTES = 16 * limits.PEAKS_A_SPECTRUM  # mzXML's pairs of 64-bit numbers


def unpack(text: str | None, deflated: bool) -> bytes:
    """The bytes that base64 text holds."""
    try:
        data = binascii.a2b_base64(text or "")
        if not (deflated and data):
            return data
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, _MOST_BYTES + 1)
    except (ValueError, zlib.error) as error:
        raise ValueError(f"a peak array is damaged ({error})") from None
    if len(data) > _MOST_BYTES:
        raise ValueError(too_many_peaks())
    if not inflater.eof:
        raise ValueError("a peak array is damaged (its zlib data ends early)")
    return data


def values(data: bytes, dtype: str) -> NDArray:
    """Plain numbers of a NumPy type such as "<f8"."""
    if len(data) % int(dtype[2:]):
        raise ValueError("a peak array is damaged (its length does not fit its number type)")
    return np.frombuffer(data, dtype)
