"""A folder's manifest: the JSON that lists the segments of one state, and of the state before it."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from specdb.errors import SpecdbError, input_error
from specdb.store import schema
from specdb.store.columns import Columns
from specdb.store.engine import damaged
from specdb.store.segments import Segment
from specdb.store.snapshot import Part, Parts, Snapshot
from specdb.store.user_tables import USER_TABLES, UserTable, UserTables

SEGMENT_NAME = re.compile(r"[0-9a-f]{32}\.parquet")


def require_known(path: Path, format_version: object) -> int:
    newest = schema.current().version
    if not isinstance(format_version, int) or format_version < 1:
        raise damaged(path, "it states no format version")
    if format_version > newest:
        cause = f"the library has format version {format_version}, and this specdb reads up to {newest}"
        raise input_error(path, cause, fix="Please upgrade specdb: pip install --upgrade specdb-ms")
    return format_version


def dumps(name: str, state: Snapshot, previous: Snapshot | None) -> str:
    content = {
        "format_version": schema.current().version,
        "snapshot": name,
        "tables": _listed(state.parts),
        "previous": None if previous is None else _listed(previous.parts),
        "user_tables": _listed_of_users(state.user_tables),
        "previous_user_tables": _listed_of_users({} if previous is None else previous.user_tables),
    }
    return json.dumps({**content, "crc32": _crc32(content)}, indent=1) + "\n"


def loads(text: bytes, path: Path, folder: Path) -> tuple[str, Snapshot]:
    """The name of the state and its snapshot. `folder` is the library's resolved path."""
    try:
        content = json.loads(text)
        known = schema.current().at(require_known(path, content["format_version"]))
        name, previous = content["snapshot"], content["previous"]
        snapshot = Snapshot(path.parent, known, _parts(content["tables"], known, path, folder))
        snapshot.previous = None if previous is None else _parts(previous, known, path, folder)
        snapshot.user_tables = _user_tables(content.get("user_tables", {}), path, folder)
        snapshot.previous_user_tables = _user_tables(content.get("previous_user_tables", {}), path, folder)
        if content.pop("crc32") != _crc32(content) or not re.fullmatch(r"[0-9]+-[0-9a-f]+", name):
            raise damaged(path, "the manifest does not match its checksum")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise damaged(path, "the manifest cannot be read") from error
    return name, snapshot


def _listed(parts: Parts) -> dict[str, list[dict[str, Any]]]:
    return {table: _entries(table, segments) for table, segments in parts.items()}


def _listed_of_users(tables: UserTables) -> dict[str, dict[str, Any]]:
    return {
        name: {"columns": table.columns.pairs, "segments": _entries(USER_TABLES, table.segments)}
        for name, table in tables.items()
    }


def _entries(place: str, segments: Iterable[Part]) -> list[dict[str, Any]]:
    return [
        {
            "file": f"{place}/{s.path.name}",
            "rows": s.rows,
            "bytes": s.size,
            "crc32": s.crc32,
            "unpacked_bytes": s.unpacked,
            "mz_range": s.mz_range,
        }
        for s in segments
        if isinstance(s, Segment)
    ]


def _parts(listed: dict[str, Any], known: schema.Schema, path: Path, folder: Path) -> Parts:
    parts: Parts = {table: [] for table in known.tables}
    for table, entries in listed.items():
        for segment in _segments(entries, table, path, folder):
            parts[table].append(segment)
    return parts


def _user_tables(listed: dict[str, Any], path: Path, folder: Path) -> UserTables:
    tables = {}
    for name, table in listed.items():
        segments = tuple(_segments(table["segments"], USER_TABLES, path, folder))
        try:
            tables[name] = UserTable(Columns.of(table["columns"]), sum(s.rows for s in segments), segments)
        except SpecdbError as error:
            raise damaged(path, "the manifest gives a column an unknown type") from error
    return tables


def _segments(entries: list[dict[str, Any]], table: str, path: Path, folder: Path) -> Iterator[Segment]:
    own = folder / table
    is_inside = not entries or own.resolve() == own
    for entry in entries:
        place, _, name = entry["file"].partition("/")
        if place != table or not SEGMENT_NAME.fullmatch(name) or not is_inside or (file := own / name).is_symlink():
            raise _outside(path, entry["file"])
        bounds = entry["mz_range"] and (float(entry["mz_range"][0]), float(entry["mz_range"][1]))
        rows, size, crc32, unpacked = (int(entry[key]) for key in ("rows", "bytes", "crc32", "unpacked_bytes"))
        yield Segment(file, rows, size, crc32, unpacked, bounds)


def _outside(path: Path, file: str) -> SpecdbError:
    return damaged(
        path, f"the manifest names {json.dumps(file[:200])}, which is a link or lies outside its table's folder"
    )


def _crc32(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
