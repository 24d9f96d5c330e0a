"""A run's times in minutes. Writers mistake seconds for minutes and the reverse, so the stated unit is checked.

The evidence is the pace of the scans together with the length of the run. Either alone can be odd in a true file.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.formats.runs.spectra import MINUTES, SECONDS, Chunk
from specdb.system.paths import StrPath
from specdb.system.progress import log

_FEWEST_TIMES = 10
_SAMPLE_SPECTRA, _SAMPLE_PEAKS = 1000, 2**22
# Scans a second. An Orbitrap or a trap takes about 40, and a timsTOF 10 frames. An Astral or a TOF may take 300.
FASTEST, FASTEST_TOF = 75, 400
_SLOW_SCAN = 3.0  # seconds; an ion trap of the 1990s took under 2
_SHORT_RUN, _LONG_RUN, _LONGEST_RUN = 10.0, 600.0, 1440.0  # minutes
_EVIDENCE = pa.schema(
    [
        ("retention_time", pa.float64()),
        ("time_unit", pa.string()),
        ("scan", pa.int64()),
        ("index", pa.int64()),
        ("analyzer", pa.string()),
        ("ion_mobility", pa.float64()),
        ("native_id", pa.string()),
    ]
)


class Pace(NamedTuple):
    """Of the times as they stand. Those with no unit stand as minutes."""

    unit: str | None
    end: float  # minutes
    seconds_a_scan: float
    fastest: float

    def is_too_fast(self, factor: float = 1) -> bool:
        return self.end * factor < _SHORT_RUN and self.seconds_a_scan * factor * self.fastest < 1

    def is_too_slow(self) -> bool:
        return self.end > _LONGEST_RUN or (self.end > _LONG_RUN and self.seconds_a_scan > _SLOW_SCAN)

    def is_in_doubt(self) -> bool:
        """For the start of a run, whose end is not known yet."""
        if self.unit == SECONDS:
            return self.is_too_fast()
        return self.unit is None or (self.unit == MINUTES and (self.end > _LONG_RUN or self.seconds_a_scan > 1))


def in_minutes(path: StrPath, read: Callable[[], Iterator[Chunk]]) -> Iterator[Chunk]:
    """The chunks of `read`. Only if the start of the run leaves its unit in doubt is it read a second time."""
    parts, start = read(), []
    spectra = peaks = 0
    is_whole = True
    for chunk in parts:
        start.append(chunk)
        spectra, peaks = spectra + len(chunk.offsets) - 1, peaks + len(chunk.mz)
        if len(start) > 1 and (spectra >= _SAMPLE_SPECTRA or peaks >= _SAMPLE_PEAKS):
            is_whole = False
            break
    pace = _pace(start)
    if pace and pace.is_in_doubt() and not is_whole:
        pace = _pace(read())
    unit, factor = _correction(path, pace)
    end = 0.0
    parts = chain(iter(start), parts)
    del start  # so that the first chunks are freed once they are passed
    for chunk in parts:
        if (times := chunk.columns.get("retention_time")) is not None:
            units = chunk.columns.get("time_unit", pa.nulls(len(times), pa.string())).fill_null("")
            times = pc.if_else(pc.equal(units, unit or ""), pc.multiply(times, factor), times)
            if unit is not None:
                times = pc.if_else(pc.equal(units, ""), None, times)
            chunk.columns["retention_time"], end = times, max(end, pc.max(times).as_py() or 0)
        yield chunk
    if end > _LONGEST_RUN:
        log.warning(f"{path}: its times run to {end / 60:,.0f} hours. Check the unit that its converter wrote.")


def _correction(path: StrPath, pace: Pace | None) -> tuple[str | None, float]:
    """The stated unit whose times are to be multiplied, and by what. Times with no unit are kept only if it is None."""
    if pace is None:
        return MINUTES, 1
    if pace.unit == SECONDS and pace.is_too_fast():
        found = f"{1 / pace.seconds_a_scan:,.0f} scans a second, ending at {60 * pace.end:,.0f} s"
        log.warning(f"{path}: its times are said to be seconds, which would mean {found}. They are read as minutes.")
        return SECONDS, 60
    if pace.unit == MINUTES and pace.is_too_slow():
        found = f"a run of {pace.end / 60:,.0f} hours"
        log.warning(f"{path}: its times are said to be minutes, which would mean {found}. They are read as seconds.")
        return MINUTES, 1 / 60
    if pace.unit is None:
        if pace.is_too_slow() or pace.is_too_fast(1 / 60):
            unit = SECONDS if pace.is_too_slow() else MINUTES
            log.info(f"{path}: its times have no unit. They are read as {unit}, by the pace of its scans.")
            return None, 1 / 60 if unit == SECONDS else 1
        log.warning(f"{path}: its times have no unit and could be seconds or minutes, so they are left empty.")
    return MINUTES, 1


def _pace(parts: Iterable[Chunk]) -> Pace | None:
    """None if too few spectra have a time."""
    tables = [_evidence(chunk) for chunk in parts if "retention_time" in chunk.columns]
    if not tables:
        return None
    table = pa.concat_tables(tables)
    unit = table["time_unit"][len(table) // 2].as_py() if len(table) else None
    table = table.filter(pc.equal(table["time_unit"].fill_null(""), unit or ""))
    times, firsts = np.unique(ragged.numbers(table["retention_time"], np.float64), return_index=True)
    if len(times) < _FEWEST_TIMES:
        return None
    has_frames = table["ion_mobility"].null_count < len(table)
    # Scan numbers tell how many scans an extract leaves out. But a frame holds many scans at one time, and Agilent's
    # scan ids are milliseconds.
    steps = np.ones(len(times) - 1)
    if not has_frames and not table["has_scan_id"].combine_chunks().true_count:
        steps = np.maximum(np.diff(ragged.numbers(pc.coalesce(table["scan"], table["index"]), np.float64)[firsts]), 1)
    is_tof = not has_frames and pc.any(pc.is_in(table["analyzer"], pa.array(["tof", "astral"]))).as_py()
    return Pace(unit, times[-1], 60 * float(np.median(np.diff(times) / steps)), FASTEST_TOF if is_tof else FASTEST)


def _evidence(chunk: Chunk) -> pa.Table:
    count = len(chunk.columns["index"])
    columns = {field.name: chunk.columns.get(field.name, pa.nulls(count, field.type)) for field in _EVIDENCE}
    columns["has_scan_id"] = pc.match_substring(columns.pop("native_id"), "scanId=")
    return pa.table(columns).filter(columns["retention_time"].is_valid())
