"""Arrow tables, column by column."""

import pyarrow as pa


def with_columns(table: pa.Table, **columns: object) -> pa.Table:
    """A table with these columns added, or put in place of those of the same name."""
    return pa.table({name: table[name] for name in table.column_names} | columns)


def as_declared(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The schema's columns, in its order and of its types. A column that the table lacks is a programming error."""
    return table.select(schema.names).cast(schema)


def in_pieces(table: pa.Table, rows: int) -> list[pa.Table]:
    """Slices of at most so many rows. An empty table is one piece, so that what is made of them has its columns."""
    return [table.slice(start, rows) for start in range(0, max(len(table), 1), rows)]
