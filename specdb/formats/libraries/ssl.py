"""BiblioSpec's spectrum-sequence list, with the MS2 files that it names."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.formats import kinds, tables
from specdb.formats.libraries import fields, ms2
from specdb.formats.libraries.blocks import blocks
from specdb.formats.libraries.entries import Entry, Reading, peaks_of
from specdb.formats.libraries.ms2 import LACKS, write
from specdb.formats.peaks import Peaks

__all__ = ["LACKS", "matches", "read", "write"]

_NEEDED = {"file", "scan", "charge", "sequence"}


class _Listed(NamedTuple):
    line: int
    cells: dict[str, str]  # by column key
    fault: str | None


def matches(path: Path, head: str) -> bool:
    return tables.find_header(head, _NEEDED.issubset) is not None


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    table = tables.Table(reading.path, _NEEDED.issubset)
    by_file: dict[str | None, dict[float | None, list[_Listed]]] = defaultdict(lambda: defaultdict(list))
    for rows in table.batches():
        columns = {tables.key(name): rows.text(place).to_pylist() for place, name in enumerate(table.names)}
        for row, line in enumerate(rows.lines.tolist()):
            cells = {key: column[row] for key, column in columns.items() if column[row]}
            listed = _Listed(line, cells, rows.faults.get(row))
            # A faulty row's first cell may be a part of a name only, so its file is not looked for.
            by_file[None if listed.fault else cells.pop("file", "")][fields.number(cells.get("scan"))].append(listed)
    for name, by_scan in by_file.items():
        yield from _join(reading, name, by_scan)


def _join(reading: Reading, name: str | None, by_scan: dict[float | None, list[_Listed]]) -> Iterator[pa.RecordBatch]:
    predicted = False

    def describe(entry: Entry, record: tuple[_Listed, list[str] | None]) -> None:
        (_, cells, _), lines = record
        entry.name = cells.pop("modifications", "") or cells.get("sequence", "")
        if lines is None or not entry.name:
            raise SpecdbError(f"{name} has no scan {cells.get('scan', '')}" if entry.name else "it has no sequence")
        entry.origin = "predicted" if predicted else "measured"
        ms2.describe_spectrum(entry, lines, reading.spellings, (entry.name, cells.get("charge", "")))
        if (minutes := fields.number(cells.pop("retentiontime", None))) is not None:
            entry.retention_time, entry.rt_scale = minutes, "minutes"
        if cells.get("scoretype", "").upper() == "UNKNOWN" and not fields.number(cells.get("score")):
            cells = {key: value for key, value in cells.items() if not key.startswith("score")}
        entry.attributes |= {key: value for key, value in cells.items() if key not in _NEEDED}
        fields.interpret(entry)

    for block in () if name is None else blocks(_find(reading, name), ms2.START):
        predicted |= ms2.is_predicted(block.preamble)
        scans = (fields.number(lines[0].split()[1]) for lines in block.headers)
        pairs = [(row, listed) for row, scan in enumerate(scans) for listed in by_scan.pop(scan, ())]
        rows = np.array([row for row, _ in pairs], np.int64)
        entries = [
            Entry(f"line {listed.line}", problem=block.entries[row].problem or block.peaks.invalid.get(row))
            for row, listed in pairs
        ]
        peaks = Peaks(block.peaks.mz.take(rows), block.peaks.intensity.take(rows), None, {})
        yield reading.batch(entries, peaks, describe, [(listed, block.headers[row]) for row, listed in pairs])
    missing = [listed for group in by_scan.values() for listed in group]
    nothing = peaks_of([(np.zeros(0), np.zeros(0))] * len(missing))
    entries = [Entry(f"line {m.line}", problem=m.fault) for m in missing]
    yield reading.batch(entries, nothing, describe, [(m, None) for m in missing])


def _find(reading: Reading, name: str) -> Path:
    """The MS2 file, where the list says or else beside the list."""
    folder = reading.path.parent
    for path in (folder / name, folder / PureWindowsPath(name).name, folder / f"{PureWindowsPath(name).name}.gz"):
        try:
            found = path.is_file()
        except (OSError, ValueError):
            continue
        if found and kinds.kind_of(path) == kinds.MS2:
            return path
        if found:
            raise reading.error(f"{path.name} is not an MS2 file", "To join a list to other runs, use specdb build.")
    raise reading.error(f"it lists spectra of {name[:200]!r}, which is not there", "Put that file beside the list.")
