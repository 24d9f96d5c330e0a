"""Our views and macros, written again so that they read an attached library.

DuckDB looks up the names in a macro where the macro is called, and would find the first library's tables.
"""

import re
from collections.abc import Mapping
from functools import cache

import duckdb

from specdb.query import functions
from specdb.store import schema
from specdb.store.parsing import references_in

_CREATE = re.compile(r"CREATE (?:OR REPLACE )?(VIEW|MACRO|TABLE) (\w+)")


def definitions_in(name: str, renamed: Mapping[str, str]) -> list[str]:
    """Every view and macro, for the schema `name`. `renamed` gives the Arrow functions that are this library's own."""
    written = []
    for definition, places, calls in _definitions():
        edits = [(start, 0, f'memory."{name}".') for start in places]
        edits += [(start, len(function), renamed[function]) for start, function in calls if function in renamed]
        text = definition.encode()
        for start, length, new in sorted(edits, reverse=True):
            text = text[:start] + new.encode() + text[start + length :]
        written.append(text.decode())
    return written


@cache
def _definitions() -> list[tuple[str, list[int], list[tuple[int, str]]]]:
    """Each CREATE in order, the places where it names something of ours, and its other calls with their places."""
    created = list(schema.current().definitions.values())
    with duckdb.connect(config={"threads": 1}) as connection:
        for path in (*sorted((schema.DATA / "sql").glob("*.sql")), *functions.MACROS):
            for statement in connection.extract_statements(path.read_text(encoding="utf-8")):
                if statement.type == duckdb.StatementType.CREATE:
                    created.append(statement.query.encode()[duckdb.tokenize(statement.query)[0][0] :].decode())
        heads = [_CREATE.findall(definition)[0] for definition in created]
        tables = {*schema.current().tables, *(name for kind, name in heads if kind != "MACRO")}
        macros = {name for kind, name in heads if kind == "MACRO"}
        # `_hide('hybrid_library')` and the like name a table as text.
        as_text = re.compile(rf"(?<=\w\(')(?:{'|'.join(tables)})(?=')".encode())
        found = []
        for definition, (kind, _) in zip(created, heads, strict=True):
            text = definition.encode()
            places, calls = [match.start() for match in as_text.finditer(text)], []
            for start, name in () if kind == "TABLE" else references_in(connection, definition):
                is_call = text[start + len(name) :].startswith(b"(")
                if name in (macros if is_call else tables):
                    places.append(start)
                elif is_call:
                    calls.append((start, name))
            found.append((definition, places, calls))
    return found
