"""A table of spectra with the same column types, whether Arrow, pandas or Polars made it or saved it."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from specdb.errors import SpecdbError
from specdb.formats.records import LIBRARY_SPECTRA

_PANDAS_INDEX = "__index_level_"


def with_plain_types(table: pa.Table) -> pa.Table:
    names = [name for name in table.column_names if not name.startswith(_PANDAS_INDEX)]
    return pa.table({name: _plain(name, table[name]) for name in names})


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split())[:120].rstrip(".")


def _plain(name: str, column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    if pa.types.is_dictionary(column.type):
        column = pa.chunked_array([chunk.dictionary.cast(pa.string()).take(chunk.indices) for chunk in column.chunks])
    if name not in LIBRARY_SPECTRA.names or (name == "genes" and not pa.types.is_nested(column.type)):
        return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column
    wanted = LIBRARY_SPECTRA.field(name).type
    try:
        if column.null_count == len(column):
            return pa.nulls(len(column), wanted)
        if name == "attributes" and not pa.types.is_map(column.type):
            return pa.array(map(_entries, column.to_pylist()), wanted)
        if name == "proteins" and not pa.types.is_nested(column.type):
            return pc.split_pattern(column.cast(pa.string()), ";")
        # A whole number past 2^24 is as good an intensity as its nearest float.
        return column.cast(wanted, safe=name != "intensity")
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise SpecdbError(f"the column {name} of the table cannot be read as {wanted}: {cause_of(error)}.") from error


def _entries(cell: Any) -> list[tuple[str, str]] | None:
    """Attributes from a dict, or from pairs, which is how pandas and Polars may hold a map."""
    if cell is None:
        return None
    pairs = cell.items() if isinstance(cell, Mapping) else (e.values() if isinstance(e, Mapping) else e for e in cell)
    return [(key, str(value)) for key, value in pairs if value is not None]
