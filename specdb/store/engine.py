"""DuckDB connections that keep to the process's budget and fetch nothing."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa

from specdb import resources
from specdb.errors import SpecdbError, input_error

_RESCUE = "Run `specdb check` on the library; with --rescue it saves the rest."


class DamageError(SpecdbError):
    """Stored bytes are not what was written."""

    finding = ""  # the place and the cause, without the advice


def damaged(path: Path, cause: str) -> DamageError:
    error = DamageError(*input_error(path, f"the library is damaged: {cause}", fix=_RESCUE).args)
    error.finding = f"{path}: {cause}"
    return error


def connect() -> duckdb.DuckDBPyConnection:
    """A new database in memory."""
    config: dict[str, str | bool | int | float | list[str]] = {
        "threads": resources.threads(),
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
        # DuckDB makes this folder if it has to spill, and removes it. Its default lies in the working directory.
        "temp_directory": str(Path(tempfile.gettempdir()) / f"specdb-{uuid.uuid4().hex}"),
    }
    if budget := resources.memory():
        config["memory_limit"] = f"{budget // 2}B"  # the other half is for the Arrow batches that go in and out
    connection = duckdb.connect(config=config)
    connection.execute("SET GLOBAL parquet_metadata_cache = true; SET GLOBAL enable_external_file_cache = false")
    connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: str | Path) -> str:
    """Text as an SQL string, for the places that take no parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Word DuckDB's failures to read a library as our own. Errors in the SQL itself pass through."""
    try:
        yield
    except (duckdb.Error, OSError) as error:  # Arrow raises OSError for what fails in the middle of a stream
        if "Corrupt database file" in str(error) or "Could not read enough bytes" in str(error):
            raise damaged(path, first_line(error)) from error
        if "Out of Memory Error" in str(error):
            raise SpecdbError("out of memory. Try a higher --memory, or fewer --threads.") from error
        raise


def insert(connection: duckdb.DuckDBPyConnection, table: str, rows: pa.Table) -> None:
    connection.register("_rows", rows)
    connection.execute(f"INSERT INTO {table} FROM _rows")
    connection.unregister("_rows")
