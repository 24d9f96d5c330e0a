"""The columns of a user's table: which types a library keeps, and how each lies in Parquet."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import duckdb
import pyarrow as pa
from duckdb.sqltypes import DuckDBPyType

from specdb.errors import SpecdbError
from specdb.store import engine
from specdb.store.engine import quoted

# Where Parquet or Arrow lacks a type, it is stored as one that gives every value back. DuckDB 1.2 has all of these.
_STORED = {
    "boolean": pa.bool_(), "float": pa.float32(), "double": pa.float64(), "blob": pa.binary(),
    "tinyint": pa.int8(), "smallint": pa.int16(), "integer": pa.int32(), "bigint": pa.int64(),
    "utinyint": pa.uint8(), "usmallint": pa.uint16(), "uinteger": pa.uint32(), "ubigint": pa.uint64(),
    "hugeint": pa.decimal128(38), "date": pa.date32(), "time": pa.time64("us"),
    "timestamp_ns": pa.timestamp("ns"), "timestamp with time zone": pa.timestamp("us", "UTC"),
    **dict.fromkeys(("timestamp", "timestamp_ms", "timestamp_s"), pa.timestamp("us")),
    **dict.fromkeys(("varchar", "enum", "uuid", "interval", "bit", "uhugeint", "time with time zone"), pa.string()),
}  # fmt: skip


@dataclass(frozen=True)
class Columns:
    """Names with SQL types. Make one with `of`: the types go into SQL as they stand."""

    pairs: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, object]]) -> "Columns":
        """Each type as DuckDB spells it after parsing it, so that a stranger's text stays a type."""
        parsed = []
        for name, text in pairs:
            try:
                _stored(kind := _parsed(str(text)))
            except (KeyError, duckdb.Error) as error:
                fix = "Cast it to another, such as VARCHAR."
                raise SpecdbError(f'a library cannot keep the type {text!s:.80} of "{name}". {fix}') from error
            parsed.append((name, str(kind)))
        return cls(tuple(parsed))

    @property
    def declared(self) -> str:
        """What CREATE TABLE has in its brackets."""
        return ", ".join(f"{quoted(name)} {kind}" for name, kind in self.pairs)

    @cached_property
    def stored(self) -> pa.Schema:
        return pa.schema((name, _stored(_parsed(kind))) for name, kind in self.pairs)

    def as_declared(self, relation: str) -> str:
        """A query that gives stored rows their types."""
        return self._cast(relation, [kind for _, kind in self.pairs])

    def as_stored(self, relation: str) -> str:
        with engine.shared().cursor() as cursor:
            return self._cast(relation, map(str, cursor.from_arrow(self.stored.empty_table()).types))

    def _cast(self, relation: str, kinds: Iterable[str]) -> str:
        names = [quoted(name) for name, _ in self.pairs]
        casts = ", ".join(f"CAST({name} AS {kind}) AS {name}" for name, kind in zip(names, kinds, strict=True))
        return f"SELECT {casts} FROM {relation}"


def _parsed(text: str) -> DuckDBPyType:
    with engine.shared().cursor() as cursor:
        return cursor.sqltype(text)


def _stored(kind: DuckDBPyType) -> pa.DataType:
    match kind.id:
        case "list" | "array":
            return pa.list_(_stored(_children(kind)[0][1]))
        case "map":
            return pa.map_(*(_stored(child) for _, child in _children(kind)))
        case "struct":
            return pa.struct((name, _stored(child)) for name, child in _children(kind))
        case "decimal":
            return pa.decimal128(*(number for _, number in kind.children))
    return _STORED[kind.id]


def _children(kind: DuckDBPyType) -> list[tuple[str, DuckDBPyType]]:
    return [(name, child) for name, child in kind.children if isinstance(child, DuckDBPyType)]
