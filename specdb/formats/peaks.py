"""Peaks in bulk: parsing "mz intensity" lines, and the one rule for peaks.

The rule: a value that is NaN, infinite or negative, or an m/z of 0, makes its record invalid. Zero intensities are
kept. Peaks out of order are sorted by m/z.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from specdb import limits, ragged
from specdb.ragged import Offsets

Values = NDArray[np.float32]

_NUMBER = r"[-+]?(?:(?:\d+{point}?\d*|{point}\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_SPACE = r"\s\x{A0}"
# With a space or a semicolon between the two numbers, a comma is a decimal comma. Otherwise it separates them.
_LINE_PATTERNS = [
    rf'^[{_SPACE}]*"?(?P<mz>{number})"?{between}"?(?P<intensity>{number})"?(?:{after}(?P<label>.*))?$'
    for number, between, after in (
        (_NUMBER.format(point="[.,]"), rf"[{_SPACE};]+", rf"[{_SPACE};]+"),
        (_NUMBER.format(point=r"\."), rf"[{_SPACE}]*,[{_SPACE}]*", rf"[{_SPACE},;]+"),
    )
]


class PeakLines(NamedTuple):
    """One value a line."""

    mz: Values
    intensity: Values
    labels: pa.Array | None  # what follows the intensity, as written; "" if nothing does
    unreadable: NDArray[np.intp]  # the lines, from 0, that are not two numbers; their values are NaN


class Peaks(NamedTuple):
    """The peaks of many records, as list columns that ascend in m/z."""

    mz: pa.ListArray
    intensity: pa.ListArray
    labels: pa.ListArray | None
    invalid: dict[int, str]  # the cause, by row


def not_a_peak(line: bytes) -> str:
    """The cause to give for an unreadable line."""
    return f'cannot read "{" ".join(line[:60].decode(errors="replace").split())}" as an m/z and an intensity'


def parse_lines(text: bytes, *, labels: bool = False) -> PeakLines:
    """The numbers on lines that each end with "\\n"."""
    return _parse_table(text, labels) or _parse_any(text, labels)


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


def _parse_table(text: bytes, labels: bool) -> PeakLines | None:
    """The fast way, if every line has the separator and the columns of the first."""
    first = text[: text.find(b"\n")]
    separator = "\t" if b"\t" in first else " "
    names = ["mz", "intensity", "label"][: first.count(separator.encode()) + 1]
    wanted = names if labels else names[:2]
    if len(names) < 2:
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={"mz": pa.float32(), "intensity": pa.float32(), "label": pa.string()},
                include_columns=wanted,
                null_values=[],
            ),
        )
    except pa.ArrowInvalid:
        return None
    rest = None
    if labels:
        rest = pc.utf8_trim_whitespace(ragged.whole(table["label"])) if "label" in names else pa.repeat("", len(table))
    mz, intensity = (ragged.numbers(table[name], np.float32) for name in ("mz", "intensity"))
    return PeakLines(mz, intensity, rest, np.zeros(0, np.intp))


def _parse_any(text: bytes, labels: bool) -> PeakLines:
    data = np.frombuffer(text, np.uint8)
    lines = pc.utf8_rtrim_whitespace(ragged.strings(data, np.append(0, np.flatnonzero(data == ord("\n")) + 1)))
    fields = pc.extract_regex(lines, _LINE_PATTERNS[0])
    if fields.null_count:
        fields = pc.coalesce(fields, pc.extract_regex(lines, _LINE_PATTERNS[1]))
    mz, intensity = (
        ragged.numbers(pc.replace_substring(pc.struct_field(fields, name), ",", ".").cast(pa.float32()), np.float32)
        for name in ("mz", "intensity")
    )
    rest = pc.struct_field(fields, "label").fill_null("") if labels else None
    return PeakLines(mz, intensity, rest, np.flatnonzero(ragged.numbers(fields.is_null(), bool)))
