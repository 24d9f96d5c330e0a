"""The reference of tables, columns and macros, as Markdown that reads well in a terminal."""

import re
import textwrap
from pathlib import Path

import duckdb

from specdb.errors import SpecdbError
from specdb.query import functions
from specdb.store import schema
from specdb.store.snapshot import Snapshot

_HEAD = """# Tables and macros

`specdb schema` prints this page, and `specdb schema --name NAME` one entry. [SQL](sql.md) shows them at work.
An argument written `name := value` is optional, and is given by its name. The tables `stored_*`, and the names that
start with an underscore, belong to the storage format: a later version may change them.
"""
_OURS = "Only in specdb, not in stock DuckDB."
_DEFINED = """SELECT view_name FROM duckdb_views() WHERE NOT internal
    UNION SELECT function_name FROM duckdb_functions() WHERE NOT internal"""
_SIGNATURE = re.compile(r"CREATE (?:OR REPLACE )?MACRO ([a-z]\w*)\((.*?)\)\s+AS(\s+TABLE)?", re.DOTALL)


def reference(name: str | None = None) -> str:
    """All entries, or the one of this name. Every library has the same."""
    snapshot = Snapshot(Path(), schema.current(), {})
    with snapshot.connect() as connection:
        stock = set(connection.sql(_DEFINED).fetchall())
        functions.register(connection, snapshot)
        own = {name for (name,) in set(connection.sql(_DEFINED).fetchall()) - stock}
        sections = {"Tables and views": _tables(connection, own), **_macros(connection, own)}
    if name is None:
        return "\n".join([_HEAD, *(f"## {title}\n\n" + "\n".join(part.values()) for title, part in sections.items())])
    entries = {key: entry for part in sections.values() for key, entry in part.items()}
    if name.lower() not in entries:
        raise SpecdbError(f'no table or macro is called "{name}". Choose one of {", ".join(sorted(entries))}.')
    return entries[name.lower()]


def _tables(connection: duckdb.DuckDBPyConnection, own: set[str]) -> dict[str, str]:
    views = "SELECT view_name, comment FROM duckdb_views() WHERE NOT internal AND comment IS NOT NULL ORDER BY 1"
    sql = "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() WHERE NOT internal"
    columns = connection.sql(f"{sql} ORDER BY column_index").fetchall()
    first = {column: text for table, column, _, text in columns if table == "consensus_spectra"}
    entries = {}
    for name, comment in connection.sql(views).fetchall():
        rows = [f"| {c} | {kind} | {text or first[c]} |" for table, c, kind, text in columns if table == name]
        note = _paragraph(comment, name in own)
        entries[name] = "\n".join(
            [f"### {name}\n\n{note}\n", "| Column | Type | Meaning |", "|---|---|---|", *rows, ""]
        )
    return entries


def _macros(connection: duckdb.DuckDBPyConnection, own: set[str]) -> dict[str, dict[str, str]]:
    """DuckDB's catalog lacks the defaults of arguments, so signatures come from the source."""
    files = [path.read_text(encoding="utf-8") for path in (*(schema.DATA / "sql").glob("*.sql"), *functions.MACROS)]
    source = "\n".join([*schema.current().definitions.values(), *files])
    sql = "SELECT function_name, comment FROM duckdb_functions() WHERE NOT internal AND comment IS NOT NULL"
    comments = dict(connection.sql(sql).fetchall())
    sections: dict[str, dict[str, str]] = {"Table macros": {}, "Scalar macros": {}}
    for name, arguments, is_table in sorted(_SIGNATURE.findall(source)):
        call = textwrap.fill(
            f"{name}({' '.join(arguments.split()).replace(' := ', '~:=~')})", 116, subsequent_indent="    "
        ).replace("~", " ")
        note = _paragraph(comments[name], name in own)
        sections["Table macros" if is_table else "Scalar macros"][name] = (
            f"### {name}\n\n```sql\n{call}\n```\n\n{note}\n"
        )
    return sections


def _paragraph(comment: str, is_ours: bool) -> str:
    return textwrap.fill(" ".join([*comment.split(), *[_OURS] * is_ours]), 120, break_on_hyphens=False)
