"""A library that is a table in memory: Arrow, pandas or Polars. It is read as a Parquet file of it would be."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.errors import SpecdbError
from specdb.formats.libraries import parquet
from specdb.formats.libraries.column_types import cause_of, with_plain_types
from specdb.formats.libraries.entries import BATCH_SPECTRA, Reading


def is_frame(thing: object) -> bool:
    return hasattr(thing, "__arrow_c_stream__") or hasattr(thing, "__arrow_c_array__")


def table_of(frame: Any) -> pa.Table:
    """The frame as Arrow, with the same types whichever package made it."""
    try:
        table = pa.table(frame)
        table.validate(full=True)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise SpecdbError(f"cannot read the {type(frame).__name__} as a table: {cause_of(error)}.") from error
    if len(set(table.column_names)) < table.num_columns:
        raise SpecdbError("two columns of the table have the same name. Rename one.")
    return with_plain_types(table)


def sha256(table: pa.Table) -> str:
    """A digest of the names and the values, whatever the order of the columns and their layout in memory."""
    digest = hashlib.sha256()
    for name in sorted(table.column_names):
        digest.update(f"{len(table)} {name}\n".encode())
        for start in range(0, len(table), BATCH_SPECTRA):
            for block in _content(ragged.whole(table[name].slice(start, BATCH_SPECTRA))):
                digest.update(np.ascontiguousarray(block).data)
    return digest.hexdigest()


def read(reading: Reading, table: pa.Table) -> Iterator[pa.RecordBatch]:
    try:
        yield from parquet.read_table(reading, table.column_names, table.to_batches(BATCH_SPECTRA), table.nbytes)
    except pa.ArrowException as error:
        raise reading.error(f"a column cannot be read ({cause_of(error)})") from error


def _content(column: pa.Array) -> Iterator[np.ndarray]:
    yield ragged.numbers(column.is_valid(), bool)
    column, kind = column.drop_null(), column.type
    if pa.types.is_map(kind):
        column = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
    if pa.types.is_struct(kind):
        for field in column.flatten():
            yield from _content(field)
    elif pa.types.is_nested(kind):
        yield ragged.numbers(pc.list_value_length(column), np.int64)
        yield from _content(column.flatten())
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        yield ragged.numbers(column, np.float64)
    else:
        yield from ragged.text_bytes(column)
