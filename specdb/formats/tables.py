"""Delimited text as people save it: any separator, title rows, blank rows, quotes and decimal commas.

    table = Table(path, lambda keys: {"sequence", "charge"} <= keys)
    for rows in table.batches():
        rows.text("Modified sequence", "Sequence"), rows.numbers("Charge")[0], rows.lines, rows.faults

Columns are found by `key`, so letter case, spaces and punctuation in their names do not matter.
"""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.formats import source

Recognises = Callable[[set[str]], bool]

_SEPARATORS = "\t,;|"
_TITLE_ROWS = 100
_QUOTED_ROWS = 8192
_MISSING = pa.array(["", "na", "n/a", "nan", "null", "none", "#n/a", "-"])
_NUMBER = r"(?i)^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?$|^[+-]?inf(inity)?$"


def key(name: str) -> str:
    """A column's name in small letters and digits only."""
    return re.sub(r"[\W_]+", "", name.lower())


def find_header(head: str, recognises: Recognises) -> tuple[int, str, list[str]] | None:
    """The line number, separator and names of the first row of `head` whose keys are recognised."""
    for number, line in enumerate(head.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            names = [name.strip().strip('"').strip() for name in _cells(line, separator)]
            if recognises(set(map(key, names))):
                return number, separator, names
    return None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


class Table:
    """A file of rows. Cells past the header's width join the last column, with tabs, if `spill` names that column."""

    def __init__(self, path: Path, recognises: Recognises, *, spill: Sequence[str] = ()) -> None:
        head = source.head(path)
        header = find_header(head, recognises)
        if header is None:
            raise input_error(path, "no row names the columns that this format needs")
        self.path = path
        self.header_line, self.separator, self.names = header
        while not self.names[-1]:
            self.names.pop()
        self.spill = key(self.names[-1]) in map(key, spill)
        self._places = {key(name): place for place, name in reversed(list(enumerate(self.names)))}
        sample = head.split("\n")[self.header_line : self.header_line + 200]
        self.decimal_mark = _decimal_mark(cell.strip() for line in sample for cell in _cells(line, self.separator))

    def find(self, *names: str) -> int | None:
        """The place of the first of these columns that the file has."""
        return next((self._places[key(name)] for name in names if key(name) in self._places), None)

    def batches(self) -> Iterator["Rows"]:
        """The rows under the header that are not blank."""
        cause = (
            f"the row has more cells than the header's {len(self.names)}: "
            f"put quotes around cells that hold a {self.separator!r}"
        )
        for cells, lines in self._split():
            values, offsets = pc.utf8_trim_whitespace(cells.flatten()), ragged.numbers(cells.offsets, np.int64)
            filled = ragged.numbers(pc.binary_length(values), np.int64) > 0
            rows = ragged.row_of_value(offsets)
            extra = filled & (np.arange(len(values)) - offsets[rows] >= len(self.names))
            kept = np.flatnonzero(np.bincount(rows[filled], minlength=len(lines)))
            overlong = [] if self.spill else np.searchsorted(kept, np.unique(rows[extra])).tolist()
            if len(kept):
                yield Rows(self, values, offsets[kept], offsets[kept + 1], lines[kept], dict.fromkeys(overlong, cause))

    def _split(self) -> Iterator[tuple[pa.ListArray, NDArray[np.int64]]]:
        blocks = self._body()
        line = self.header_line + 1
        for block in blocks:
            if b'"' in block:
                yield from self._split_quoted(itertools.chain([block], blocks), line)
                return
            lines = pc.split_pattern(pa.array([block.removesuffix(b"\n")], pa.string()), "\n").flatten()
            yield pc.split_pattern(lines, self.separator), np.arange(line, line + len(lines))
            line += len(lines)

    def _body(self) -> Iterator[bytes]:
        skip = self.header_line
        for block in source.text_blocks(self.path):
            *skipped, rest = block.split(b"\n", skip)
            skip -= len(skipped)
            if rest and not skip:
                yield rest

    def _split_quoted(self, blocks: Iterable[bytes], first: int) -> Iterator[tuple[pa.ListArray, NDArray[np.int64]]]:
        csv.field_size_limit(limits.LINE_BYTES)
        lines = (line + "\n" for block in blocks for line in block.decode().removesuffix("\n").split("\n"))
        # A blank line is added. It is a row of its own, unless an open quote takes it in with the rest of the file.
        reader = csv.reader(itertools.chain(lines, ["\n"]), delimiter=self.separator, skipinitialspace=True)
        ended = 0

        def rows() -> Iterator[tuple[list[str], int]]:
            nonlocal ended
            row, end = next(reader), reader.line_num
            for following in reader:
                ended = end
                yield row, end
                row, end = following, reader.line_num
            if row:
                raise csv.Error

        try:
            numbered = rows()
            while chunk := list(itertools.islice(numbered, _QUOTED_ROWS)):
                cells, ends = zip(*chunk, strict=True)
                yield pa.array(cells, pa.list_(pa.string())), np.array(ends) + first - 1
        except csv.Error as error:
            raise input_error(self.path, "a quote is opened and never closed", at=f"line {first + ended}") from error


def _decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most numbers use. `1,234` may be a thousand, so it counts only where nothing else speaks."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        number = re.fullmatch(r"[+-]?([0-9][0-9.,]{0,20})([.,])([0-9]+)([eE][+-]?[0-9]+)?", cell)
        if number and number[2] not in number[1]:
            votes[number[2]] += 1e-6 if len(number[3]) == 3 and len(number[1]) <= 3 else 1
    return max(votes, key=votes.__getitem__)


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. A column is named by its place, or by its names in order of preference."""

    table: Table
    _values: pa.StringArray
    _starts: NDArray[np.int64]
    _stops: NDArray[np.int64]
    lines: NDArray[np.int64]
    faults: dict[int, str] = field(default_factory=dict)  # why a row's cells cannot be trusted

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, *names: str | int) -> pa.StringArray:
        """A column's trimmed cells: null where a cell is empty, and all null if the file has no such column."""
        place = self._place(names)
        if place is None:
            return pa.nulls(len(self), pa.string())
        at = self._starts + place
        if self.table.spill and place == len(self.table.names) - 1:
            offsets = ragged.offsets_of(np.maximum(self._stops - at, 0))
            flat = np.repeat(at - offsets[:-1], np.diff(offsets)) + np.arange(offsets[-1])
            cells = pc.utf8_trim_whitespace(pc.binary_join(ragged.lists(self._values.take(flat), offsets), "\t"))
        else:
            cells = self._values.take(pa.array(at, mask=at >= self._stops))
        if (ragged.text_bytes(cells)[0] == 0xA0).any():
            cells = pc.replace_substring(cells, "\u00a0", " ")
        return pc.if_else(pc.equal(cells, ""), None, cells)

    def numbers(self, *names: str | int) -> tuple[NDArray[np.float64], dict[int, str]]:
        """A column's numbers, NaN where a cell holds none; and the cause for each row whose cell is not empty or NA."""
        cells = self.text(*names)
        if self.table.decimal_mark == ".":
            with suppress(pa.ArrowInvalid):
                return ragged.numbers(cells.cast(pa.float64()), np.float64), {}
        plain = _plain_numbers(cells, self.table.decimal_mark)
        valid = pc.match_substring_regex(plain, _NUMBER)
        wrong = pc.invert(pc.or_(valid, pc.is_in(pc.utf8_lower(cells), _MISSING)))
        faults = {row: self.misread(row, cells, names, "a number") for row in pc.indices_nonzero(wrong).to_pylist()}
        return ragged.numbers(pc.if_else(valid, plain, None).cast(pa.float64()), np.float64), faults

    def misread(self, row: int, cells: pa.StringArray, names: tuple[str | int, ...], wanted: str) -> str:
        """The cause, where one of a column's `cells` is not what is wanted."""
        return f"{cells[row].as_py()[:40]!r} in column {self.table.names[self._place(names) or 0]} is not {wanted}"

    def _place(self, names: tuple[str | int, ...]) -> int | None:
        return names[0] if isinstance(names[0], int) else self.table.find(*map(str, names))


def _plain_numbers(cells: pa.StringArray, mark: str) -> pa.StringArray:
    """Numbers with a decimal point and no marks between thousands."""
    group = "[, '\u00a0\u202f]" if mark == "." else "[. '\u00a0\u202f]"
    grouped = pc.match_substring_regex(cells, rf"^[+-]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+([{mark}][0-9]*)?$")
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, group, ""), cells)
    return pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-")
