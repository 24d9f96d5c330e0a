"""Tables as text that a spreadsheet opens without running any of it."""

from pathlib import Path

import duckdb
import pyarrow as pa


def write_tsv(table: pa.Table, path: Path) -> None:
    """Lists are joined by `;`. Text that would start a formula gets an apostrophe before it."""

    def cell(field: pa.Field) -> str:
        column = f'"{field.name}"'
        if pa.types.is_list(field.type):
            return f"nullif(as_text(array_to_string({column}, ';')), '') AS {column}"
        return f"as_text({column}) AS {column}" if pa.types.is_string(field.type) else column

    with duckdb.connect(config={"threads": 1}) as connection:
        connection.execute(r"CREATE MACRO as_text(t) AS regexp_replace(t, '^(\s*[=+@-])', '''\1')")
        rows = connection.from_arrow(table).project(", ".join(map(cell, table.schema)))
        try:
            rows.write_csv(str(path.absolute()), sep="\t", header=True)
        except duckdb.IOException as error:
            raise OSError(0, str(error).splitlines()[0], str(path)) from error
