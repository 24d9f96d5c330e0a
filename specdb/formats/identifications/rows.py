"""The rows of a table of results, in delimited text or in Parquet."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from specdb.errors import input_error
from specdb.formats import tables
from specdb.formats.identifications.match import Match, attempt
from specdb.formats.identifications.scores import Scores

Columns = Mapping[str, Sequence[str]]  # our name for a column, and the file's in order of preference
Row = dict[str, Any]

_WHOLE = ("scan", "charge", "other_charge", "rank")


def having(columns: Sequence[str]) -> tables.Recognises:
    return set(map(tables.key, columns)).issubset


def has_columns(path: Path, head: str, recognises: tables.Recognises) -> bool:
    if head.startswith("PAR1"):
        return recognises(set(map(tables.key, _ParquetTable(path).names)))
    return tables.find_header(head, recognises) is not None


def open_table(path: Path, recognises: tables.Recognises, spill: Sequence[str] = ()) -> "tables.Table | _ParquetTable":
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    return _ParquetTable(path) if is_parquet else tables.Table(path, recognises, spill=spill)


def read_rows(
    table: "tables.Table | _ParquetTable",
    texts: Columns,
    numbers: Columns,
    finish: Callable[[Match, Row], None],
    score: str | None,
    usual_scores: Sequence[str] = (),
    other_scores: Sequence[str] = (),
) -> Iterator[Match]:
    """A match for each row. A column named like a field of `Match` fills it; `finish` sees the others."""
    usual = table.find(*usual_scores)
    scores = Scores(table.path, score)
    name = scores.settle(table.names, None if usual is None else table.names[usual], other_scores)
    numbers = {**numbers, "score": [name] if name else [""]}
    fields = [field for field in (*texts, *numbers) if field in Match.__dataclass_fields__]
    unit = "row" if isinstance(table, _ParquetTable) else "line"
    for rows in table.batches():
        columns = {ours: rows.text(*theirs).to_pylist() for ours, theirs in texts.items()}
        faults: dict[int, str] = {}
        for ours, theirs in numbers.items():
            columns[ours] = _numbers(rows, theirs, ours in _WHOLE, faults)
        for at, (line, *cells) in enumerate(zip(rows.lines.tolist(), *columns.values(), strict=True)):
            row = dict(zip(columns, cells, strict=True))
            match = Match(**{field: row[field] for field in fields}, score_name=name, score_choices=scores.choices)
            match.fault = rows.faults.get(at) or faults.get(at)
            yield attempt(f"{unit} {line}", partial(_finished, finish), match, row)


def is_true(cell: str | None) -> bool:
    """A flag as programs and spreadsheets of several languages write it."""
    word = re.sub(r"(?<=^[01])[.,]0+$", "", (cell or "").lower())
    if word in ("", "false", "f", "0", "no", "n", "falsch", "faux", "falso"):
        return False
    if word in ("+", "true", "t", "1", "yes", "y", "wahr", "vrai", "verdadero", "vero"):
        return True
    raise ValueError(f"cannot read {word[:40]!r} as true or false")


def accessions(cell: str | None, separator: str) -> list[str]:
    return [name.strip() for name in (cell or "").split(separator) if name.strip()]


def _finished(finish: Callable[[Match, Row], None], match: Match, row: Row) -> Match:
    if match.fault is None:
        finish(match, row)
    return match


def _numbers(rows: tables.Rows, names: Sequence[str], whole: bool, faults: dict[int, str]) -> list[Any]:
    values, unread = rows.numbers(*names)
    if whole and unread:  # a native id, such as index=5, is for `finish` to read
        cells = rows.text(*names)
        unread = {row: cause for row, cause in unread.items() if "=" not in (cells[row].as_py() or "")}
    faults |= unread
    missing = np.isnan(values)
    if whole:
        wrong, cells = ~missing & ((np.abs(values) > 2**53) | (values != np.rint(values))), rows.text(*names)
        faults |= {row: rows.misread(row, cells, (*names,), "a whole number") for row in np.flatnonzero(wrong).tolist()}
        values = np.where(missing | wrong, 0, values).astype(np.int64)
    return pa.array(values, mask=missing).to_pylist()


class _ParquetTable:
    """Gives the cells of a Parquet file as `tables.Table` gives those of text."""

    spill, decimal_mark = False, "."

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self.names = file.schema_arrow.names

    def find(self, *names: str) -> int | None:
        keys = list(map(tables.key, self.names))
        return next((keys.index(tables.key(name)) for name in names if tables.key(name) in keys), None)

    def batches(self) -> Iterator[tables.Rows]:
        first = 1
        with self._open() as file:
            for batch in file.iter_batches(8192):
                batch.validate(full=True)
                count, width = batch.num_rows, batch.num_columns
                by_row = np.arange(count * width).reshape(width, count).T.ravel()
                cells = pa.concat_arrays([_as_text(column) for column in batch.columns]).take(by_row)
                starts = np.arange(count) * width
                yield tables.Rows(self, cells, starts, starts + width, np.arange(first, first + count))  # type: ignore[arg-type]
                first += count

    @contextmanager
    def _open(self) -> Iterator[parquet.ParquetFile]:
        try:
            with parquet.ParquetFile(self.path.absolute(), page_checksum_verification=True) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise input_error(self.path, "the Parquet file is damaged or truncated", fix="Copy it again.") from error


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type) and pa.types.is_string(column.type.value_type):
        return pc.binary_join(column, ";")
    return pa.nulls(len(column), pa.string()) if pa.types.is_nested(column.type) else column.cast(pa.string())
