"""What a user names for a query: runs, search results, tables, FASTA files and other libraries."""

import re
import shutil
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError, input_error
from specdb.formats import kinds, source, vendors
from specdb.query import functions, namespacing
from specdb.results.result import SearchResult
from specdb.store import engine, schema, user_tables
from specdb.store.folder import Folder
from specdb.store.segments import Segment
from specdb.store.snapshot import ATTACHED, PackedRows, Snapshot
from specdb.store.store import Store

_RUN_COLUMNS = (
    "run", "scan", "spectrum_index", "native_id", "precursor_mz", "charges", "retention_time", "instrument_class",
    "fragmentation", "analyzer", "collision_energy", "ion_mobility", "mz", "intensity", "mobility_unit",
    "faims_voltage",
)  # fmt: skip
_DELIMITED = {".csv", ".tsv", ".txt", ".tab", ".pin"}
_KNOWN = "a run, a search's output folder, a library, a FASTA file, or a CSV, TSV or Parquet table"
_RESULT_TABLES = ("psms", "peptides", "proteins", "spectra", "mass_shifts")


def is_result(path: Path) -> bool:
    return (path / "psms.parquet").exists()


def files_of(things: Iterable[Any]) -> Iterator[Path]:
    """What is read of those that are paths: of a file, a library's folder or a search's."""
    for path in (Path(thing) for thing in things if isinstance(thing, str | PathLike)):
        if not path.is_dir() or vendors.is_timstof(path):
            yield from source.files_of(path)
        elif is_result(path):
            yield from (path / f"{name}.parquet" for name in _RESULT_TABLES)
            yield from (path / "settings.json", path / "summary.json")
        else:
            yield from Folder(path).own_paths()


class Attachments:
    """Tables are read here, and reach the session as Arrow. Only another library's own files become readable.

    The tables of a `result` take the place of the library's.
    """

    def __init__(self, named: Mapping[str, Any], store: Store, result: SearchResult | None = None) -> None:
        self.names = {name.lower() for name in named}
        self._has_library = result is None
        self._tables = {} if result is None else _tables_of(result)
        self._results: dict[str, SearchResult] = {}
        self._libraries: dict[str, Store] = {}
        self._attached = {store.snapshot.file: ATTACHED}
        taken = {
            *schema.current().tables,
            *schema.current().definitions,
            *self._tables,
            "annotated_peaks",
            user_tables.USER_TABLES,
            "main",
            "memory",
            "temp",
        }
        for name, thing in named.items():
            if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name.lower() in taken:
                raise SpecdbError(f'cannot attach anything as "{name}". Choose a plain name that nothing else has.')
            taken.add(name.lower())
            match _read(Path(thing), store) if isinstance(thing, str | PathLike) else thing:
                case Store() as library:
                    self._libraries[name] = library
                case SearchResult() as other:
                    self._results[name], self._tables[name] = other, other.psms
                case table:
                    self._tables[name] = as_table(name, table)

    @property
    def readable(self) -> list[Path]:
        snapshots = [library.snapshot for library in self._libraries.values()]
        files = [Path(f"{s.file}{suffix}") for s in snapshots if s.file for suffix in ("", ".wal")]
        return [*files, *(segment.path for snapshot in snapshots for segment in snapshot.segments())]

    def mount(self, connection: duckdb.DuckDBPyConnection, raised: deque[str]) -> None:
        """A table is a view of its name. A library or a search result is a schema."""
        if not self._has_library:  # empty, its tables would answer a mistaken query with no rows
            for (name,) in connection.execute("SELECT view_name FROM duckdb_views() WHERE NOT internal").fetchall():
                connection.execute(f"DROP VIEW {name}")
        for name, table in self._tables.items():
            connection.from_arrow(table).create_view(name)
        for name, result in self._results.items():
            connection.execute(f'CREATE SCHEMA "{name}"')
            for part, table in _tables_of(result).items():
                connection.from_arrow(table).create_view(hidden := f"_{name}_{part}")
                connection.execute(f'CREATE VIEW "{name}".{part} AS FROM {hidden}')
        for name, library in self._libraries.items():
            snapshot = self._attach_file(connection, library.snapshot)
            connection.execute(f'CREATE SCHEMA "{name}"')
            own = functions.register_own(connection, library.snapshot, raised, prefix=f"of_{name}_")
            with connection.cursor() as cursor:
                cursor.execute(f'USE memory."{name}"')
                snapshot.define(cursor, snapshot.schema.tables)
                for definition in namespacing.definitions_in(name, own):
                    cursor.execute(definition)
                user_tables.define(cursor, snapshot.user_tables, f"{name}_{user_tables.USER_TABLES}")

    def close(self) -> None:
        for library in self._libraries.values():
            library.close()

    def _attach_file(self, connection: duckdb.DuckDBPyConnection, snapshot: Snapshot) -> Snapshot:
        """A packed library's snapshot, whose tables lie under a name that no other file has."""
        if not snapshot.file:
            return snapshot
        if snapshot.file not in self._attached:
            self._attached[snapshot.file] = name = f"{ATTACHED}{len(self._attached)}"
            connection.execute(f"ATTACH {engine.literal(snapshot.file)} AS {name} (TYPE duckdb, READ_ONLY)")
        name = self._attached[snapshot.file]

        def moved(part: Segment | PackedRows) -> Segment | PackedRows:
            return part if isinstance(part, Segment) else replace(part, relation=part.relation.replace(ATTACHED, name))

        branch = snapshot.branch({table: list(map(moved, parts)) for table, parts in snapshot.parts.items()})
        for key, table in snapshot.user_tables.items():
            branch.user_tables[key] = replace(table, packed=table.packed and table.packed.replace(ATTACHED, name, 1))
        return branch


def _tables_of(result: SearchResult) -> dict[str, pa.Table]:
    return {name: table for name in _RESULT_TABLES if (table := getattr(result, name)) is not None}


def _read(path: Path, store: Store) -> Store | SearchResult | pa.Table:
    if path.is_dir() and vendors.vendor_of(path):
        return _run(path, store)
    if path.is_dir():
        return SearchResult.load(path) if is_result(path) else Store.open(path)
    with source.open_binary(path) as file:
        start = file.read(12)
    if start[8:] == b"DUCK":
        return Store.open(path)
    if start.startswith(b"PAR1"):
        return _table(path, is_text=False)
    if _DELIMITED & {suffix.lower() for suffix in path.suffixes[-2:]}:
        return _table(path, is_text=True)
    if (kind := kinds.kind_of(path)) == kinds.FASTA:
        return _proteins(path)
    if kind not in kinds.RUN_FORMATS:
        raise kinds.wrong_kind(path, kind, _KNOWN, "A library in another format needs `specdb import` first.")
    return _run(path, store)


def _proteins(path: Path) -> pa.Table:
    """Every entry, with the columns of the table `proteins`, and `is_decoy` in place of `source_id`."""
    from specdb.formats.fasta import read_fasta
    from specdb.formats.fasta_headers import Header, read_header

    proteins = pa.Table.from_batches(read_fasta(path))
    headers = map(read_header, proteins["accession"].to_pylist(), proteins["description"].to_pylist())
    for name, values in zip(Header._fields, zip(*headers, strict=True), strict=True):
        field = schema.current().tables["proteins"].field(name)
        proteins = proteins.append_column(field, pa.array(values, field.type))
    return proteins


def _run(path: Path, store: Store) -> pa.Table:
    """The spectra that `specdb search` would search, at the charges that it would try."""
    from specdb.formats.runs import read_run
    from specdb.spectra.cache import PeakCache
    from specdb.spectra.runs import queries_of
    from specdb.workflow.digests import stored_digestion

    cache = PeakCache()
    queries = queries_of(source.run_name(path), read_run(path), stored_digestion(store).charges, None, 2**31, cache)
    return cache.fetch(queries).select(_RUN_COLUMNS)


def _table(path: Path, *, is_text: bool) -> pa.Table:
    """Through a plain copy, which is unzipped, in UTF-8, and under a name that DuckDB cannot take for a pattern."""
    with TemporaryDirectory() as folder, engine.connect() as connection:
        with (copy := Path(folder) / "table").open("wb") as plain:
            if is_text:
                plain.writelines(source.text_blocks(path))
            else:
                with source.open_binary(path) as file:
                    shutil.copyfileobj(file, plain)
        reader = "read_csv(?, header = true, sample_size = -1" if is_text else "read_parquet(?"
        try:
            return connection.sql(f"FROM {reader}, hive_partitioning = false)", params=[str(copy)]).to_arrow_table()
        except (duckdb.Error, OSError) as error:
            cause = engine.first_line(error).replace(str(copy), path.name)
            raise input_error(path, f"cannot read it as a table: {cause}") from error


def as_table(name: str, thing: Any) -> pa.Table:
    try:
        return pa.table(thing)
    except (TypeError, ValueError, pa.ArrowException) as error:
        fix = "Give a path, a Library, a SearchResult, or an Arrow, pandas or Polars table."
        raise SpecdbError(f'cannot attach a {type(thing).__name__} as "{name}". {fix}') from error
