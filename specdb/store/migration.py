"""Reading a library of an earlier format version where it lies. Its next write stores it in the newest."""

from dataclasses import replace

from specdb.store.schema import Schema
from specdb.store.snapshot import Snapshot


def migrated(snapshot: Snapshot, target: Schema) -> Snapshot:
    """The snapshot, which has just been opened, with the tables and columns of a later version."""
    if snapshot.schema.version < target.version:
        widenings, parts = target.widenings(snapshot.schema.version), snapshot.parts
        snapshot.schema, snapshot.parts, snapshot.previous = target, {}, None
        for table in target.tables:
            snapshot.set_parts(table, [replace(part, widening=widenings.get(table)) for part in parts.get(table, ())])
    return snapshot
