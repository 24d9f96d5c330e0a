"""Text in which a record is some header lines and then peak lines: MSP, sptxt, MGF, MS2 and mzSpecLib.

Peaks are nearly all of such a file, so they are parsed a block at a time, and only header lines reach Python.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits, ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.libraries.entries import Entry, Reading
from specdb.formats.peaks import Peaks, checked_peaks, not_a_peak, parse_lines

_STARTS_A_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))
_SEVERAL_PAIRS = r"^[0-9.eE+-]+[\s,:]+[0-9.eE+-]+\s*;\s*[0-9.]+[\s,:]+[0-9.]"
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
            yield _parse(pending[:cut], line, start)
            line += pending.count(b"\n", 0, cut)
        elif len(pending) > _RECORD_BYTES:
            raise input_error(path, f"a record is longer than {_RECORD_BYTES >> 20} MB", at=f"line {line}")
        pending = pending[cut:] + text
    last = _parse(pending, line, start)
    # A line with no end comes as a block of its own.
    last.ends_mid_line = text.count(b"\n") == 1 and bool(text.strip()) and text.count(b'"') != 2
    yield last


def _last_start(text: bytes, pattern: re.Pattern[bytes]) -> int:
    for reach in (1 << 16, len(text)):
        if starts := [match.start() for match in pattern.finditer(text, max(len(text) - reach, 0))]:
            return starts[-1] + 1
    return 0


def _parse(text: bytes, first_line: int, start: str) -> Block:
    data = np.frombuffer(text, np.uint8)
    bounds = np.append(0, np.flatnonzero(data == ord("\n")) + 1)
    lines = ragged.strings(data, bounds)
    header_lines, texts, peak_lines = _sort_lines(lines, data[bounds[:-1]], data.take(bounds[:-1] + 1, mode="clip"))
    firsts = np.flatnonzero(ragged.numbers(pc.match_substring_regex(texts, f"(?i)^(?:{start})"), bool))
    starts = header_lines[firsts]
    headers, edges = texts.to_pylist(), [*firsts.tolist(), len(texts)]
    entries = [Entry(f"line {first_line + line}") for line in starts.tolist()]

    offsets = np.append(np.searchsorted(peak_lines, starts), len(peak_lines))
    stray, peak_lines, offsets = peak_lines[: offsets[0]], peak_lines[offsets[0] :], offsets - offsets[0]
    is_peak = np.zeros(len(bounds) + 1, bool)
    is_peak[peak_lines + 1] = True
    runs = bounds[np.flatnonzero(is_peak[1:] != is_peak[:-1])].reshape(-1, 2).tolist()
    peak_text = b"".join([text[begin:end] for begin, end in runs])
    if b";" in peak_text:
        peak_text, line_of_peak = _one_peak_a_line(pc.utf8_trim_whitespace(lines.take(peak_lines)))
        offsets, peak_lines = np.searchsorted(line_of_peak, offsets), peak_lines[line_of_peak]
    parsed = parse_lines(peak_text, labels=True)
    rows, earliest = np.unique(np.searchsorted(offsets, parsed.unreadable, "right") - 1, return_index=True)
    for row, line in zip(rows.tolist(), peak_lines[parsed.unreadable[earliest]].tolist(), strict=True):
        entries[row].problem = f"{not_a_peak(lines[line].as_py().encode())} on line {first_line + line}"
    return Block(
        entries,
        [headers[a:b] for a, b in itertools.pairwise(edges)],
        checked_peaks(parsed.mz, parsed.intensity, offsets, _tidy(parsed.labels)),
        headers[: edges[0]] + pc.utf8_trim_whitespace(lines.take(stray)).to_pylist(),
    )


def _sort_lines(lines: pa.StringArray, first: NDArray, second: NDArray) -> tuple[NDArray, pa.StringArray, NDArray]:
    """From the first two bytes of each line: which are header lines, their trimmed text, and which are peak lines."""
    numeric = _STARTS_A_NUMBER[first] & (second != ord("/"))  # 1/K0=0.84 is a header line
    others = np.flatnonzero(~numeric)
    texts = pc.utf8_trim_whitespace(lines.take(others))
    numeric[others] = ragged.numbers(pc.match_substring_regex(texts, "^[0-9+.-][^/]"), bool)  # indented peaks
    is_header = ~numeric[others] & (ragged.numbers(pc.binary_length(texts), np.int64) > 0)
    return others[is_header], texts.filter(is_header), np.flatnonzero(numeric)


def _one_peak_a_line(lines: pa.StringArray) -> tuple[bytes, NDArray[np.int64]]:
    """Part lines such as `28 69; 29 250;`. Also gives the line that each peak came from."""
    several = pc.match_substring_regex(lines, _SEVERAL_PAIRS)
    parted = pc.replace_substring_regex(pc.ascii_rtrim(lines, "; "), r"\s*;\s*", "\n")
    pairs = pc.split_pattern(pc.if_else(several, parted, lines), "\n")
    text = ragged.text_bytes(pc.binary_join_element_wise(pairs.flatten(), "", "\n"))[0].tobytes()
    return text, ragged.numbers(pc.list_parent_indices(pairs), np.int64)


def _tidy(labels: pa.StringArray) -> pa.StringArray:
    """Labels without their quotes, and with spaces between their parts."""
    labels = pc.ascii_trim(labels, '"')
    letters = ragged.text_bytes(labels)[0].tobytes()
    for mark, replacement in (("\t", " "), ('"', "")):
        if mark.encode() in letters:
            labels = pc.replace_substring(labels, mark, replacement)
    return labels
