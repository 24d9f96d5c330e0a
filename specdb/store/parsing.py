"""What the definition of a view or a macro names, by DuckDB's own parser."""

import json
from typing import Any, NamedTuple

import duckdb

from specdb.errors import SpecdbError


class Reference(NamedTuple):
    start: int  # in bytes of the definition
    name: str


def references_in(connection: duckdb.DuckDBPyConnection, definition: str) -> list[Reference]:
    """Each table and function, in the order of the text."""
    data = definition.encode()
    words = [(at, data[at:].split(maxsplit=1)[0].upper()) for at, _ in duckdb.tokenize(definition)]
    body = next(place for place, (_, word) in enumerate(words) if word == b"AS") + 1
    is_table = words[body][1] == b"TABLE"
    is_query = is_table or b"VIEW" in (word for _, word in words[:body])
    start = words[body + is_table][0]
    # Only a query can be serialised. It takes the place of the head, so that the positions stay.
    query = (b"" if is_query else b"SELECT").ljust(start) + data[start:]
    found = []

    def note(node: dict[str, Any]) -> dict[str, Any]:
        if node.get("error") is True:
            raise SpecdbError(f"this DuckDB cannot parse specdb's schema: {node['error_message']}.")
        if node.get("type") == "BASE_TABLE":
            found.append(Reference(node["query_location"], node["table_name"].lower()))
        elif node.get("type") == "TABLE_FUNCTION":
            found.append(Reference(node["query_location"], node["function"]["function_name"].lower()))
        elif node.get("type") == "FUNCTION" and "query_location" in node:
            found.append(Reference(node["query_location"], node["function_name"].lower()))
        return node

    text = query.decode().replace("'", "''")  # a parameter would make DuckDB import pandas
    tree = connection.sql(f"SELECT json_serialize_sql('{text}', skip_default := true)").fetchall()[0][0]
    json.loads(tree, object_hook=note)
    return sorted(set(found))
