"""A folder's manifest: the JSON that lists the segments of one state, and of the state before it."""

import json
import re
import zlib
from pathlib import Path
from typing import Any

from specdb.errors import SpecdbError, input_error
from specdb.store import schema
from specdb.store.engine import damaged
from specdb.store.segments import Segment
from specdb.store.snapshot import Parts, Snapshot

SEGMENT_NAME = re.compile(r"[0-9a-f]{32}\.parquet")


def require_known(path: Path, format_version: object) -> int:
    newest = schema.current().version
    if not isinstance(format_version, int) or format_version < 1:
        raise damaged(path, "it states no format version")
    if format_version > newest:
        cause = f"the library has format version {format_version}, and this specdb reads up to {newest}"
        raise input_error(path, cause, fix="Please upgrade specdb: pip install --upgrade specdb-ms")
    return format_version


def dumps(name: str, parts: Parts, previous: Parts | None) -> str:
    content = {
        "format_version": schema.current().version,
        "snapshot": name,
        "tables": _listed(parts),
        "previous": None if previous is None else _listed(previous),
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
        if content.pop("crc32") != _crc32(content) or not re.fullmatch(r"[0-9]+-[0-9a-f]+", name):
            raise damaged(path, "the manifest does not match its checksum")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise damaged(path, "the manifest cannot be read") from error
    return name, snapshot


def _listed(parts: Parts) -> dict[str, list[dict[str, Any]]]:
    return {
        table: [
            {
                "file": f"{table}/{s.path.name}",
                "rows": s.rows,
                "bytes": s.size,
                "crc32": s.crc32,
                "unpacked_bytes": s.unpacked,
                "mz_range": s.mz_range,
            }
            for s in segments
            if isinstance(s, Segment)
        ]
        for table, segments in parts.items()
    }


def _parts(listed: dict[str, Any], known: schema.Schema, path: Path, folder: Path) -> Parts:
    parts: Parts = {table: [] for table in known.tables}
    for table, entries in listed.items():
        for entry in entries:
            place, _, name = entry["file"].partition("/")
            file = folder / table / name
            if place != table or not SEGMENT_NAME.fullmatch(name) or file.resolve() != file:
                raise _outside(path, entry["file"])
            bounds = entry["mz_range"] and (float(entry["mz_range"][0]), float(entry["mz_range"][1]))
            rows, size, crc32, unpacked = (int(entry[key]) for key in ("rows", "bytes", "crc32", "unpacked_bytes"))
            parts[table].append(Segment(file, rows, size, crc32, unpacked, bounds))
    return parts


def _outside(path: Path, file: str) -> SpecdbError:
    return damaged(
        path, f"the manifest names {json.dumps(file[:200])}, which is a link or lies outside its table's folder"
    )


def _crc32(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
