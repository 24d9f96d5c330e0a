"""Segments: immutable Parquet files, each sorted by precursor m/z and covered by a checksum."""

import math
import threading
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from specdb.store.engine import damaged
from specdb.store.schema import MEASURED, SORT_KEY
from specdb.store.widening import Widening
from specdb.system import disk, resources

MzRange = tuple[float, float]

GROUP_ROWS = 4096
# An edit of one measured spectrum rewrites its segment, so those are kept short.
MEASURED_ROWS = 8 * GROUP_ROWS
_FEW_VALUES = {
    "instrument_class", "charge", "model", "origin", "method", "fragmentation", "analyzer", "rt_scale", "source_id",
    "mobility_unit", "run", "annotations.list.element", "attributes.key_value.key", "shifts.list.element.mass",
}  # fmt: skip
_SPLIT = {"mz.list.element", "intensity.list.element", "values.list.element", "precursor_mz", "reported_mz"}


def segment_bytes() -> int:
    """How much Arrow data makes a full segment, and so how much of a table a writer holds in memory."""
    return min(64 * 2**20, (resources.memory() or 2**40) // 16)


@dataclass(eq=False)
class Segment:
    path: Path
    rows: int
    size: int
    crc32: int
    unpacked: int  # bytes as Arrow
    mz_range: MzRange | None
    widening: Widening | None = None  # if it is of an earlier format version
    verified: bool = field(default=False, repr=False)
    _bounds: list[MzRange] = field(default_factory=list, init=False, repr=False)  # of the row groups, once read

    @property
    def fullness(self) -> float:
        """About 1 for a segment that is as large as those of its table get."""
        return max(self.unpacked / segment_bytes(), self.rows / MEASURED_ROWS * (self.path.parent.name in MEASURED))

    def verify(self, schema: pa.Schema) -> None:
        """Read the whole file once. DuckDB checks no Parquet checksum, and none covers the footer's statistics."""
        if self.verified:
            return
        self.require_present()
        if _crc32(self.path) != self.crc32:
            raise damaged(self.path, "this segment does not match its checksum")
        try:
            with pq.ParquetFile(self.path) as file:
                sound = self.has_columns(file, schema) and file.metadata.num_rows == self.rows
        except (pa.ArrowException, OSError):
            sound = False
        if not sound:
            raise damaged(self.path, "this segment does not hold the columns and rows that the manifest says")
        self.verified = True

    def has_columns(self, file: pq.ParquetFile, schema: pa.Schema) -> bool:
        return bool(file.schema_arrow.equals(self.widening.stored if self.widening else schema))

    def read_groups(self, file: pq.ParquetFile, groups: Sequence[int], columns: Sequence[str]) -> pa.Table:
        if self.widening is None:
            return file.read_row_groups(groups, columns, use_threads=False)
        rows = file.read_row_groups(groups, self.widening.needed_for(columns), use_threads=False)
        return self.widening.widened(rows, columns)

    def require_present(self) -> None:
        if not self.path.is_file():
            raise damaged(self.path, "this segment is missing")
        if (size := self.path.stat().st_size) != self.size:
            raise damaged(self.path, f"this segment has {size} bytes where {self.size} were written")

    def read(self, schema: pa.Schema, columns: Sequence[str], groups: int) -> Iterator[pa.Table]:
        """The rows in order, some row groups at a time."""
        self.verify(schema)
        with pq.ParquetFile(self.path) as file:
            for start in range(0, file.num_row_groups, groups):
                yield self.read_groups(file, range(file.num_row_groups)[start : start + groups], columns)

    def take(self, schema: pa.Schema, columns: Sequence[str], rows: NDArray[np.int64]) -> pa.Table:
        """The rows of these ascending numbers."""
        self.verify(schema)
        with pq.ParquetFile(self.path) as file:
            starts = np.cumsum([0, *(file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))])
            groups = starts.searchsorted(rows, "right") - 1
            return pa.concat_tables(
                self.read_groups(file, [group], columns).take(rows[groups == group] - starts[group])
                for group in np.unique(groups).tolist()
            )

    def read_range(
        self, schema: pa.Schema, columns: Sequence[str], mz_range: MzRange, edges: "Edges"
    ) -> Iterator[pa.Table]:
        """The rows within a range, in order. Only the row groups that touch it are read."""
        low, high = mz_range
        if self.mz_range and (self.mz_range[0] > high or self.mz_range[1] < low):
            return
        self.verify(schema)
        names = tuple(dict.fromkeys([*columns, SORT_KEY]))
        with pq.ParquetFile(self.path) as file:
            self._bounds = self._bounds or _group_bounds(file.metadata)
            for group, (least, most) in enumerate(self._bounds):
                if most >= low and least <= high:
                    read = partial(self.read_groups, file, [group], names)
                    rows = read() if low <= least and most <= high else edges.get((self.path, group, names), read)
                    keys = rows[SORT_KEY].to_numpy()
                    if len(rows := rows[keys.searchsorted(low) : keys.searchsorted(high, "right")]):
                        yield rows.select(columns)


class Edges:
    """The last few row groups that a range cut in two. A search asks for the neighboring range next."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[pa.Table, int]] = {}
        self._guard = threading.Lock()

    def get(self, key: Hashable, read: Callable[[], pa.Table]) -> pa.Table:
        entry = self._held.get(key) or (rows := read(), rows.get_total_buffer_size())
        with self._guard:
            self._held.pop(key, None)
            self._held[key] = entry
            while sum(size for _, size in self._held.values()) > segment_bytes() // 2:
                del self._held[next(iter(self._held))]
        return entry[0]


def write_segment(folder: Path, rows: pa.Table) -> Segment:
    """Sort the rows and write them under a new name. The file is not yet forced onto the disk."""
    mz_range = None
    if SORT_KEY in rows.schema.names:
        rows = _sorted(rows)
        mz_range = rows[SORT_KEY][0].as_py(), rows[SORT_KEY][-1].as_py()
        if None in mz_range or not np.isfinite(mz_range).all():
            raise ValueError("a spectrum has no precursor m/z")
    return _write(folder, rows, mz_range, use_dictionary=sorted(_FEW_VALUES), use_byte_stream_split=sorted(_SPLIT))


def write_unsorted(folder: Path, rows: pa.Table) -> Segment:
    """A segment of a user's table, whose rows keep their order and whose columns may have any name."""
    return _write(folder, rows, None, use_dictionary=True)


def _write(folder: Path, rows: pa.Table, mz_range: MzRange | None, **encodings: bool | list[str]) -> Segment:
    disk.make_folder(folder)
    path = folder / f"{uuid.uuid4().hex}.parquet"
    pq.write_table(
        rows,
        path,
        row_group_size=GROUP_ROWS if mz_range else 16 * GROUP_ROWS,
        compression="zstd",
        write_statistics=[f.name for f in rows.schema if not pa.types.is_nested(f.type)],
        write_page_checksum=True,
        store_schema=False,
        **encodings,
    )
    return Segment(path, len(rows), path.stat().st_size, _crc32(path), rows.nbytes, mz_range, verified=True)


def write_segments(folder: Path, pieces: Iterable[pa.Table]) -> list[Segment]:
    """`folder` is that of a table, and has its name."""
    tables = gathered(pieces)
    if folder.name in MEASURED:
        tables = (short for rows in tables for short in _cut(_sorted(rows)))
    return [write_segment(folder, rows) for rows in tables]


def _cut(rows: pa.Table) -> Iterator[pa.Table]:
    """Slices of equal length. Cut after the sort, they do not overlap, so a window reads no more row groups."""
    bounds = np.linspace(0, len(rows), math.ceil(len(rows) / MEASURED_ROWS) + 1).astype(int)
    return (rows[start:stop] for start, stop in pairwise(bounds.tolist()))


def gathered(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows in tables of about a segment each."""
    held: list[pa.Table] = []
    size, full = 0, segment_bytes()
    for piece in filter(len, pieces):
        weight = piece.nbytes
        step = max(1, len(piece) * full // max(weight, 1))
        for start in range(0, len(piece), step):
            held.append(piece.slice(start, step))
            size += weight * len(held[-1]) // len(piece)
            if size >= 0.9 * full:
                yield pa.concat_tables(held)
                held, size = [], 0
    if held:
        yield pa.concat_tables(held)


def in_order(streams: Iterable[Iterator[pa.Table]]) -> Iterator[pa.Table]:
    """Merge sorted streams, holding one piece of each. Those of a table with no precursor follow one another."""
    heads = [(head, stream) for stream in streams if (head := next(stream, None)) is not None]
    while len(heads) > 1 and SORT_KEY in heads[0][0].schema.names:
        keys = [head[SORT_KEY].to_numpy() for head, _ in heads]
        first = int(np.argmin([k[-1] for k in keys]))
        cuts = [len(k) if i == first else k.searchsorted(keys[first][-1], "right") for i, k in enumerate(keys)]
        yield _sorted(pa.concat_tables(head[:cut] for (head, _), cut in zip(heads, cuts, strict=True) if cut))
        rest = [
            (head[cut:] if cut < len(head) else next(stream, None), stream)
            for (head, stream), cut in zip(heads, cuts, strict=True)
        ]
        heads = [(head, stream) for head, stream in rest if head is not None]
    for head, stream in heads:
        yield head
        yield from stream


def _sorted(rows: pa.Table) -> pa.Table:
    keys = rows[SORT_KEY].to_numpy()
    return rows if (keys[1:] >= keys[:-1]).all() else rows.take(np.argsort(keys, kind="stable"))


def _group_bounds(metadata: pq.FileMetaData) -> list[MzRange]:
    column = next(i for i in range(metadata.num_columns) if metadata.schema.column(i).path == SORT_KEY)
    found = (metadata.row_group(i).column(column).statistics for i in range(metadata.num_row_groups))
    return [(each.min, each.max) if each is not None and each.has_min_max else (-np.inf, np.inf) for each in found]


def _crc32(path: Path) -> int:
    value = 0
    with path.open("rb", buffering=0) as file:
        while block := file.read(2**20):
            value = zlib_ng.crc32(block, value)
    return value
