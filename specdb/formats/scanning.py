"""One compiled pass that parts a block of text into its peaks and its other lines. Importing it loads Numba.

Arrow's CSV reader takes several times as long on millions of peak lines. Those of an odd form go to a pattern.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel

_NEWLINE, _SPACE, _TAB, _POINT, _PLUS, _MINUS, _SLASH, _ZERO, _NINE, _E, _CAPITAL_E = b"\n \t.+-/09eE"
_MOST_DIGITS = 18  # what a 64-bit integer holds
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # those that a double holds exactly
_TEXT, _ODD, _LABEL = range(3)

_NUMBER = r"[-+]?(?:(?:\d+{point}?\d*|{point}\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_BLANK = r"\s\x{A0}"
# With a space or a semicolon between the two numbers, a comma is a decimal comma. Otherwise it separates them.
_LINE_PATTERNS = [
    rf"^(?P<mz>{number}){between}(?P<intensity>{number})(?:{after}(?P<label>.*))?$"
    for number, between, after in (
        (_NUMBER.format(point="[.,]"), rf"[{_BLANK};]+", rf"[{_BLANK};]+"),
        (_NUMBER.format(point=r"\."), rf"[{_BLANK}]*,[{_BLANK}]*", rf"[{_BLANK},;]+"),
    )
]


class Lines(NamedTuple):
    """Some of a block's lines."""

    texts: pa.StringArray  # trimmed
    numbers: NDArray[np.int64]  # from 0
    peaks_above: NDArray[np.int64]


class Scanned(NamedTuple):
    """Each line that starts like a number has a place among the peaks. Blank lines are passed over."""

    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    labels: pa.StringArray | None  # what follows each intensity, trimmed
    unreadable: Lines  # those that are not two numbers; their values are NaN
    others: Lines  # those that do not start like a number
    line_count: int


def scan(block: bytes | memoryview, *, labels: bool = False) -> Scanned:
    """Part a block of lines that each end with "\\n"."""
    data = ragged.frozen(np.frombuffer(block, np.uint8))
    if len(data) and data[-1] != _NEWLINE:
        raise ValueError("the kernel would read past a block that has no final line end")
    most = np.count_nonzero(data == _NEWLINE) + 1
    values, places = np.empty((2, most), np.float32), np.empty((2, most, 2), np.int32)
    copies, bounds = np.empty((3, len(data)), np.uint8), np.empty((3, most), np.int32)
    taken = np.zeros(3, np.int64)
    count, line_count = _scan(data, labels, values, places, copies, bounds, taken)

    def texts(kind: int) -> pa.StringArray:
        offsets = bounds[kind, : taken[kind] + 1].astype(np.int64)
        return ragged.strings(copies[kind, : offsets[-1]].copy(), offsets)

    others, odd = (Lines(texts(kind), *places[kind, : taken[kind]].T.astype(np.int64)) for kind in (_TEXT, _ODD))
    mz, intensity = values[:, :count]
    rest = texts(_LABEL) if labels else None
    if len(odd.numbers):
        fields = _odd_fields(odd.texts)
        for column, name in ((mz, "mz"), (intensity, "intensity")):
            written = pc.replace_substring(pc.struct_field(fields, name), ",", ".")
            column[odd.peaks_above] = ragged.numbers(written.cast(pa.float32()), np.float32)
        if labels:
            is_odd = np.bincount(odd.peaks_above, minlength=count) > 0
            rest = pc.replace_with_mask(rest, is_odd, pc.struct_field(fields, "label").fill_null(""))
        lost = np.flatnonzero(ragged.numbers(fields.is_null(), bool))
        odd = Lines(odd.texts.take(lost), odd.numbers[lost], odd.peaks_above[lost])
    return Scanned(mz, intensity, rest, odd, others, line_count)


def _odd_fields(lines: pa.StringArray) -> pa.StructArray:
    """The m/z, intensity and label of each line, or null."""
    lines = pc.utf8_rtrim_whitespace(lines)
    fields = pc.extract_regex(lines, _LINE_PATTERNS[0])
    return pc.coalesce(fields, pc.extract_regex(lines, _LINE_PATTERNS[1])) if fields.null_count else fields


@kernel
def _scan(
    data: NDArray,
    labels: bool,
    values: NDArray,
    places: NDArray,
    copies: NDArray,
    bounds: NDArray,
    taken: NDArray,
) -> tuple[int, int]:
    """Read the lines that start with two plain decimals into `values`, and count the peaks and the lines.

    The other lines and the labels are copied, each kind to its row of `copies` and `bounds`, and counted in `taken`.
    `places` gets the number of each such line and of the peaks above it. An odd peak leaves a gap in `values`.
    """
    one = np.uint64(1)  # an unsigned index spares the check for a negative one
    at, size = np.uint64(0), np.uint64(len(data))
    line = count = 0
    bounds[_TEXT, 0] = bounds[_ODD, 0] = bounds[_LABEL, 0] = 0
    while at < size:
        while data[at] == _SPACE or data[at] == _TAB:
            at += one
        start, first = at, data[at]
        numeric = _ZERO <= first <= _NINE or first in (_POINT, _MINUS, _PLUS)
        plain = numeric = numeric and data[at + one] != _SLASH  # 1/K0=0.84 is no peak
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
            if data[at] == _E or data[at] == _CAPITAL_E:
                sign = data[at + one]
                at += np.uint64(2 if sign in (_PLUS, _MINUS) else 1)
                begin, exponent = at, 0
                while _ZERO <= data[at] <= _NINE and exponent < 100:
                    exponent = exponent * 10 + (data[at] - _ZERO)
                    at += one
                decimals += exponent if sign == _MINUS else -exponent
                plain = plain and at > begin and abs(decimals) < len(_POWERS_OF_TEN)
            ended = data[at] == _SPACE or data[at] == _TAB or data[at] == _NEWLINE
            plain = plain and ended and 0 < digits <= _MOST_DIGITS
            if not plain:
                break
            values[column, count] = (
                whole / _POWERS_OF_TEN[decimals] if decimals >= 0 else whole * _POWERS_OF_TEN[-decimals]
            )
            while data[at] == _SPACE or data[at] == _TAB:
                at += one
        if plain:
            start = at
        while data[at] != _NEWLINE:
            at += one
        if labels if plain else at > start:
            stop = at
            while stop > start and (data[stop - one] == _SPACE or data[stop - one] == _TAB):
                stop -= one
            kind = _LABEL if plain else _ODD if numeric else _TEXT
            row = taken[kind]
            used = np.uint64(bounds[kind, row])
            for source in range(start, stop):
                copies[kind, used] = data[source]
                used += one
            bounds[kind, row + 1], taken[kind] = used, row + 1
            if not plain:
                places[kind, row, 0], places[kind, row, 1] = line, count
            if kind == _ODD and labels:
                bounds[_LABEL, count + 1], taken[_LABEL] = bounds[_LABEL, count], count + 1
        count += numeric
        line += 1
        at += one
    return count, line
