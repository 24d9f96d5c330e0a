"""Reading the statements that write: what each is aimed at, and the same statement aimed elsewhere.

The library's tables are views, which DuckDB cannot change. So its parser takes a statement apart, and a DELETE or an
UPDATE of spectra is put together again as the query for the rows that it would change.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
from duckdb import StatementType

from specdb.errors import SpecdbError
from specdb.query import statements
from specdb.store import engine
from specdb.store.engine import literal, quoted

Tree = dict[str, Any]

ROW_ACTIONS = {StatementType.DELETE: "delete", StatementType.UPDATE: "update", StatementType.INSERT: "insert"}
_TABLE_HEADS = (
    "create table if not exists", "create or replace table", "create table",
    "drop table if exists", "drop table", "alter table if exists", "alter table",
)  # fmt: skip
# DuckDB gives the tree of a statement that changes rows only where that stands inside a query.
_BEFORE, _AFTER = "WITH _edit AS (", ") SELECT 1"


@dataclass(frozen=True)
class RowEdit:
    """A DELETE, an UPDATE or an INSERT."""

    action: str
    tree: Tree

    @property
    def path(self) -> list[str]:
        """The name of its table, after those of any database and schema."""
        return self._target(self.tree)["qualified_name"]["path"]

    @property
    def assigned(self) -> list[str]:
        """The columns that an UPDATE sets."""
        return [name.lower() for name in self.tree.get("set_info", {}).get("columns", ())]

    def aimed_at(self, path: Sequence[str]) -> str:
        """The same statement on another table."""
        tree = json.loads(json.dumps(self.tree))
        target = self._target(tree)
        for key in ("schema", "catalog", "schema_name", "catalog_name"):
            target.pop(key, None)
        target |= {"qualified_name": {"path": list(path)}, "table" if target is tree else "table_name": path[-1]}
        whole = _parsed(f"{_BEFORE}SELECT 1{_AFTER}")
        whole["cte_map"]["map"][0]["value"]["query_node"] = tree
        return _text(whole).removeprefix(_BEFORE).removesuffix(_AFTER)

    def as_query(self, view: str, columns: Sequence[str]) -> str:
        """The `columns` of the rows that it changes, with `view` for its table. `_new_NAME` is what it sets NAME to."""
        alias = quoted(self.tree["table"].get("alias") or self.path[-1])
        query = _parsed(f"SELECT {', '.join(f'{alias}.{name}' for name in columns)} FROM {view} AS {alias}")
        setting = self.tree.get("set_info", {})
        for name, value in zip(self.assigned, setting.get("expressions", ()), strict=True):
            given = _parsed("SELECT NULL")["select_list"][0] if value["class"] == "DEFAULT" else value
            query["select_list"].append(given | {"alias": f"_new_{name}"})
        for joined in filter(None, [*self.tree.get("using_clauses", ()), self.tree.get("from_table")]):
            query["from_table"] = _parsed("FROM a, b")["from_table"] | {"left": query["from_table"], "right": joined}
        if condition := (setting or self.tree).get("condition"):
            query["where_clause"] = condition
        return _text(query | {"cte_map": self.tree["cte_map"]})

    def _target(self, tree: Tree) -> Tree:
        return tree if self.action == "insert" else tree["table"]


@dataclass(frozen=True)
class TableEdit:
    """A CREATE TABLE, an ALTER TABLE or a DROP TABLE."""

    action: str
    path: list[str]
    head: str  # the words before the table's name
    tail: str  # the text after it

    def aimed_at(self, path: Sequence[str]) -> str:
        return f"{self.head} {'.'.join(map(quoted, path))} {self.tail}"


def edit_in(statement: duckdb.Statement) -> RowEdit | TableEdit | None:
    """None for a statement of any other kind."""
    words = statements.words_of(statement.query)
    verb = next((word for word in _outermost(words) if word in ("insert", "merge")), None)
    if statement.type == StatementType.MERGE_INTO:
        raise SpecdbError("--write does not take MERGE INTO. Write it as an UPDATE ... FROM and an INSERT.")
    if statement.type == StatementType.MULTI and verb:
        raise SpecdbError("an INSERT cannot hold a PIVOT without IN. Make a table of it first, with CREATE TEMP TABLE.")
    if statement.type in ROW_ACTIONS:
        statements.refuse_hidden_writes(_without_verb(words))
        return _row_edit(statement)
    for head in _TABLE_HEADS:
        if words[: len(head.split())] == head.split():
            statements.refuse_hidden_writes(words)
            return _table_edit(statement.query, head, words)
    return None


def _row_edit(statement: duckdb.Statement) -> RowEdit:
    data, words = statement.query.encode(), statements.words_of(statement.query)
    starts = [*_starts(statement.query), len(data)]
    end = starts[words.index(";")] if ";" in words else len(data)
    tree = _parsed(f"{_BEFORE}{data[:end].decode()}\n{_AFTER}")["cte_map"]["map"][0]["value"]["query_node"]
    if tree.get("returning_list"):
        raise SpecdbError("--write does not take RETURNING. Put a query after the statement.")
    if tree.get("on_conflict_info"):
        fix = "Of two spectra of an ion, the better is kept as the consensus and the other as a replicate."
        raise SpecdbError(f"a library's tables have no keys, so leave out OR REPLACE, OR IGNORE or ON CONFLICT. {fix}")
    return RowEdit(ROW_ACTIONS[statement.type], tree)


def _table_edit(sql: str, head: str, words: list[str]) -> TableEdit:
    data = sql.encode()
    starts = [*_starts(sql), len(data)]
    first = last = len(head.split())
    while words[last + 1 : last + 2] == ["."]:
        last += 2
    name, tail = data[starts[first] : starts[last + 1]].decode(), data[starts[last + 1] :].decode()
    return TableEdit(words[0], _parsed(f"FROM {name}")["from_table"]["qualified_name"]["path"], head, tail)


def _starts(sql: str) -> list[int]:
    """Where each word starts, in bytes."""
    return [start for start, kind in duckdb.tokenize(sql) if kind != duckdb.token_type.comment]


def _outermost(words: list[str]) -> list[str]:
    """The same words, with those inside brackets made empty."""
    depth, outer = 0, []
    for word in words:
        depth += (word == "(") - (word == ")")
        outer.append("" if depth else word)
    return outer


def _without_verb(words: list[str]) -> list[str]:
    verb = next(place for place, word in enumerate(_outermost(words)) if word in statements.WRITES)
    return [*words[:verb], "", *words[verb + 1 :]]


def _parsed(query: str) -> Tree:
    found = json.loads(_value(f"json_serialize_sql({literal(query)}, skip_default := true)"))
    if found["error"]:
        raise SpecdbError(f"cannot read the statement: {found['error_message']}")
    return found["statements"][0]["node"]


def _text(query: Tree) -> str:
    return _value(f"json_deserialize_sql({literal(json.dumps({'statements': [{'node': query}]}))})")


def _value(expression: str) -> str:
    with engine.shared().cursor() as cursor:
        return cursor.sql(f"SELECT {expression}").fetchall()[0][0]
