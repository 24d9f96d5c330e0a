"""Text in which a record is some header lines and then peak lines: MSP, sptxt, MGF, MS2 and mzSpecLib.

Peaks are nearly all of such a file, so they are parsed a block at a time, and only header lines reach Python.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.libraries.entries import Entry, Reading
from specdb.formats.peaks import Peaks, checked_peaks, not_a_peak

if TYPE_CHECKING:
    from specdb.formats.scanning import Scanned

# NIST allows `28 69; 29 250;`, `(28,69),(29,250)` and `28:69 29:250`.
_NUMBER = r"[+-]?[0-9.]+(?:[eE][+-]?[0-9]+)?"
_PAIR = rf"[(\[{{]?\s*({_NUMBER})[\s,:]+({_NUMBER})[\s,;)\]}}]*"
_SEVERAL_PAIRS = rf"^{_NUMBER}(?:[\s,]+{_NUMBER}\s*;\s*[0-9.]+[\s,:]+[0-9.]|:[0-9.])|^[(\[{{]\s*{_NUMBER}[\s,:]+[0-9.]"
_RECORD_BYTES = 2 * limits.LINE_BYTES


@dataclass
class Block:
    """Whole records. Each has an entry that knows its line, and its header lines without blank ones."""

    entries: list[Entry]
    headers: list[list[str]]
    peaks: Peaks
    preamble: list[str]  # the lines before the file's first record
    ends_mid_line: bool = False  # the file ends here, with no line end or closing quote

    def check_count(self, entry: Entry, stated: float | None, count: int, reading: Reading) -> None:
        """Many writers state a wrong number of peaks, so it is an error only where the file breaks off."""
        if stated is None or stated == count:
            return
        remark = "state a wrong number of peaks; the peaks that they list were read"
        if stated > count and entry is self.entries[-1] and not reading.remarks[remark]:
            if self.ends_mid_line:
                raise SpecdbError(f"the file is truncated: it ends after {count} of {stated:.0f} peaks")
            remark = f"({entry.source_record}) stop at {count} of {stated:.0f} peaks: the file may be truncated"
        reading.remarks[remark] += 1


def blocks(path: Path, start: str) -> Iterator[Block]:
    """The records of a file. `start` is a pattern for the beginning of a record's first line, in any letter case."""
    pattern = re.compile(rf"\n[ \t]*(?:{start})".encode(), re.IGNORECASE)
    pending, text, line = b"", b"", 1
    for text in source.text_blocks(path):
        if cut := _last_start(pending, pattern):
            block, line = _parse(memoryview(pending)[:cut], line, start)
            yield block
        elif len(pending) > _RECORD_BYTES:
            raise input_error(path, f"a record is longer than {_RECORD_BYTES >> 20} MB", at=f"line {line}")
        pending = pending[cut:] + text
    last, _ = _parse(memoryview(pending), line, start)
    # A line with no end comes as a block of its own.
    last.ends_mid_line = text.count(b"\n") == 1 and bool(text.strip()) and text.count(b'"') != 2
    yield last


def _last_start(text: bytes, pattern: re.Pattern[bytes]) -> int:
    for reach in (1 << 14, len(text)):
        if starts := [match.start() for match in pattern.finditer(text, max(len(text) - reach, 0))]:
            return starts[-1] + 1
    return 0


def _parse(text: memoryview, first_line: int, start: str) -> tuple[Block, int]:
    """Also gives the number of the next line."""
    from specdb.formats.scanning import scan  # Numba, which telling a file's format does without

    scanned = scan(text, labels=True)
    next_line = first_line + scanned.line_count
    line_numbers = np.arange(first_line, next_line)
    if _may_be_irregular(scanned):
        text, parents = _one_peak_a_line(text)
        scanned, line_numbers = scan(text, labels=True), line_numbers[parents]
    others, unreadable = scanned.others, scanned.unreadable
    firsts = np.flatnonzero(ragged.numbers(pc.match_substring_regex(others.texts, f"(?i)^(?:{start})"), bool))
    entries = [Entry(f"line {line}") for line in line_numbers[others.numbers[firsts]].tolist()]
    offsets = np.append(others.peaks_above[firsts], len(scanned.mz))
    rows, earliest = np.unique(np.searchsorted(offsets, unreadable.peaks_above, "right") - 1, return_index=True)
    for row, at in zip(rows[rows >= 0].tolist(), earliest[rows >= 0].tolist(), strict=True):
        cause = not_a_peak(unreadable.texts[at].as_py().encode())
        entries[row].problem = f"{cause} on line {line_numbers[unreadable.numbers[at]]}"

    headers, stray = others.texts.to_pylist(), int(offsets[0])
    above = int(others.numbers[firsts[0]]) if entries else scanned.line_count
    preamble = str(text, "utf-8").split("\n", above)[:above] if above else []
    block = Block(
        entries,
        [headers[a:b] for a, b in itertools.pairwise([*firsts.tolist(), len(headers)])],
        checked_peaks(scanned.mz[stray:], scanned.intensity[stray:], offsets - stray, _tidy(scanned.labels)[stray:]),
        list(filter(None, map(str.strip, preamble))),
    )
    return block, next_line


def any_starts_with_digit(labels: pa.StringArray) -> bool:
    letters, bounds = ragged.text_bytes(labels)
    return bool(len(letters) and (letters.take(bounds[:-1], mode="clip") - ord("0") < 10).any())


def _may_be_irregular(scanned: "Scanned") -> bool:
    """Whether a line may hold several peaks, or be padded with other spaces than ASCII's."""
    others = scanned.others.texts
    return bool(
        len(scanned.unreadable.texts)
        or any_starts_with_digit(scanned.labels)
        or not pc.utf8_trim_whitespace(others).equals(others)
        or pc.match_substring_regex(others, _SEVERAL_PAIRS).true_count
    )


def _one_peak_a_line(text: memoryview) -> tuple[memoryview, NDArray[np.int64]]:
    """Trim the lines, and part those of several peaks. Also gives the line that each new one came from."""
    lines = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([bytes(text[:-1])], pa.string()), "\n").flatten())
    several = pc.match_substring_regex(lines, _SEVERAL_PAIRS)
    parted = pc.replace_substring_regex(lines.filter(several), _PAIR, "\\1 \\2\n")
    pairs = pc.split_pattern(pc.replace_with_mask(lines, several, parted), "\n")
    joined = ragged.text_bytes(pc.binary_join_element_wise(pairs.flatten(), "", "\n"))[0]
    return joined.data, ragged.numbers(pc.list_parent_indices(pairs), np.int64)


def _tidy(labels: pa.StringArray) -> pa.StringArray:
    """Labels without their quotes, and with spaces between their parts."""
    labels = pc.ascii_trim(labels, '"')
    letters = ragged.text_bytes(labels)[0].tobytes()
    for mark, replacement in (("\t", " "), ('"', "")):
        if mark.encode() in letters:
            labels = pc.replace_substring(labels, mark, replacement)
    return labels
