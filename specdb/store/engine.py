"""DuckDB connections that keep to the process's budget and fetch nothing."""

import atexit
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path

import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError, input_error
from specdb.system import resources

_RESCUE = "Run `specdb check` on the library; with --rescue it saves the rest."
# Segments are local and never change: keep their footers, but neither fetch ahead nor hold their bytes in memory.
_SETTINGS = """SET GLOBAL parquet_metadata_cache = true; SET GLOBAL disable_parquet_prefetching = true;
    SET GLOBAL enable_external_file_cache = false; SET enable_progress_bar = false"""
_guard = threading.Lock()


class DamageError(SpecdbError):
    """Stored bytes are not what was written."""

    finding = ""  # the place and the cause, without the advice


# How the messages start that have no type of their own. In the middle of a stream, Arrow makes an OSError of any error.
_UNTYPED: dict[str, type[BaseException]] = {
    "Corrupt database file": DamageError,
    "IO Error: Corrupt database file": DamageError,
    "IO Error: Could not read enough bytes": DamageError,
    "Out of Memory Error": duckdb.OutOfMemoryException,
    "Query interrupted": KeyboardInterrupt,
}


def damaged(path: Path, cause: str) -> DamageError:
    error = DamageError(*input_error(path, f"the library is damaged: {cause}", fix=_RESCUE).args)
    error.finding = f"{path}: {cause}"
    return error


def connect(*, default_memory: int | None = None) -> duckdb.DuckDBPyConnection:
    """A new database in memory. `default_memory` stands in for the process's budget, if it has none."""
    config: dict[str, str | bool | int | float | list[str]] = {
        "threads": resources.threads(),
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
        "temp_directory": _spill_folder(),
    }
    if budget := resources.memory() or default_memory:
        config["memory_limit"] = f"{budget // 2}B"  # the other half is for the Arrow batches that go in and out
    connection = duckdb.connect(config=config)
    connection.execute(_SETTINGS)
    return connection


def shared() -> duckdb.DuckDBPyConnection:
    """The database that all of this process's folders are queried in. Starting one takes longer than most queries."""
    with _guard:
        return _shared(os.getpid(), resources.threads(), resources.memory())


@lru_cache(maxsize=4)
def _shared(*settings: int | None) -> duckdb.DuckDBPyConnection:
    return connect()


class Catalog:
    """A private name space for views in a database, for as long as this object lives."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self._database = database
        self._name = f"_{uuid.uuid4().hex}"
        owner = database.cursor()
        owner.execute(f"ATTACH ':memory:' AS {self._name}")
        weakref.finalize(self, _detach, owner, self._name).atexit = False

    def cursor(self) -> duckdb.DuckDBPyConnection:
        return self._database.cursor().execute(f"USE {self._name}")


def _detach(owner: duckdb.DuckDBPyConnection, name: str) -> None:
    with suppress(duckdb.Error), owner:  # the database may be closed already
        owner.execute(f"DETACH {name}")


def _spill_folder() -> str:
    """DuckDB makes this folder if it has to spill, and removes it. It lets everyone read it, so it lies in ours."""
    try:
        folder = _private_folder(os.getpid())
        if not folder.is_dir():  # a cleaner of old temporary files has been by
            _private_folder.cache_clear()
            folder = _private_folder(os.getpid())
    except OSError:  # every disk is full or read-only, and what fits in memory can still be asked
        return ""
    return str(folder / uuid.uuid4().hex)


@cache
def _private_folder(process: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="specdb-"))

    @atexit.register
    def remove() -> None:
        if os.getpid() == process:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def literal(text: str | Path) -> str:
    """Text as an SQL string, for the places that take no parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def quoted(name: str) -> str:
    """A name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def kind_of(error: BaseException) -> type[BaseException]:
    """The type of an error from DuckDB, or the one that it stands for where DuckDB gives nothing but words."""
    if type(error) in (OSError, RuntimeError, duckdb.Error, duckdb.IOException):
        return next((kind for words, kind in _UNTYPED.items() if str(error).startswith(words)), type(error))
    return type(error)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Word DuckDB's failures to read a library as our own. Errors in the SQL itself pass through."""
    try:
        yield
    except (duckdb.Error, OSError) as error:
        if kind_of(error) is DamageError:
            raise damaged(path, first_line(error)) from error
        if kind_of(error) is duckdb.OutOfMemoryException:
            raise SpecdbError("out of memory. Try a higher --memory, or fewer --threads.") from error
        raise


def insert(connection: duckdb.DuckDBPyConnection, table: str, rows: pa.Table) -> None:
    """Not through `register`: a transaction keeps all that was registered in it alive until it ends."""
    connection.from_arrow(rows).insert_into(table)
