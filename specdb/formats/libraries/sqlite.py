"""SQLite for blib, dlib and PQP. A stranger's file is never written to, and none of its views or triggers runs."""

import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.libraries.entries import BATCH_PEAKS, BATCH_SPECTRA, Entry, Reading, peaks_of
from specdb.formats.peaks import too_many_peaks

MAGIC = "SQLite format 3"
Record = dict[str, Any]  # a row, by its columns' names in small letters

# A sound library takes a few of SQLite's steps for each byte. A query that takes many more is stopped.
_STEPS_A_BYTE = 50
_STEPS_A_CHECK = 100_000
_VALUES_A_STATEMENT = 999  # the most that any build of SQLite takes


class Database:
    """An open library. `tables` are its ordinary tables, in small letters."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        listed = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
        self.tables = {str(name).lower() for (name,) in listed}

    def records(self, sql: str) -> Iterator[Record]:
        cursor = self._connection.execute(sql)
        names = [column[0].lower() for column in cursor.description]
        return (dict(zip(names, row, strict=True)) for row in cursor)

    def chunks(self, sql: str, size: int) -> Iterator[list[tuple]]:
        """A query's rows, `size` at a time. The last chunk is shorter, and may be empty."""
        cursor = self._connection.execute(sql)
        while len(rows := cursor.fetchmany(size)) == size:
            yield rows
        yield rows

    def columns(self, table: str) -> set[str]:
        """The columns of a table, in small letters."""
        return {name.lower() for (name,) in self._connection.execute("SELECT name FROM pragma_table_info(?)", [table])}

    def first(self, table: str) -> Record:
        """A table's first row; empty if there is none, or no such table."""
        quoted = table.replace('"', '""')
        return next(self.records(f'SELECT * FROM "{quoted}" LIMIT 1'), {}) if table in self.tables else {}

    def unread_tables(self, *read: str) -> set[str]:
        """Words for the other tables that hold something."""
        others = self.tables - {*read, "sqlite_sequence", "sqlite_stat1"}
        return {f"the table {name}" for name in others if self.first(name)}


@contextmanager
def opened(path: Path) -> Iterator[Database]:
    """The file, gzipped or not, read-only. SQLite's errors within the block become ours."""
    with ExitStack() as stack:
        plain = path
        with path.open("rb") as file:
            packed = not file.read(len(MAGIC)).startswith(MAGIC.encode())
        if packed:
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "library"
            with source.open_binary(path) as stream, plain.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        elif (log := path.with_name(f"{path.name}-wal")).is_file() and log.stat().st_size:
            raise input_error(path, f"part of it is still in {log.name}", fix="Close the program that has it open.")
        try:
            uri = f"{plain.resolve().as_uri()}?mode=ro&immutable=1".replace(
                "file://", "file:////", plain.drive[:1] == "\\"
            )
            connection = stack.enter_context(closing(sqlite3.connect(uri, uri=True, check_same_thread=False)))
            connection.text_factory = lambda data: data.decode(errors="replace")
            connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, limits.LINE_BYTES)
            connection.executescript("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON")
            checks = iter(range(10 + _STEPS_A_BYTE * plain.stat().st_size // _STEPS_A_CHECK))
            connection.set_progress_handler(lambda: next(checks, None) is None, _STEPS_A_CHECK)
            yield Database(connection)
        except (sqlite3.Error, UnicodeError, MemoryError) as error:
            detail = " ".join(str(error).split())[:100]
            raise input_error(path, f"the SQLite file is damaged or is no such library ({detail})") from error


def has_table(path: Path, head: str, table: str) -> bool:
    if not head.startswith(MAGIC):
        return False
    with opened(path) as database:
        return table in database.tables


def numbers(blob: object, dtype: str, count: object) -> NDArray:
    """`count` numbers, stored as they are or packed by zlib."""
    if not isinstance(count, int) or count < 0 or not isinstance(blob, bytes):
        raise SpecdbError("its peaks are missing")
    if count > limits.PEAKS_A_SPECTRUM:
        raise SpecdbError(too_many_peaks())
    size = count * np.dtype(dtype).itemsize
    # Packed data can be exactly as long as the plain, so its checksum decides.
    if blob.startswith(b"\x78") or len(blob) != size:
        inflater = zlib.decompressobj()
        try:
            unpacked = inflater.decompress(blob, size + 1)
        except zlib.error:
            unpacked = b""
        if inflater.eof:
            blob = unpacked
    if len(blob) != size:
        raise SpecdbError(f"its peak data is damaged, or does not hold the {count} peaks that it should")
    return np.frombuffer(blob, dtype)


def batches(
    reading: Reading,
    records: Iterator[Record],
    peaks: Callable[[Record], tuple[NDArray, NDArray]],
    describe: Callable[[Entry, Record], None],
) -> Iterator[pa.RecordBatch]:
    """The spectra of a query whose `_row` column numbers them."""
    held: list[tuple[Entry, tuple[NDArray, NDArray], Record]] = []
    size, previous = 0, None

    def gathered() -> pa.RecordBatch:
        return reading.batch([h[0] for h in held], peaks_of([h[1] for h in held]), describe, [h[2] for h in held])

    for record in records:
        entry = Entry(f"spectrum {record.pop('_row')}")
        if entry.source_record == previous:
            raise reading.error(f"{previous} has several lists of peaks")
        try:
            pair = peaks(record)
        except SpecdbError as error:
            entry.problem, pair = str(error), (np.zeros(0), np.zeros(0))
        held.append((entry, pair, record))
        size, previous = size + len(pair[0]), entry.source_record
        if len(held) == BATCH_SPECTRA or size > BATCH_PEAKS:
            yield gathered()
            held, size = [], 0
    yield gathered()


def keep_rest(entry: Entry, record: Record, reading: Reading) -> None:
    """Make attributes of the columns that are left in a record and say something."""
    for name, value in record.items():
        if isinstance(value, bytes):
            reading.not_kept.add(f"the column {name}")
        elif value not in (None, "", "-", 0):
            entry.keep(name, str(value))


@contextmanager
def created(path: Path, tables: str, indexes: str) -> Iterator[sqlite3.Connection]:
    """A new database. It needs no journal, since an export appears whole or not at all."""
    try:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {tables}")
            yield connection
            connection.commit()
            connection.executescript(indexes)
    except sqlite3.Error as error:
        raise input_error(path.name, f"cannot write it ({error})") from error


def insert(connection: sqlite3.Connection, table: str, **values: object) -> int:
    """Add a row, and return its id."""
    sql = f"INSERT INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"
    return connection.execute(sql, tuple(values.values())).lastrowid or 0


def insert_columns(connection: sqlite3.Connection, table: str, *columns: pa.Array | NDArray) -> None:
    """Add the rows of these columns. A statement takes many rows, since each costs Python more than its values do."""
    count, width = len(columns[0]), len(columns)
    values: list[object] = [None] * (count * width)
    for place, column in enumerate(columns):
        values[place::width] = column.tolist()
    step = _VALUES_A_STATEMENT // width * width
    for start in range(0, len(values), step):
        chunk = values[start : start + step]
        rows = ",".join([f"({','.join('?' * width)})"] * (len(chunk) // width))
        connection.execute(f"INSERT INTO {table} VALUES {rows}", chunk)
