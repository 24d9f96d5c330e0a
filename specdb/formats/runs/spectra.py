"""What every reader of runs gives."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats import records
from specdb.system.paths import StrPath

SECONDS, MINUTES = "seconds", "minutes"
CERTAIN = "certain"  # as the unit of a time from the instrument's own file, which needs no check

_CHUNK_SPECTRA = 2048
_CHUNK_PEAKS = 2**20
_TYPES = {field.name: field.type for field in records.RUN_SPECTRA if field.name not in ("mz", "intensity")} | {
    "line": pa.int64(),
    "level": pa.int64(),
    "negative": pa.bool_(),
    "time_unit": pa.string(),
    "fault": pa.string(),
    "spans_mobility": pa.bool_(),
    "charges": pa.list_(pa.int64()),  # not yet known to be within the limit
}


@dataclass(slots=True)
class Spectrum:
    """A row of `records.RUN_SPECTRA` without its peaks."""

    index: int
    line: int  # or the scan, in a binary format
    level: int = 2
    negative: bool = False
    scan: int | None = None
    native_id: str | None = None
    precursor_mz: float | None = None
    charges: Sequence[int] = ()
    retention_time: float | None = None
    isolation_low: float | None = None
    isolation_high: float | None = None
    is_profile: bool | None = None
    fragmentation: str | None = None
    analyzer: str | None = None
    collision_energy: float | None = None
    ion_mobility: float | None = None
    mobility_unit: str | None = None
    faims_voltage: float | None = None
    time_unit: str | None = None  # as the file states it; `retention_time` is converted to minutes if there is one
    spans_mobility: bool | None = None  # whether its peaks are those of several mobility scans, not yet summed
    fault: str | None = None  # why an MS1 scan could not be read, which should not cost a run its MS2 spectra
    others: Sequence["Spectrum"] = ()  # the same spectrum with each further precursor


WithPeaks = tuple[Spectrum, NDArray, NDArray]  # the m/z and the intensities


class Chunk(NamedTuple):
    """Spectra of any MS level and their peaks. Only the peaks of the levels that are asked for need be there.

    The columns have a row for each precursor, and those of one spectrum follow each other with the same `index`.
    """

    columns: dict[str, pa.Array]  # the fields of `Spectrum`; all but index and line may be missing or null
    mz: NDArray
    intensity: NDArray
    offsets: ragged.Offsets


def no_ms2(path: StrPath, total: int) -> SpecdbError:
    """The error for a run of `total` spectra of which none can be searched."""
    cause = f"none of its {total:,} spectra is an MS2 spectrum" if total else "it holds no spectra"
    return input_error(path, cause, fix="Give a run with fragment spectra, converted with MS level 2 included.")


def chunks(spectra: Iterable[WithPeaks]) -> Iterator[Chunk]:
    """Gather spectra that come one at a time, each with its m/z and intensities."""
    held, size = [], 0
    for item in spectra:
        held.append(item)
        size += len(item[1])
        if len(held) == _CHUNK_SPECTRA or size >= _CHUNK_PEAKS:
            yield _chunk(held)
            held, size = [], 0
    if held:
        yield _chunk(held)


def _chunk(held: list[WithPeaks]) -> Chunk:
    spectra, mz, intensity = zip(*held, strict=True)
    offsets = ragged.offsets_of(np.array([len(values) for values in mz]))
    with np.errstate(over="ignore", invalid="ignore"):
        flat = [np.concatenate(values, dtype=np.float32) for values in (mz, intensity)]
    return Chunk(columns_of(spectra), flat[0], flat[1], offsets)


def columns_of(spectra: Sequence[Spectrum]) -> dict[str, pa.Array]:
    """The columns of a `Chunk`."""
    if any(map(attrgetter("others"), spectra)):
        spectra = [each for spectrum in spectra for each in (spectrum, *spectrum.others)]
    rows = map(attrgetter(*_TYPES), spectra)
    return {
        name: pa.array(values, kind)
        for (name, kind), values in zip(_TYPES.items(), zip(*rows, strict=True), strict=False)
        if values[0] is not None or values.count(None) < len(values)
    }
