"""Rows of an earlier format version, read as if they had the columns that later versions added."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa


class Added(NamedTuple):
    sql_type: str
    arrow_type: pa.DataType
    copy_of: str | None  # the stored column whose values it starts with; otherwise it is null


@dataclass(frozen=True, eq=False)
class Widening:
    stored: pa.Schema
    added: dict[str, Added]

    def needed_for(self, names: Sequence[str]) -> list[str]:
        """The stored columns to read for these."""
        sources = (self.added[name].copy_of if name in self.added else name for name in names)
        return list(dict.fromkeys(filter(None, sources)))

    def widened(self, rows: pa.Table, names: Sequence[str]) -> pa.Table:
        def column(name: str) -> pa.ChunkedArray | pa.Array:
            if (added := self.added.get(name)) is None:
                return rows[name]
            return rows[added.copy_of] if added.copy_of else pa.nulls(len(rows), added.arrow_type)

        return pa.table({name: column(name) for name in names})


def select_list(widening: Widening | None, names: Sequence[str] | None = None) -> str:
    """These columns, or all, in SQL, from rows that may need a widening."""
    added = widening.added if widening else {}
    if names is None:  # DuckDB refuses a macro that has a parameter with a name that one of its views spells out
        return f"*, {select_list(widening, list(added))}" if added else "*"
    return ", ".join(
        f'{added[name].copy_of or "NULL"}::{added[name].sql_type} AS "{name}"' if name in added else f'"{name}"'
        for name in names
    )
