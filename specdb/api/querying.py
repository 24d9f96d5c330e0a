"""Asking a library, or a search's results, in SQL."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, overload
from weakref import WeakSet

from specdb.api.base import LibraryBase
from specdb.errors import SpecdbError, check_choice, input_error
from specdb.system import atomic
from specdb.system.paths import StrPath

if TYPE_CHECKING:
    import duckdb
    import pandas as pd
    import polars as pl
    import pyarrow as pa

    from specdb.query.session import Session
    from specdb.results.result import SearchResult

FORMATS = ("table", "csv", "tsv", "json", "parquet")

Parameters = Sequence[Any] | Mapping[str, Any] | None
Attach = Mapping[str, Any] | None

# Weak, since a connection keeps the files of its snapshot from being freed.
_REGISTERED: "WeakSet[duckdb.DuckDBPyConnection]" = WeakSet()


class QueryResult:
    """The rows of a query. They stay valid after the library is closed or changed."""

    def __init__(self, table: "pa.Table") -> None:
        self._table = table

    def arrow(self) -> "pa.Table":
        return self._table

    def pandas(self) -> "pd.DataFrame":
        _require("pandas")
        return self._table.to_pandas()

    def polars(self) -> "pl.DataFrame":
        _require("polars")
        import polars as pl

        return pl.DataFrame(self._table)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.__arrow_c_stream__(requested_schema)

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        from specdb.query.output import table_chunks

        return b"".join(table_chunks(self._table[:10].to_reader())).decode() + f"Rows: {len(self):,}"


class Querying(LibraryBase):
    _result: "SearchResult | None" = None  # what is queried in place of a library

    @overload
    def sql(
        self, query: str, parameters: Parameters = None, *, attach: Attach = None, write: bool = False
    ) -> QueryResult: ...

    @overload
    def sql(
        self,
        query: str,
        parameters: Parameters = None,
        *,
        attach: Attach = None,
        out: StrPath | BinaryIO,
        format: str | None = None,
        force: bool = False,
        write: bool = False,
    ) -> None: ...

    def sql(
        self,
        query: str,
        parameters: Parameters = None,
        *,
        attach: Attach = None,
        out: StrPath | BinaryIO | None = None,
        format: str | None = None,
        force: bool = False,
        write: bool = False,
    ) -> QueryResult | None:
        """Run SQL, and return the rows of its last statement. `parameters` fill `?` or `$name`.

        The query reads no file. `attach` gives names to what it may read beside the library: a run, a search result, a
        FASTA file, a table (a file, or Arrow, pandas or Polars) or another library. With `out`, a path or a binary
        file, the rows are written there as they come, as a `table` or as `csv`, `tsv`, `json` or `parquet`; a path's
        suffix tells which. Temporary tables, views and macros last until the library is closed.

        It is read-only unless `write`. Then it also takes DELETE, UPDATE and INSERT on consensus_spectra and
        replicate_spectra, and makes, edits and drops tables of your own. All of its statements are one write, which
        `undo` takes back. Unless the last is a query, it returns the `action`, `table` and `rows` of each that writes.
        """
        from specdb.query import attaching, output

        check_choice("format", format, FORMATS)
        if isinstance(out, str | PathLike):
            format = format or output.format_of(Path(out))
            inputs = [*self._own_files(Path(out)), *attaching.files_of(by_path(attach).values())]
            with atomic.protecting(inputs), atomic.output(Path(out), force=force) as staged, staged.open("wb") as file:
                return self.sql(query, parameters, attach=attach, out=file, format=format, write=write)
        self._store.warn_if_unfilled(query)
        with ExitStack() as stack:
            if write:
                reader = self._edit(query, parameters, by_path(attach)).to_reader()
            else:
                session = stack.enter_context(self._session(attach))
                reader = stack.enter_context(session.stream(query, parameters, whole=out is None))
            if out is None:
                return QueryResult(reader.read_all())
            output.write(reader, out, format or "table")
        return None

    def _edit(self, query: str, parameters: Parameters, attach: Mapping[str, Any]) -> "pa.Table":
        from specdb.query import editing

        if self._result is not None:
            raise input_error(self.path, "a search's results cannot be edited", fix="Name a library, or drop --write.")
        with self._store.write("sql", editing.as_history(query, parameters, attach)) as tx:
            return editing.edit(self._store, tx, query, parameters, attach)

    def _own_files(self, out: Path) -> Iterable[Path]:
        """What the output must not replace."""
        if atomic.real(out).is_relative_to(self.path.resolve()):
            raise input_error(out, "it is part of the library", fix="Write the rows somewhere else.")
        return self._store.container.own_paths()

    def _shell(self, attach: Attach, format: str | None) -> None:
        """Read statements from the terminal and print their rows, under the rules of `sql`."""
        from specdb.query.shell import run_shell

        check_choice("format for the shell", format, FORMATS[:-1])
        with self._session(attach) as session:
            run_shell(session, format or "table")

    def schema(self, *, name: str | None = None) -> str:
        """The tables, columns and macros with their comments, as Markdown; or just the one of this `name`."""
        from specdb.query.reference import reference

        return reference(name)

    @property
    def connection(self) -> "duckdb.DuckDBPyConnection":
        """A DuckDB connection with every table, macro and function. Unlike `sql`, it may read and write files.

        It shows the library as it was when asked for. After a write, ask again.
        """
        from specdb.query import functions

        if (connection := self._store.connection) not in _REGISTERED:
            functions.register(connection, self._store.snapshot)
            _REGISTERED.add(connection)
        return connection

    @contextmanager
    def _session(self, attach: Attach) -> Iterator["Session"]:
        """One without attachments is kept, with the models that it has trained, until the library changes."""
        from specdb.query.session import Session

        start = partial(Session, self._store, kept=self._store.temporaries, result=self._result)
        if attach:
            with closing(start(by_path(attach))) as session:
                yield session
            return
        if self._store.session is None:
            self._store.session = start()
        yield self._store.session


def query_results(
    results: "StrPath | SearchResult",
    query: str,
    parameters: Parameters = None,
    *,
    attach: Attach = None,
    out: StrPath | BinaryIO | None = None,
    format: str | None = None,
    force: bool = False,
) -> QueryResult | None:
    """Run read-only SQL on a search's output folder or a `SearchResult`, with no library.

    The tables are `psms`, `peptides`, `proteins`, `spectra` and, after an open search, `mass_shifts`. The other
    arguments are those of `Library.sql`.
    """
    with closing(ResultQuerying(results)) as asked:
        if out is None:
            return asked.sql(query, parameters, attach=attach)
        return asked.sql(query, parameters, attach=attach, out=out, format=format, force=force)


class ResultQuerying(Querying):
    """A search's tables in the place of a library's."""

    def __init__(self, results: "StrPath | SearchResult") -> None:
        from specdb.results.result import SearchResult
        from specdb.store.folder import Folder
        from specdb.store.store import Store

        self._given = results
        self._result = results if isinstance(results, SearchResult) else SearchResult.load(results)
        super().__init__(Store(Folder(Path("results" if isinstance(results, SearchResult) else results))))

    def close(self) -> None:
        self._store.close()

    def _own_files(self, out: Path) -> Iterable[Path]:
        from specdb.query.attaching import files_of

        return files_of([self._given])


def holds_only_results(path: Path) -> bool:
    from specdb.query.attaching import is_result
    from specdb.store.folder import MANIFEST

    return is_result(path) and not (path / MANIFEST).exists()


def by_path(attach: Attach) -> dict[str, Any]:
    """Attachments, with each `Library` as its path."""
    return {name: thing.path if isinstance(thing, LibraryBase) else thing for name, thing in (attach or {}).items()}


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise SpecdbError(f"{package} is not installed. Run `pip install {package}`, or use .arrow().")
