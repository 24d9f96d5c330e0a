"""One compiled pass that parts a block of text into its peaks and its other lines. Importing it loads Numba.

Arrow's CSV reader, which `peaks.parse_lines` uses, takes several times as long on a run's millions of lines.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb.formats import peaks
from specdb.jit import kernel

_NEWLINE, _SPACE, _TAB, _POINT, _PLUS, _MINUS, _ZERO, _NINE = b"\n \t.+-09"
_MOST_DIGITS = 18  # what a 64-bit integer holds
_POWERS_OF_TEN = 10.0 ** np.arange(_MOST_DIGITS + 1)


class Scanned(NamedTuple):
    """Lines are counted from 0, and blank ones are in neither part."""

    mz: peaks.Values
    intensity: peaks.Values
    texts: list[str]  # the lines that do not start like a number, trimmed
    text_lines: NDArray[np.int64]
    peaks_above: NDArray[np.int64]  # for each of those
    line_count: int
    unreadable: tuple[int, bytes] | None  # the first line that starts like a number but is no peak


def scan(block: bytes) -> Scanned:
    """Part a block of whole lines."""
    data = np.frombuffer(block, np.uint8)
    most = len(data) // 2 + 1  # lines that are not blank; memory that stays untouched costs nothing
    values, places = np.empty((2, most), np.float32), np.empty((2, most, 2), np.int64)
    copies = np.empty((2, len(data)), np.uint8)
    count, texts, text_bytes, odd, odd_bytes, line_count = _scan(data, values, places, copies)
    unreadable = None
    if odd:
        lines = copies[1, :odd_bytes].tobytes()
        parsed, rows = peaks.parse_lines(lines), places[1, :odd, 1]
        values[0, rows], values[1, rows] = parsed.mz, parsed.intensity
        if len(parsed.unreadable):
            first = parsed.unreadable[0]
            unreadable = int(places[1, first, 0]), lines.split(b"\n", first + 1)[first]
    others = copies[0, :text_bytes].tobytes().decode().split("\n")[:-1]
    return Scanned(
        values[0, :count], values[1, :count], others, places[0, :texts, 0], places[0, :texts, 1], line_count, unreadable
    )


@kernel
def _scan(data: NDArray, values: NDArray, places: NDArray, copies: NDArray) -> tuple[int, ...]:
    """Read the lines that are two plain decimals into `values`.

    The others are copied out, with their line and the number of peaks above them: text to row 0 of `copies` and
    `places`, and what starts like a number to row 1, with a gap left for it in `values`.
    """
    one = np.uint64(1)  # an unsigned index spares the check for a negative one
    at, size = np.uint64(0), np.uint64(len(data))
    line = count = texts = text_bytes = odd = odd_bytes = 0
    while at < size:
        while data[at] == _SPACE or data[at] == _TAB:
            at += one
        start, first = at, data[at]
        numeric = _ZERO <= first <= _NINE or first in (_POINT, _MINUS, _PLUS)
        plain = numeric
        for column in range(2 if numeric else 0):
            begin, whole, decimals = at, 0, 0
            while _ZERO <= data[at] <= _NINE:
                whole = whole * 10 + (data[at] - _ZERO)
                at += one
            digits = np.int64(at - begin)
            if data[at] == _POINT:
                at += one
                while _ZERO <= data[at] <= _NINE:
                    if digits < _MOST_DIGITS:
                        whole = whole * 10 + (data[at] - _ZERO)
                        digits += 1
                        decimals += 1
                    elif whole < 10**9:  # leading zeros took the room
                        plain = False
                    at += one
            if not 0 < digits <= _MOST_DIGITS or not (data[at] == _SPACE or data[at] == _TAB or data[at] == _NEWLINE):
                plain = False
                break
            values[column, count] = whole / _POWERS_OF_TEN[decimals]
            while data[at] == _SPACE or data[at] == _TAB:
                at += one
        while data[at] != _NEWLINE:
            at += one
        if not plain and at > start:
            stop = at
            while data[stop - one] == _SPACE or data[stop - one] == _TAB:
                stop -= one
            row, taken, used = (1, odd, odd_bytes) if numeric else (0, texts, text_bytes)
            places[row, taken, 0], places[row, taken, 1] = line, count
            for source in range(start, stop):
                copies[row, used] = data[source]
                used += 1
            copies[row, used] = _NEWLINE
            if numeric:
                odd, odd_bytes = odd + 1, used + 1
            else:
                texts, text_bytes = texts + 1, used + 1
        count += numeric
        line += 1
        at += one
    return count, texts, text_bytes, odd, odd_bytes, line
