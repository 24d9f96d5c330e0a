"""Arrow tables, column by column."""

import pyarrow as pa


def with_columns(table: pa.Table, **columns: object) -> pa.Table:
    """A table with these columns added, or put in place of those of the same name."""
    return pa.table({name: table[name] for name in table.column_names} | columns)
