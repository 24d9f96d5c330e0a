"""A read-only session: the library, what the user has attached to it, and no other file."""

import re
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.formats.safe_text import printable
from specdb.query import functions, statements
from specdb.query.attaching import Attachments
from specdb.query.temporaries import Kept, Temporaries
from specdb.results.result import SearchResult
from specdb.store import engine
from specdb.store.store import Store
from specdb.system.progress import log

Parameters = Sequence[Any] | Mapping[str, Any] | None

_BATCH_ROWS = 8192
_NOTHING = pa.schema([])


class QueryError(SpecdbError):
    """The fault lies in the SQL."""


class Session:
    """Each call has a cursor of its own, so threads may share a session.

    Temporary objects last as long as a cursor, or, given `kept`, as long as that. A search's `result` takes the place
    of the library, whose store is then an empty one. A session with `only` some tables has no views and macros of ours,
    and starts much sooner.
    """

    def __init__(
        self,
        store: Store,
        attach: Mapping[str, Any] | None = None,
        *,
        warn: bool = True,
        kept: dict[str, Kept] | None = None,
        result: SearchResult | None = None,
        only: Sequence[str] | None = None,
    ) -> None:
        self._kept = kept
        self._attachments = Attachments(attach or {}, store, result)
        self._connection = store.connect(self._attachments.readable, only)
        self.snapshot = store.snapshot
        self._raised = functions.register(self._connection, self.snapshot) if only is None else deque()
        with self.worded():
            self._attachments.mount(self._connection, self._raised)
        if not warn:
            return
        if stale := " and ".join(sorted(store.stale(), reverse=True)):
            log.warning("%s: its %s are stale. `specdb info` says how to refresh them.", store.path, stale)
        store.warn_if_unfinished()

    def close(self) -> None:
        self._connection.close()
        self._attachments.close()

    def cursor(self) -> duckdb.DuckDBPyConnection:
        with self.worded():
            return self._connection.cursor()

    def temporaries(self, cursor: duckdb.DuckDBPyConnection, *, are_kept: bool = True) -> Temporaries:
        return Temporaries(cursor, self._kept if are_kept else None, self._attachments.names)

    @contextmanager
    def stream(
        self,
        sql: str,
        parameters: Parameters = None,
        seconds: float | None = None,
        cursor: duckdb.DuckDBPyConnection | None = None,
        *,
        whole: bool = False,
    ) -> Iterator[pa.RecordBatchReader]:
        """Run the statements, and give the rows of the last. The time limit covers the reading too.

        `whole` is for a caller that keeps every row: the query then starts sooner, but all its rows are held at once.
        """
        own = cursor or self.cursor()
        done, late = threading.Event(), threading.Event()
        watcher = threading.Thread(target=_stop_after, args=(own, seconds, done, late), daemon=True)
        if seconds is not None:
            watcher.start()
        try:
            with self.worded():
                temporaries = self.temporaries(own, are_kept=cursor is None)
                reader = run(own, temporaries, sql, parameters, whole)
            with reader:
                yield pa.RecordBatchReader.from_batches(reader.schema, self._batches(reader))
        except SpecdbError as error:
            if late.is_set():
                raise SpecdbError(f"the query was stopped after {seconds:g} seconds. Ask for less.") from error
            raise
        finally:
            done.set()
            if seconds is not None:
                watcher.join()
            if cursor is None:
                own.close()
            else:
                cursor.abort()  # rows that were not read would block its next statement

    def page(
        self, sql: str, parameters: Parameters = None, offset: int = 0, rows: int = 100, seconds: float | None = 10
    ) -> tuple[pa.Table, bool]:
        """Some of the rows, and whether more follow."""
        kept, seen = [], 0
        with self.stream(sql, parameters, seconds) as reader:
            for batch in reader:
                if seen + len(batch) > offset:
                    kept.append(batch[max(offset - seen, 0) :])
                if (seen := seen + len(batch)) > offset + rows:
                    break
            return pa.Table.from_batches(kept, reader.schema)[:rows], seen > offset + rows

    def _batches(self, reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
        with self.worded():
            yield from reader

    @contextmanager
    def worded(self) -> Iterator[None]:
        """Inside, DuckDB's errors become ours."""
        try:
            with engine.reading(self.snapshot.path):
                yield
        except duckdb.PermissionException as error:
            fix = "Name the file with --attach NAME=PATH, and query NAME."
            raise SpecdbError(f"SQL reads no file by itself. {fix}") from error
        except duckdb.ConnectionException as error:
            raise SpecdbError("the library has been closed. Open it again.") from error
        except (duckdb.Error, pa.ArrowException, OSError) as error:  # Arrow's, for what fails in mid-stream
            # DuckDB passes on only the words of what our functions raise, and threads may share the session.
            own = (raised for raised in reversed(self._raised.copy()) if raised in str(error))
            raise QueryError(next(own, None) or _one_line(error)) from error
        except RuntimeError as error:
            if engine.kind_of(error) is KeyboardInterrupt:
                raise KeyboardInterrupt from None
            raise


def run(
    cursor: duckdb.DuckDBPyConnection, temporaries: Temporaries, sql: str, parameters: Parameters, whole: bool
) -> pa.RecordBatchReader:
    """Run statements that only read, and give the rows of the last."""
    _require_text(sql)
    found = with_values(statements.checked(cursor, sql), parameters)
    temporaries.restore([statement for statement, _ in found])
    for place, (statement, own) in enumerate(found, 1):
        if named := statements.temporary_in(statement):
            temporaries.change(statement, named, own or None)
            continue
        if place == len(found) and statement.type not in (duckdb.StatementType.CREATE, duckdb.StatementType.SET):
            if not whole:
                rows = cursor.sql(statement.query, params=own or None)
                if rows is None:
                    break
                return rows.to_arrow_reader(_BATCH_ROWS)
            # DuckDB advises `sql` here too, but that plans a query twice, which costs a lookup more than a copy.
            warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
            return cursor.execute(statement.query, own).to_arrow_reader(_BATCH_ROWS)
        cursor.sql(statement.query, params=own or None)
    return pa.RecordBatchReader.from_batches(_NOTHING, [])


def statements_in(sql: str) -> list[duckdb.Statement]:
    """Parsed, and not checked."""
    _require_text(sql)
    try:
        with engine.shared().cursor() as cursor:
            found = cursor.extract_statements(sql)
    except duckdb.Error as error:
        raise QueryError(_one_line(error)) from error
    if not found:
        raise SpecdbError("the query is empty.")
    return found


def _require_text(sql: str) -> None:
    if "\0" in sql or re.search("[\ud800-\udfff]", sql):
        raise SpecdbError("the query holds bytes that are not UTF-8 text.")


def with_values(
    found: Sequence[duckdb.Statement], parameters: Parameters
) -> list[tuple[duckdb.Statement, dict[str, Any]]]:
    """Each statement with the values of its own parameters."""
    if isinstance(parameters, str):
        raise SpecdbError("give the parameters as a list or a dict.")
    given = () if parameters is None else parameters
    values = given if isinstance(given, Mapping) else {str(place): value for place, value in enumerate(given, 1)}
    values = {name.lower(): _plain(value) for name, value in values.items()}
    named = [(s, {name.lower() for name in s.named_parameters}) for s in found]
    needed = set().union(*(names for _, names in named))
    if lacking := needed - values.keys():
        raise SpecdbError(f"the query needs a value for ${min(lacking)}. Give it with --param {min(lacking)}=VALUE.")
    if unused := values.keys() - needed:
        raise SpecdbError(f"the query has no parameter ${min(unused)}.")
    return [(statement, {name: values[name] for name in names}) for statement, names in named]


def _plain(value: Any) -> Any:
    """DuckDB takes none of NumPy's integers, which is what a data frame's cells are."""
    return value.tolist() if isinstance(value, np.number | np.bool_ | np.ndarray) else value


def _stop_after(
    cursor: duckdb.DuckDBPyConnection, seconds: float, done: threading.Event, late: threading.Event
) -> None:
    """An interrupt that falls between two statements is lost, so it is repeated."""
    while not done.wait(0.05 if late.is_set() else seconds):
        late.set()
        cursor.interrupt()


def _one_line(error: Exception) -> str:
    """DuckDB's message without its picture of the query."""
    cause, *place = re.split(r"\n\s*LINE (\d+):", str(error))
    text = printable(" ".join(cause.removeprefix("Invalid Input Error: ").split())[:1000])
    return f"line {place[0]}: {text}" if place and isinstance(error, duckdb.ParserException) else text
