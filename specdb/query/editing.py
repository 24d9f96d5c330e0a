"""SQL that writes. Each statement runs in a confined session, and only the rows that it gives reach the library."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.query import attaching, statements
from specdb.query.edits import ROW_ACTIONS, RowEdit, TableEdit, edit_in
from specdb.query.own_tables import OwnTables
from specdb.query.session import Parameters, Session, run, statements_in, with_values
from specdb.results.result import SearchResult
from specdb.store import engine, user_tables
from specdb.store.schema import MEASURED
from specdb.store.snapshot import PLACE
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.store.user_tables import USER_TABLES
from specdb.system.progress import log
from specdb.workflow import editing
from specdb.workflow.deriving import derive
from specdb.workflow.edited_rows import check_assigned

COUNTS = pa.schema({"action": pa.string(), "table": pa.string(), "rows": pa.int64()})

_ROWS = 8192
_QUERIES = {duckdb.StatementType.SELECT, duckdb.StatementType.MULTI, duckdb.StatementType.EXPLAIN}
_TAKEN = "DELETE, UPDATE and INSERT; CREATE, ALTER and DROP TABLE; queries, CREATE TEMP and SET VARIABLE"
_PREDICTIONS = "Predictions come from `specdb predict`; `specdb subset` or `specdb remove` takes some out."
_PROTEINS = "Proteins come from FASTA files: add one with `specdb proteins`, or take one out with `specdb remove`."
_WAYS_OUT = {
    **dict.fromkeys(("predicted_spectra", "stored_predictions", "confidence_scores"), _PREDICTIONS),
    **dict.fromkeys(("decoy_spectra", "stored_decoys"), "Decoys follow their targets; `specdb decoys` makes them."),
    **dict.fromkeys(("proteins", "peptides", "peptide_proteins"), _PROTEINS),
    "hybrid_library": "Its measured rows are those of consensus_spectra, so edit that.",
    "sources": "Take a source out with `specdb remove`.",
    "metadata": "Set it with `specdb describe`.",
    "alignments": "Fit the maps again with `specdb align`.",
    "models": "Models come from `specdb predict`.",
    "history": "It records each write; `specdb undo` takes the last one back.",
}
_EDITABLE = "Edit consensus_spectra, replicate_spectra or a table of your own."


def edit(store: Store, tx: Transaction, sql: str, parameters: Parameters, attach: Mapping[str, Any]) -> pa.Table:
    """Run the statements, each on what those before it have left.

    Return the rows of the last if that is a query, or else a row of `COUNTS` for each statement that writes.
    """
    found = statements_in(sql)
    script = _Script(store, tx, attach, only=_tables_that_suffice(store, found, attach))
    try:
        answer = None
        for number, (statement, values) in enumerate(with_values(found, parameters), 1):
            try:
                answer = script.run(statement, values or None)
            except engine.DamageError:
                raise
            except SpecdbError as error:
                place = f"statement {number}: " * (len(found) > 1)
                raise SpecdbError(f"{place}{str(error).rstrip('.')}. Nothing was changed.") from error
        script.save()
    finally:
        script.close()
    if script.counts and not tx.changed:
        log.info("Nothing has changed, so this is no write, and `undo` would take back the one before.")
    return pa.Table.from_pylist(script.counts, COUNTS) if answer is None else answer


def _tables_that_suffice(store: Store, found: list[duckdb.Statement], attach: Mapping[str, Any]) -> list[str] | None:
    """None where the SQL may need a view or a macro. Defining those would take longer than a small edit does."""
    known, sql = store.snapshot.schema, "\n".join(statement.query for statement in found)
    is_plain = all(statement.type in ROW_ACTIONS for statement in found) and known.names_only_tables(sql)
    return known.needed_by(sql) if is_plain and not attach and not store.temporaries else None


def as_history(sql: str, parameters: Parameters, attach: Mapping[str, Any]) -> dict[str, Any]:
    """What `history` keeps of a call. Of an attached file that is only the name."""
    values = parameters.tolist() if isinstance(parameters, np.ndarray) else parameters
    files = {name: Path(thing).name if isinstance(thing, str | PathLike) else "table" for name, thing in attach.items()}
    return {"sql": sql, "parameters": values, "attach": files}


class _Script:
    """A session sees one state of the spectra, so another takes its place after each statement that changes them."""

    def __init__(self, store: Store, tx: Transaction, attach: Mapping[str, Any], only: list[str] | None) -> None:
        self.counts: list[dict[str, Any]] = []
        self._store, self._tx, self._only = store, tx, only
        # A stream of Arrow batches can be read only once.
        self._attach = {
            name: thing if isinstance(thing, str | PathLike | SearchResult) else attaching.as_table(name, thing)
            for name, thing in attach.items()
        }
        self._hidden = {name.lower() for name in attach}
        self._variables: list[tuple[str, str | None, str]] = []
        self._session: Session | None = None

    @property
    def session(self) -> Session:
        if self._session is None:
            state = self._store.at(self._tx.state.branch())
            self._session = Session(state, self._attach, warn=False, kept=self._store.temporaries, only=self._only)
            self._own = OwnTables(self._session, self._hidden)
        return self._session

    @contextmanager
    def cursor(self) -> Iterator[duckdb.DuckDBPyConnection]:
        with self.session.cursor() as cursor:
            for name, text, kind in self._variables:
                value = "NULL" if text is None else f"{engine.literal(text)}::{kind}"
                cursor.execute(f"SET VARIABLE {engine.quoted(name)} = {value}")
            yield cursor

    def save(self) -> None:
        if self._session:
            self._own.save(self._tx)

    def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None

    def run(self, statement: duckdb.Statement, values: Mapping[str, Any] | None) -> pa.Table | None:
        """The rows of a query, or None for any other statement."""
        found = edit_in(statement)
        if found is None or (found.action == "drop" and self._is_temporary(found.path)):
            return self._read(statement, values)
        table = self._measured_table(found)
        with self.cursor() as cursor:
            with self.session.worded():
                self.session.temporaries(cursor).restore([statement])
            if table and isinstance(found, RowEdit):
                count = _SpectrumEdit(self._tx, self.session, cursor, table).run(found, statement.query, values)
            else:
                count = self._own.run(cursor, found, values)
        self.counts.append({"action": found.action, "table": table or found.path[-1], "rows": count})
        if self._tx.state.parts != self.session.snapshot.parts:
            self.save()
            self.close()
            derive(self._tx)
        return None

    def _read(self, statement: duckdb.Statement, values: Mapping[str, Any] | None) -> pa.Table | None:
        words = statements.words_of(statement.query)
        named = statements.temporary_in(statement)
        if statement.type == duckdb.StatementType.TRANSACTION and words[0] in ("begin", "start", "commit", "end"):
            return None  # the whole script is one transaction already
        if not (statement.type in _QUERIES or named or words[1:2] == ["variable"]):
            what = " ".join(words[:2]).upper().rstrip("; ")[:40]
            raise SpecdbError(f"--write cannot run this {what}. It takes {_TAKEN}.")
        with self.cursor() as cursor, self.session.worded():
            rows = run(cursor, self.session.temporaries(cursor), statement.query, values, whole=True).read_all()
            if statement.type == duckdb.StatementType.SET:
                self._variables = cursor.execute("SELECT name, value, type FROM duckdb_variables()").fetchall()
        if named and not named.is_dropped and (named.name in self._hidden or not self._is_temporary([named.name])):
            raise SpecdbError(f'the name "{named.name}" is taken. Give the temporary {named.kind} another.')
        return rows if statement.type in _QUERIES and not named else None

    def _is_temporary(self, path: list[str]) -> bool:
        kept = {each.name for each in self._store.temporaries.values()}
        return path[0].lower() == "temp" if len(path) > 1 else path[0].lower() in kept

    def _measured_table(self, found: RowEdit | TableEdit) -> str | None:
        """The table of spectra that a statement is aimed at, or None for a user's table. Any other is refused."""
        *schemas, name = (part.lower() for part in found.path)
        shown = ".".join(found.path)
        if schemas == [USER_TABLES]:
            return None
        if found.action != "create" and self._is_temporary(found.path):
            fix = f"Make it again with CREATE TEMP TABLE. A table of the library is also called {USER_TABLES}.{name}."
            raise SpecdbError(f'"{shown}" is temporary, and cannot be edited. {fix}')
        if schemas not in ([], ["main"], ["memory"], ["memory", "main"]):
            raise SpecdbError(f'"{shown}" is not a table of this library, and nothing else is written. {_EDITABLE}')
        if not user_tables.is_reserved(name):
            return None
        if found.action == "create":
            raise SpecdbError(f'the name "{shown}" is reserved for specdb. Give your table another.')
        if name in MEASURED and isinstance(found, RowEdit):
            return name
        if name in MEASURED:
            raise SpecdbError(f"{name} keeps its columns. Put notes into its `attributes`, or in a table of your own.")
        raise SpecdbError(f"{shown} cannot be edited. {_WAYS_OUT.get(name, _EDITABLE)}")


class _SpectrumEdit:
    """One statement on measured spectra. Its rows gather in a table of the session, which may spill to disk."""

    def __init__(self, tx: Transaction, session: Session, cursor: duckdb.DuckDBPyConnection, table: str) -> None:
        self._tx, self._session, self._cursor, self._table = tx, session, cursor, table
        self._types = dict(tx.base.schema.column_types[table])

    def run(self, found: RowEdit, sql: str, values: Mapping[str, Any] | None) -> int:
        """Return how many rows the statement named."""
        if found.action == "insert":
            return self._insert(found, sql, values)
        with self._session.worded():
            numbered = self._session.snapshot.relation(self._cursor, self._table, numbered=True)
            self._cursor.execute(f"CREATE TEMP VIEW _numbered AS {numbered}")
        return self._update(found, values) if found.action == "update" else self._delete(found, values)

    def _delete(self, found: RowEdit, values: Mapping[str, Any] | None) -> int:
        rows = self._query(f"SELECT DISTINCT * FROM ({found.as_query('_numbered', PLACE)})", values)
        editing.delete(self._tx, self._table, rows)
        return len(rows)

    def _update(self, found: RowEdit, values: Mapping[str, Any] | None) -> int:
        names = found.assigned
        check_assigned(self._table, names, list(self._types))
        new = ", ".join(f"CAST(_new_{name} AS {self._types[name]}) AS _value_{name}" for name in names)
        differs = " OR ".join(f"{name} IS DISTINCT FROM _value_{name}" for name in names)
        query = found.as_query("_numbered", [*PLACE, *names])
        place, distinct = ", ".join(PLACE), "DISTINCT" * bool(found.tree.get("from_table"))
        changes = f"SELECT {distinct} {place}, {new}, {differs} AS _differs FROM ({query})"
        self._execute(f"CREATE TEMP TABLE _changes AS {changes}", values)
        twice = self._query(f"SELECT {place} FROM _changes GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL")
        if len(twice):
            example = self._tx.state.take(self._table, twice[:1]).to_pylist()[0]
            cause = f"{len(twice):,} spectra would get two different values, such as {example['peptide']}"
            raise SpecdbError(f"{cause}/{example['charge']}. Have each match one row of FROM.")
        changed = f"FROM _changes WHERE _differs ORDER BY {place}"
        columns = ", ".join(f"_value_{name} AS {name}" for name in names)
        places = self._query(f"SELECT {place} {changed}")
        editing.update(self._tx, self._table, places, self._batches(f"SELECT {place}, {columns} {changed}"))
        return self._execute("SELECT count(*) FROM _changes")[0][0]

    def _insert(self, found: RowEdit, sql: str, values: Mapping[str, Any] | None) -> int:
        staged = f"_inserted.{self._table}"  # under its own name, which DuckDB's messages give
        self._execute("CREATE SCHEMA IF NOT EXISTS _inserted")
        self._execute(f"CREATE OR REPLACE TABLE {staged} ({', '.join(map(' '.join, self._types.items()))})")
        count = self._execute(found.aimed_at(staged.split(".")), values)[0][0]
        if count:
            digest = self._execute(f"SELECT sum(hash(t))::VARCHAR FROM {staged} t")[0][0]
            editing.insert(self._tx, self._table, self._batches(f"FROM {staged}"), sql.strip(), digest)
        return count

    def _query(self, sql: str, values: Mapping[str, Any] | None = None) -> pa.Table:
        with self._session.worded():
            return self._cursor.sql(sql, params=values).to_arrow_table()

    def _execute(self, sql: str, values: Mapping[str, Any] | None = None) -> list[tuple[Any, ...]]:
        with self._session.worded():
            return self._cursor.execute(sql, values).fetchall()

    def _batches(self, sql: str) -> Iterator[pa.Table]:
        with self._session.worded():
            yield from map(pa.table, self._cursor.sql(sql).to_arrow_reader(_ROWS))
