"""Rows as a table for people, or as CSV, TSV, JSON or Parquet. Each is written batch by batch."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.store import engine

_SUFFIXES = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".parquet": "parquet", ".txt": "table"}
_WIDEST_LIST = 48
# Where spreadsheets split at commas, semicolons and tabs alike, quotes keep what follows one out of a cell of its own.
# Many readers of TSV know no quotes, so there they are kept for what could start a formula.
_NEEDS_QUOTES = {",": r'^$|[",;\t\r\n]', "\t": r'^$|["\t\r\n]|[,;]\s*[=+@-]'}
_NOT_FINITE = re.compile(r'("(?:[^"\\]|\\.)*")|-?Infinity|-?NaN')


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise input_error(path, "its name does not tell the format", fix="End it in .csv, .tsv, .json or .parquet.")
    return _SUFFIXES[path.suffix.lower()]


def write(reader: pa.RecordBatchReader, file: BinaryIO, form: str) -> None:
    if form != "parquet":
        chunks = {"table": table_chunks, "csv": csv_chunks, "tsv": tsv_chunks, "json": json_chunks}
        for chunk in chunks[form](reader):
            file.write(chunk)
        return
    import pyarrow.parquet as pq

    schema = pa.schema(field.with_name(name) for field, name in zip(reader.schema, _names(reader), strict=True))
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in reader:
            writer.write_batch(batch.rename_columns(schema.names))


def csv_chunks(reader: pa.RecordBatchReader) -> Iterator[bytes]:
    return _delimited_chunks(reader, ",")


def tsv_chunks(reader: pa.RecordBatchReader) -> Iterator[bytes]:
    return _delimited_chunks(reader, "\t")


def _delimited_chunks(reader: pa.RecordBatchReader, delimiter: str) -> Iterator[bytes]:
    """Lists are joined by `;`. Text that would start a formula in a spreadsheet gets an apostrophe before it."""
    if not reader.schema.names:
        return
    kinds = reader.schema.types
    header = pa.record_batch([[name] for name in reader.schema.names], reader.schema.names)
    # Rows come first, so that a query which fails at once prints nothing.
    rows = _projected(reader, [_text(f"c{i}", kind, ";") for i, kind in enumerate(kinds)])
    first = next(rows, None)
    yield _lines(header, [False] * len(kinds), delimiter)
    for batch in chain([] if first is None else [first], rows):
        yield _lines(batch, [_is_number(kind) for kind in kinds], delimiter)


def json_chunks(reader: pa.RecordBatchReader) -> Iterator[bytes]:
    """An array of objects, one a line. JSON has no NaN or infinity, so those are null."""
    pairs = (
        f"{engine.literal(json.dumps(name) + ':')}, coalesce(to_json(c{i})::VARCHAR, 'null')"
        for i, name in enumerate(_names(reader))
    )
    before = "["
    for batch in _projected(reader, ["concat('{', " + ", ',', ".join(pairs) + ", '}')"]):
        text = ",\n".join(batch[0].to_pylist())
        if "NaN" in text or "Infinity" in text:
            text = _NOT_FINITE.sub(lambda match: match[1] or "null", text)
        yield (before + text).encode()
        before = ",\n"
    yield b"[]\n" if before == "[" else b"]\n"


def table_chunks(reader: pa.RecordBatchReader) -> Iterator[bytes]:
    """Columns as wide as the first batch needs. Long lists are cut short."""
    names, kinds = reader.schema.names, reader.schema.types
    if not names:
        return
    if names == ["explain_key", "explain_value"]:
        yield "\n".join(reader.read_all()[1].to_pylist()).encode()
        return
    texts = [f"coalesce({_text(f'c{i}', kind, None)}, 'NULL')" for i, kind in enumerate(kinds)]
    batches = ([_shown(c, k) for c, k in zip(batch.columns, kinds, strict=True)] for batch in _projected(reader, texts))
    header = [_shown(pa.array([name]), pa.string()) for name in names]
    first = next(batches, [column[:0] for column in header])
    widths = [pc.max(pc.utf8_length(pa.concat_arrays(both))).as_py() for both in zip(header, first, strict=True)]
    pads = [pc.utf8_lpad if _is_number(kind) else pc.utf8_rpad for kind in kinds]
    for columns in chain([header, [pa.array(["-" * width]) for width in widths], first], batches):
        cells = [pad(column, width) for pad, column, width in zip(pads, columns, widths, strict=True)]
        yield _joined(pc.utf8_rtrim(pc.binary_join_element_wise(*cells, "  "), " "))


def _projected(reader: pa.RecordBatchReader, expressions: list[str]) -> Iterator[pa.RecordBatch]:
    """SQL on each batch, whose columns are called c0, c1 and so on. DuckDB can spell each of its own types."""
    with engine.shared().cursor() as cursor:
        for batch in filter(len, reader):
            rows = pa.table(batch.columns, [f"c{i}" for i in range(batch.num_columns)])
            yield from cursor.from_arrow(rows).project(", ".join(expressions)).to_arrow_table().to_batches()


def _text(column: str, kind: pa.DataType, separator: str | None) -> str:
    if separator and pa.types.is_list(kind) and not pa.types.is_nested(kind.value_type):
        return f"array_to_string([coalesce(v::VARCHAR, '') FOR v IN {column}], '{separator}')"
    return f"to_json({column})::VARCHAR" if separator and pa.types.is_nested(kind) else f"{column}::VARCHAR"


def _lines(batch: pa.RecordBatch, are_numbers: list[bool], delimiter: str) -> bytes:
    cells = []
    for column, is_number in zip(batch.columns, are_numbers, strict=True):
        if not is_number:
            column = pc.replace_substring_regex(column, r"^(\s*[=+@-]|[\t\r])", r"'\1")
            quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
            column = pc.if_else(pc.match_substring_regex(column, _NEEDS_QUOTES[delimiter]), quoted, column)
        cells.append(column.fill_null('""' if batch.num_columns == 1 else ""))
    return _joined(pc.binary_join_element_wise(*cells, delimiter))


def _shown(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    """A stranger's text must not steer the terminal."""
    texts = pc.replace_substring_regex(texts, r"[\p{Cc}\p{Cf}]", " ")
    if not pa.types.is_nested(kind):
        return texts
    cut = pc.binary_join_element_wise(pc.utf8_slice_codeunits(texts, 0, _WIDEST_LIST - 3), "...", "")
    return pc.if_else(pc.greater(pc.utf8_length(texts), _WIDEST_LIST), cut, texts)


def _joined(lines: pa.Array) -> bytes:
    return ragged.text_bytes(pc.binary_join_element_wise(lines, "", "\n"))[0].tobytes()


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _names(reader: pa.RecordBatchReader) -> list[str]:
    """The columns' names, with a number after one that is repeated."""
    names: list[str] = []
    for name in reader.schema.names:
        tries = (f"{name}_{i}" for i in range(1, len(reader.schema) + 1))
        names.append(name if name not in names else next(t for t in tries if t not in [*names, *reader.schema.names]))
    return names
