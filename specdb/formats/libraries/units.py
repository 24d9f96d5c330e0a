"""The units of a library's times and mobilities, checked against their values. Some tools state them wrongly."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.mobility import DRIFT_TIME, FAIMS_VOLTAGE, INVERSE_MOBILITY, unit_by_size
from specdb.formats.libraries.entries import Reading
from specdb.formats.libraries.mirrored import attribute_keys
from specdb.formats.runs.times import FASTEST, FASTEST_TOF, Pace

Read = Callable[[Reading], Iterator[pa.RecordBatch]]

_SCAN_KEYS = ("scans", "scan", "scannumber", "scan_number", "specidinfile", "ms:1003057|scan number")
_SHORT_RUN, _LONG_RUN = 2.5, 300.0  # minutes
_MANY, _SOME = 500, 20  # spectra
_AS_MINUTES = "give their time in seconds, which no run could have, so it was read as minutes"
_AS_SECONDS = "give their time in minutes, which no run could have, so it was read as seconds"
_MAYBE_MINUTES = f"elute in the first {_SHORT_RUN * 60:.0f} seconds. Check that the file does not mean minutes"
_NO_MOBILITY = "state a unit that their mobility cannot have, so it was taken as {}"
_KINDS = {FAIMS_VOLTAGE: "a FAIMS voltage", DRIFT_TIME: "a drift time"}


@dataclass
class _Times:
    """Of the spectra whose time has a unit, in minutes as the file states it."""

    count: int = 0
    long: int = 0  # how many lie beyond an ordinary run
    end: float = 0.0
    last_scan: float = 0.0

    def add(self, batch: pa.RecordBatch) -> None:
        times = _minutes(batch)
        self.count, self.long = self.count + int((times > 0).sum()), self.long + int((times > _LONG_RUN).sum())
        if np.nanmax(times, initial=0) > self.end:
            row = int(np.nanargmax(times))
            self.end, self.last_scan = float(times[row]), _scan(batch.slice(row, 1))

    def factor(self, is_in_seconds: bool) -> float:
        """The pace of the scans tells where the file numbers them, and else only the number of its spectra."""
        fastest = FASTEST if self.end < _SHORT_RUN else FASTEST_TOF
        pace = Pace(None, self.end, 60 * self.end / self.last_scan if self.last_scan else np.nan, fastest)
        is_crowded = not self.last_scan and self.count >= _MANY and self.end < _SHORT_RUN
        if is_in_seconds:
            return 60 if pace.is_too_fast() or is_crowded else 1
        return 1 / 60 if pace.is_too_slow() and 2 * self.long > self.count else 1


def with_true_units(reading: Reading, read: Read) -> Iterator[pa.RecordBatch]:
    """The batches of `read`. Only if the first ones leave the unit of time in doubt is the file read a second time."""
    batches = read(reading)
    start = list(itertools.islice(batches, 1))
    times = _times(start)
    factor = times.factor(reading.has_seconds)
    if factor != 1 or times.long or (reading.has_seconds and 0 < times.end < _SHORT_RUN):
        start += itertools.islice(batches, 2)
        times = _times(start if len(start) < 3 else read(reading.again()))
        factor = times.factor(reading.has_seconds)
        if factor != 1:
            reading.remarks[_AS_MINUTES if factor > 1 else _AS_SECONDS] = times.count
        elif reading.has_seconds and times.count >= _SOME and times.end < _SHORT_RUN and not times.last_scan:
            reading.remarks[_MAYBE_MINUTES] = times.count
    batches = itertools.chain(iter(start), batches)
    del start  # so that the first batches are freed once they are passed
    for batch in batches:
        if factor != 1:
            scaled = pc.coalesce(pa.array(_minutes(batch) * factor, from_pandas=True), batch["retention_time"])
            batch = batch.set_column(batch.schema.names.index("retention_time"), "retention_time", scaled)
        yield _with_true_mobility_unit(batch, reading)


def _times(batches: Iterable[pa.RecordBatch]) -> _Times:
    times = _Times()
    for batch in batches:
        times.add(batch)
    return times


def _minutes(batch: pa.RecordBatch) -> np.ndarray:
    """NaN where the time is on another scale."""
    return ragged.numbers(pc.if_else(pc.equal(batch["rt_scale"], "minutes"), batch["retention_time"], None), np.float64)


def _scan(spectrum: pa.RecordBatch) -> float:
    """0 if it has no scan number, or a mobility, whose frames have many."""
    _, keys, start = attribute_keys(spectrum["attributes"])
    for at, key in enumerate(keys.to_pylist(), start):
        if key.lower() in _SCAN_KEYS and (text := spectrum["attributes"].items[at].as_py()).isdecimal():
            return float(text[:15]) * (not (spectrum["ion_mobility"][0].as_py() or 0) > 0)
    return 0.0


def _with_true_mobility_unit(batch: pa.RecordBatch, reading: Reading) -> pa.RecordBatch:
    """A mobility is never negative, and a 1/K0 lies near 1. A drift time may be short, and a voltage positive."""
    if batch["mobility_unit"].null_count == len(batch):
        return batch
    stated = batch["mobility_unit"].to_numpy(zero_copy_only=False)
    by_size = unit_by_size(ragged.numbers(batch["ion_mobility"], np.float64))
    units = stated
    for unit, belied in ((FAIMS_VOLTAGE, (INVERSE_MOBILITY, DRIFT_TIME)), (DRIFT_TIME, (INVERSE_MOBILITY,))):
        is_wrong = (by_size == unit) & np.logical_or.reduce([stated == each for each in belied])
        reading.remarks[_NO_MOBILITY.format(_KINDS[unit])] += int(is_wrong.sum())
        units = np.where(is_wrong, unit, units)
    return batch.set_column(batch.schema.names.index("mobility_unit"), "mobility_unit", pa.array(units, pa.string()))
