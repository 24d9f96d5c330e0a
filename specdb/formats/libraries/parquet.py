"""Parquet: a row a spectrum, with the columns of the library's tables; or any transition list saved as Parquet."""

import glob
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from specdb import limits
from specdb.arrays import ragged
from specdb.chem import instruments, mobility
from specdb.errors import SpecdbError
from specdb.formats import source, tables
from specdb.formats.libraries import fields, transitions
from specdb.formats.libraries.column_types import with_plain_types
from specdb.formats.libraries.entries import BATCH_SPECTRA, Entry, Reading
from specdb.formats.libraries.labels import flat_labels
from specdb.formats.libraries.mirrored import fill_columns
from specdb.formats.libraries.writing import Batches, Writing
from specdb.formats.peaks import Peaks, checked_peaks
from specdb.formats.records import LIBRARY_SPECTRA

LACKS = ()

_NEEDED = ("peptide", "charge", "mz", "intensity")
_NUMBERS = ("reported_mz", "retention_time", "collision_energy", "ion_mobility", "score", "irt", "ccs")
# These follow from the peptide, or describe the library that the file came from.
_RESTATED = ("sequence", "precursor_mz", "source_id", "source_record", "target", "is_contaminant")
_PART_OF = {"reported_proteins": "proteins", "reported_genes": "genes"}
_CHOICES = {
    "instrument_class": instruments.CLASSES,
    "fragmentation": instruments.FRAGMENTATIONS,
    "analyzer": instruments.ANALYZERS,
    "origin": ("measured", "predicted"),
    "rt_scale": fields.RT_SCALES,
    "mobility_unit": mobility.UNITS,
    "is_proteotypic": (True, False),
}
_FREE_BYTES = 2**28


def matches(path: Path, head: str) -> bool:
    return head.startswith("PAR1")


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    with opened(reading) as (file, values):
        names, batches = file.schema_arrow.names, checked(file.iter_batches(BATCH_SPECTRA))
        yield from read_table(
            reading, names, _plain(reading, batches) if set(_NEEDED) <= set(names) else batches, values * 8
        )


def _plain(reading: Reading, batches: Batches) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        try:
            table = with_plain_types(pa.table(batch))
        except SpecdbError as error:
            raise reading.error(str(error).rstrip(".")) from error
        yield from table.combine_chunks().to_batches()


def read_table(reading: Reading, names: list[str], batches: Batches, size: int) -> Iterator[pa.RecordBatch]:
    """The spectra in batches that have these columns, and about `size` bytes in all."""
    if set(_NEEDED) <= set(names):
        return _spectra(reading, batches)
    if transitions.recognises(set(map(tables.key, names))):
        return transitions.read_batches(reading, names, batches, size)
    raise reading.error(f"it has neither the columns {', '.join(_NEEDED)} nor those of a transition list")


@contextmanager
def opened(reading: Reading) -> Iterator[tuple[pq.ParquetFile, int]]:
    """The file, and how many values it holds. Arrow's errors within the block become ours."""
    with source.open_binary(reading.path) as stream:
        if not stream.seekable():
            raise reading.error("it is a gzipped Parquet file", "Unpack it first.")
    try:
        with pq.ParquetFile(reading.path.absolute(), page_checksum_verification=True) as file:
            values, size = _stated_size(reading.path)
            if max(values, size) > _FREE_BYTES + limits.DECOMPRESSION_RATIO * reading.path.stat().st_size:
                raise reading.error(f"it unpacks to more than the limit of {limits.DECOMPRESSION_RATIO} times its size")
            yield file, values
    except (pa.ArrowException, duckdb.Error, OSError, UnicodeError, KeyError) as error:
        raise reading.error(f"the Parquet file cannot be read ({' '.join(str(error).split())[:120]})") from error


def _stated_size(path: Path) -> tuple[int, int]:
    """The values and unpacked bytes that the footer states. Arrow ends the process if asked this of a damaged one."""
    sql = "SELECT sum(num_values), sum(total_uncompressed_size) FROM parquet_metadata(?)"
    with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as connection:
        ((values, size),) = connection.execute(sql, [glob.escape(str(path.resolve()))]).fetchall()
    return values or 0, size or 0


def checked(batches: Batches) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)
        yield batch


def _spectra(reading: Reading, batches: Batches) -> Iterator[pa.RecordBatch]:
    def describe(entry: Entry, row: dict[str, Any]) -> None:
        entry.name = row.pop("peptide") or ""
        entry.peptide = reading.spellings.exact(entry.name)
        fields.set_charge(entry, [row.pop("charge")])
        entry.is_decoy = bool(row.pop("is_decoy", None))
        fields.set_proteins(entry, list(filter(None, row.pop("proteins", None) or ())))
        fields.set_replicates(entry, row.pop("replicates", None))
        entry.attributes = {key: value or "" for key, value in row.pop("attributes", None) or ()}
        entry.genes = list(filter(None, row.pop("genes", None) or ())) or None
        entry.computed_mz = fields.number(row.get("precursor_mz")) if "reported_mz" in row else None
        row.setdefault("reported_mz", row.get("precursor_mz"))
        for name, value in row.items():
            if name in _NUMBERS:
                setattr(entry, name, fields.number(value))
            elif value in _CHOICES.get(name, ()):
                setattr(entry, name, value)
            elif name == "origin" and value is not None:
                raise SpecdbError(f'its origin is "{value[:40]}", not measured or predicted')
            elif value is not None and name not in _RESTATED and (name, value) != ("model", "imported"):
                entry.keep(name, str(value))
        if entry.retention_time is None and entry.irt is not None:
            entry.retention_time, entry.rt_scale = entry.irt, "irt"
        if entry.retention_time is not None:
            entry.rt_scale = entry.rt_scale or "unknown"
        if "mobility_unit" not in row:  # an export of format version 1
            fill_columns(entry)

    numbers = itertools.count(1)
    for batch in batches:
        columns = {}
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if _PART_OF.get(name) in batch.schema.names:
                continue
            if name == "genes" and not pa.types.is_nested(column.type):
                columns[name] = pc.split_pattern(column.cast(pa.string()), ";")
            elif name in LIBRARY_SPECTRA.names:
                columns[name] = column.cast(LIBRARY_SPECTRA.field(name).type)
            elif pa.types.is_nested(column.type):
                reading.not_kept.add(f"the column {name}")
            else:
                columns[name] = column.cast(pa.string())
        peaks = _peaks(reading, *(columns.pop(name, None) for name in ("mz", "intensity", "annotations")))
        entries = [Entry(f"row {next(numbers)}") for _ in range(len(batch))]
        yield reading.batch(entries, peaks, describe, pa.record_batch(columns).to_pylist())


def _peaks(reading: Reading, mz: pa.Array, intensity: pa.Array, labels: pa.Array | None) -> Peaks:
    (values, offsets), (heights, their_offsets) = ragged.flatten(mz, np.float32), ragged.flatten(intensity, np.float32)
    if not np.array_equal(offsets, their_offsets):
        row = reading.read + int((offsets != their_offsets).argmax())
        raise reading.error(f"row {row} has lists of mz and intensity that differ in length")
    if labels is not None:
        labelled = ragged.numbers(labels.is_valid(), bool)
        if (ragged.numbers(labels.value_lengths().fill_null(0), np.int64) != np.diff(offsets))[labelled].any():
            raise reading.error("a row has more or fewer annotations than peaks")
        labels = flat_labels(labels, np.diff(offsets)).fill_null("")
    return checked_peaks(values, heights, offsets, labels)


def write(batches: Batches, writing: Writing) -> None:
    batches = iter(batches)
    first = next(batches, None)
    schema = LIBRARY_SPECTRA if first is None else first.schema
    with pq.ParquetWriter(writing.path, schema, compression="zstd", write_page_checksum=True) as file:
        for batch in itertools.chain([] if first is None else [first], batches):
            file.write_batch(batch)
