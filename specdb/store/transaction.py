"""One write: changes gather in new segments, which nobody sees until the container commits them."""

import json
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.store import compaction, user_tables
from specdb.store.columns import Columns
from specdb.store.folder import SCRATCH
from specdb.store.schema import conform
from specdb.store.segments import MzRange, Segment, gathered, segment_bytes, write_segments
from specdb.store.snapshot import PackedRows, Parameters, Part, Snapshot, among
from specdb.store.staleness import UNFINISHED, Staleness, last_write
from specdb.store.user_tables import USER_TABLES, UserTables
from specdb.system import disk
from specdb.version import VERSION

Rows: TypeAlias = pa.Table | pa.RecordBatch | Iterable[pa.Table | pa.RecordBatch]
Change: TypeAlias = Callable[[pa.Table], pa.Table]

FASTA_TABLES = ("proteins", "peptides", "peptide_proteins")
PART_ONLY = "subset"  # the attribute of a source of which the library holds a part
CONTAMINANTS = "contaminants"  # the attribute of a FASTA file that the user has named as such
TARGETS = {"measured": "consensus_spectra", "predicted": "stored_predictions"}


class Transaction:
    """Keyword arguments of `query`, `batches` and `delete` are Arrow tables that the SQL may name."""

    def __init__(self, base: Snapshot, folder: Path) -> None:
        self.base = base
        self.staleness = Staleness(base)
        self.undoable = True
        self.rewrites = False  # whether to commit even if no row changes
        self._state = base.branch()
        self._folder = folder
        self._scratch = (
            folder / SCRATCH / uuid.uuid4().hex[:8]
        )  # another account may have left one that we cannot clear
        self._held: dict[str, list[pa.Table]] = defaultdict(list)
        self._held_bytes: dict[str, int] = defaultdict(int)
        self._appended: set[str] = set()
        self._deleted: set[str] = set()
        self._amended_tables: set[str] = set()

    @property
    def state(self) -> Snapshot:
        """The library with this transaction's changes so far."""
        for table in list(self._held):
            self._flush(table)
        return self._state

    @property
    def scratch(self) -> Path:
        """A folder on the library's disk that goes when the transaction ends."""
        for folder in (self._scratch.parent, self._scratch):
            disk.make_folder(folder)
        return self._scratch

    @property
    def changed(self) -> bool:
        """Whether any row has come, gone or changed."""
        return bool(self._appended or self._deleted or self._amended_tables or self._changed_user_tables())

    def query(self, sql: str, parameters: Parameters = (), **tables: pa.Table) -> pa.Table:
        return self._seen_by(sql).query(sql, parameters, **tables)

    def batches(
        self, sql: str, parameters: Parameters = (), rows: int = 65536, **tables: pa.Table
    ) -> Iterator[pa.RecordBatch]:
        return self._seen_by(sql).batches(sql, parameters, rows, **tables)

    def scan(
        self, table: str, columns: Sequence[str] | None = None, mz_range: MzRange | None = None
    ) -> Iterator[pa.RecordBatch]:
        return self._seen_by(table).scan(table, columns, mz_range)

    def count(self, table: str) -> int:
        return self._state.count(table) + sum(map(len, self._held.get(table, ())))

    def append(self, table: str, rows: Rows) -> int:
        """Add rows, and return how many. Columns go by name: a missing one is null, and an unknown one is left out."""
        count = 0
        for piece in [rows] if isinstance(rows, pa.Table | pa.RecordBatch) else rows:
            if not len(piece):
                continue
            piece = conform(piece, self._state.schema.tables[table])
            count += len(piece)
            self._appended.add(table)
            self.staleness.note_rows(table, piece)
            self._held[table].append(piece)
            self._held_bytes[table] += piece.nbytes
            if self._held_bytes[table] >= 0.75 * segment_bytes():
                self._flush(table)
        return count

    def delete(self, table: str, where: str = "true", parameters: Parameters = (), **tables: pa.Table) -> int:
        """Remove the rows that meet a condition, and return how many."""
        state = self._seen_by(f"{table} {where}")
        before = state.count(table)
        if before:
            self._delete_hits(table, state.matching(table, where, parameters, tables))
        return before - state.count(table)

    def delete_at(self, table: str, places: pa.Table) -> None:
        """Remove rows by their `PLACE`. Places hold until a row of the table is deleted or amended."""
        self._delete_hits(table, self._seen_by(table).by_part(table, places))

    def amend(self, table: str, where: str, change: Change, parameters: Parameters = (), **tables: pa.Table) -> int:
        """Give the rows that meet a condition new values in derived columns, and return how many. Nothing goes stale.

        `change` takes some of those rows at a time, and gives them back in the same order.
        """
        state = self._seen_by(f"{table} {where}")
        hits = state.matching(table, where, parameters, tables) if state.count(table) else []
        if count := sum(map(len, hits)):
            pairs = zip(state.parts[table], hits, strict=True)
            state.set_parts(table, [new for part, rows in pairs for new in self._amended(table, part, rows, change)])
            self._amended_tables.add(table)
        return count

    def has_source(self, sha256: str) -> bool:
        """Whether all of a file is here already. A subset of a library holds only part of each source."""
        return any(PART_ONLY not in dict(row["attributes"] or ()) for row in self._sources(sha256))

    def add_source(
        self, name: str | Path, kind: str, format: str, sha256: str, attributes: Mapping[str, Any] | None = None
    ) -> str:
        """Record a source, unless it is known, and return its id. Of a path only the file's name is kept."""
        if not self.has_source(sha256):
            if self._sources(sha256):
                for table in ("sources", *FASTA_TABLES):
                    self.delete(table, "source_id = ?", [sha256[:16]])
            row = {
                "source_id": sha256[:16],
                "kind": kind,
                "name": _storable(name.name if isinstance(name, Path) else name),
                "format": format,
                "sha256": sha256,
                "added": now(),
                "attributes": [(key, _storable(str(value))) for key, value in (attributes or {}).items()],
            }
            self._append_row("sources", row)
        return sha256[:16]

    def restore(self, table: str, parts: list[Part]) -> None:
        """Put back parts that the container has kept."""
        if list(map(_identity, parts)) != list(map(_identity, self._state.parts[table])):
            for segment in (part for part in parts if isinstance(part, Segment)):
                segment.verify(self._state.schema.tables[table])
            self._state.set_parts(table, parts)
            self._appended.add(table)

    def put_user_table(self, name: str, columns: Columns, rows: Iterable[pa.Table | pa.RecordBatch]) -> int:
        """Add or replace a user's table, and return its rows. They come in their stored types."""
        self._state.user_tables[name] = table = user_tables.written(self._folder, columns, rows)
        return table.rows

    def drop_user_table(self, name: str) -> None:
        del self._state.user_tables[name]

    def restore_user_tables(self, tables: UserTables) -> None:
        """Put back those that the container has kept, in the place of all that are here."""
        for name, table in tables.items():
            if table != self._state.user_tables.get(name):
                table.query()  # which verifies it
        self._state.user_tables = dict(tables)

    def compact(self) -> None:
        """Merge each table into full segments that do not overlap."""
        for table, parts in self.state.parts.items():
            segments = [part for part in parts if isinstance(part, Segment)]
            if compaction.untidy(segments):
                self._merge(table, segments)

    def finish(self, command: str, parameters: Mapping[str, Any]) -> bool:
        """Add the row of history, and tidy up. False if there is nothing to commit: the library stays as it is."""
        for origin, table in TARGETS.items():
            if table in self._deleted:
                self.delete("stored_decoys", orphaned(origin))
        marks = self.staleness.after(command, self._appended)
        changed = self.changed or self.rewrites or set(marks) != set(last_write(self.base)["stale"] or ())
        if not changed and self.base.opened_from is not None:
            return False
        last = last_write(self.state)
        self._forget_paths(last)
        changed_tables = self._appended | self._deleted | self._amended_tables | self._changed_user_tables()
        row = {
            "version": last["version"] + 1,
            "time": now(),
            "command": command,
            "parameters": json.dumps(parameters, default=str),
            "tables": sorted(changed_tables - {"history"}),
            "stale": marks,
            "specdb_version": VERSION,
        }
        self._append_row("history", row)
        for table in self.state.parts:
            while group := compaction.crowded([p for p in self._state.parts[table] if isinstance(p, Segment)]):
                self._merge(table, group)
        return True

    def close(self) -> None:
        self._state.close()
        del self._state, self.base, self.staleness  # they pin the old state, which the container is about to sweep

    def _changed_user_tables(self) -> set[str]:
        before, after = self.base.user_tables, self._state.user_tables
        return {f"{USER_TABLES}.{name}" for name in before | after if before.get(name) != after.get(name)}

    def _forget_paths(self, last: Mapping[str, Any]) -> None:
        """The mark of an unfinished prediction holds the paths of its files, so only the newest row keeps it."""
        marks = last["stale"] or []
        if (kept := [mark for mark in marks if not (mark or "").startswith(UNFINISHED)]) != marks:
            rows = self.query("FROM history WHERE version = ?", [last["version"]]).to_pylist()
            self.delete("history", "version = ?", [last["version"]])
            for row in rows:
                self._append_row("history", row | {"stale": kept})

    def _seen_by(self, sql: str) -> Snapshot:
        for table in self._state.schema.needed_by(sql):
            self._flush(table)
        return self._state

    def _sources(self, sha256: str) -> list[dict[str, Any]]:
        rows = (row for batch in self.scan("sources", ["sha256", "attributes"]) for row in batch.to_pylist())
        return [row for row in rows if row["sha256"] == sha256]

    def _append_row(self, table: str, row: dict[str, Any]) -> None:
        self.append(table, pa.Table.from_pylist([row], self._state.schema.tables[table]))

    def _flush(self, table: str) -> None:
        self._held_bytes.pop(table, None)
        if held := self._held.pop(table, None):
            self._state.set_parts(table, [*self._state.parts[table], *write_segments(self._folder / table, held)])

    def _merge(self, table: str, group: list[Segment]) -> None:
        merged = write_segments(self._folder / table, self._state.ordered(table, group))
        self._state.set_parts(table, [*(part for part in self._state.parts[table] if part not in group), *merged])

    def _delete_hits(self, table: str, hits: list[NDArray[np.int64]]) -> None:
        if any(map(len, hits)):
            with self.staleness.deleting(table, self._state):
                pairs = zip(self._state.parts[table], hits, strict=True)
                self._state.set_parts(
                    table, [kept for part, rows in pairs for kept in self._without(table, part, rows)]
                )
            self._deleted.add(table)

    def _without(self, table: str, part: Part, rows: NDArray[np.int64]) -> Sequence[Part]:
        if not len(rows):
            return [part]
        if isinstance(part, PackedRows):
            return [replace(part, dropped=np.union1d(part.dropped, rows))]
        if len(rows) == part.rows:
            return []
        whole = pa.concat_tables(self._state.read(table, part))
        return write_segments(self._folder / table, [whole.filter(~among(np.arange(len(whole)), rows))])

    def _amended(self, table: str, part: Part, rows: NDArray[np.int64], change: Change) -> Sequence[Part]:
        if not len(rows):
            return [part]
        schema, folder = self._state.schema.tables[table], self._folder / table
        if isinstance(part, PackedRows):
            sql = f"{part.select()} WHERE rowid IN (FROM hits)"
            pieces = (conform(batch, schema) for batch in self._state.batches(sql, hits=pa.table({"row": rows})))
            changed = write_segments(folder, (conform(change(piece), schema) for piece in gathered(pieces)))
            return [*self._without(table, part, rows), *changed]
        whole = pa.concat_tables(self._state.read(table, part))
        if len(rows) == len(whole):
            return write_segments(folder, [conform(change(whole), schema)])
        places = np.arange(len(whole))
        places[rows] = len(whole) + np.arange(len(rows))
        both = pa.concat_tables([whole, conform(change(whole.take(rows)), schema)])
        return write_segments(folder, [both.take(places)])


def orphaned(origin: str) -> str:
    """The condition on stored_decoys that a decoy's target, of this origin, is gone."""
    return f"""origin = '{origin}' AND target IS NOT NULL AND NOT EXISTS (
        SELECT 1 FROM {TARGETS[origin]} t WHERE t.peptide = stored_decoys.target AND t.charge = stored_decoys.charge
            AND t.instrument_class = stored_decoys.instrument_class)"""


def _identity(part: Part) -> object:
    return part.path if isinstance(part, Segment) else part


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _storable(text: str) -> str:
    """A file's name need not be valid Unicode."""
    return text.encode(errors="replace").decode()
