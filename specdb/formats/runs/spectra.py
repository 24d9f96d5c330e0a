"""What every reader of runs gives, and how it becomes batches in which each spectrum is accounted for."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits, ragged
from specdb.errors import input_error
from specdb.formats import records, source
from specdb.formats.peaks import Peaks, checked_peaks
from specdb.paths import StrPath
from specdb.progress import log

_CHUNK_SPECTRA = 2048
_CHUNK_PEAKS = 2**20
_FIELDS = [field for field in records.RUN_SPECTRA if field.name not in ("mz", "intensity")]


@dataclass(slots=True)
class Spectrum:
    """A row of `records.RUN_SPECTRA` without its peaks."""

    index: int
    line: int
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


class Chunk(NamedTuple):
    """Spectra of any MS level and their peaks. Only those of MS2 spectra need be there."""

    spectra: list[Spectrum]
    mz: NDArray
    intensity: NDArray
    offsets: ragged.Offsets


def number(text: str) -> float:
    """A finite number, with a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", ".") if "," in text else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"cannot read {text[:40]!r} as a number")
    return value


def whole_number(text: str) -> int:
    """An integer that fits a column. It may be written as 2.0."""
    if text.isdecimal() and len(text) < 16:
        return int(text)
    value = number(text)
    if not value.is_integer() or abs(value) > 2**53:
        raise ValueError(f"cannot read {text[:40]!r} as a whole number")
    return int(value)


def chunks(spectra: Iterable[tuple[Spectrum, NDArray, NDArray]]) -> Iterator[Chunk]:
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


def _chunk(held: list[tuple[Spectrum, NDArray, NDArray]]) -> Chunk:
    spectra, mz, intensity = zip(*held, strict=True)
    offsets = ragged.offsets_of(np.array([len(values) for values in mz]))
    with np.errstate(over="ignore", invalid="ignore"):
        flat = [np.concatenate(values, dtype=np.float32) for values in (mz, intensity)]
    return Chunk(list(spectra), flat[0], flat[1], offsets)


def batches(path: StrPath, parts: Iterable[Chunk]) -> Iterator[pa.RecordBatch]:
    """The valid MS2 spectra. The invalid ones are counted and reported, since one should not cost a whole run."""
    total = kept = invalid = negative = padding = 0
    first_line, first_cause = 0, ""
    unpacked, size = 0, Path(path).stat().st_size
    for spectra, mz, intensity, offsets in parts:
        unpacked += mz.nbytes + intensity.nbytes
        source.refuse_bomb(path, unpacked, size)
        if not mz.all():  # converters fill empty scans with a peak at m/z 0
            zeros = np.flatnonzero(mz == 0)
            mz, intensity, padding = np.delete(mz, zeros), np.delete(intensity, zeros), padding + len(zeros)
            offsets = offsets - np.searchsorted(zeros, offsets)
        peaks, rows = checked_peaks(mz, intensity, offsets), []
        for row, spectrum in enumerate(spectra):
            if spectrum.level != 2:
                continue
            if cause := peaks.invalid.get(row) or _fault(spectrum):
                if not invalid:
                    first_line, first_cause = spectrum.line, cause
                invalid += 1
                continue
            if spectrum.scan is None:
                spectrum.scan = spectrum.index + 1
            negative += spectrum.negative
            rows.append(row)
        total, kept = total + len(spectra), kept + len(rows)
        if rows:
            yield _batch(spectra, peaks, rows)
    if invalid and not kept:
        raise input_error(path, f"no MS2 spectrum is valid: {first_cause}", at=f"line {first_line}")
    if not kept:
        cause = f"none of its {total:,} spectra is an MS2 spectrum" if total else "it holds no spectra"
        raise input_error(path, cause, fix="Give a run with fragment spectra, converted with MS level 2 included.")
    if invalid:
        told = f"{invalid:,} of {invalid + kept:,} MS2 spectra as invalid"
        log.warning("%s: left out %s. The first is at line %d: %s.", path, told, first_line, first_cause)
    if padding:
        log.info("%s: left out %d peaks at m/z 0.", path, padding)
    if negative:
        log.warning("%s: %d MS2 spectra are of negative ions, but specdb matches positive ions only.", path, negative)


def _fault(spectrum: Spectrum) -> str | None:
    if spectrum.precursor_mz is None or spectrum.precursor_mz <= 0:
        return "a spectrum has no precursor m/z"
    for charge in spectrum.charges:
        if charge < 0:
            return "a precursor has a negative charge, and specdb reads positive ions only"
        if charge > limits.CHARGE:
            return f"a precursor's charge is above the limit of {limits.CHARGE}"
    return None


def _column(values: list, kind: pa.DataType) -> pa.Array:
    unsaid = values[0] is None and values.count(None) == len(values)
    return pa.nulls(len(values), kind) if unsaid else pa.array(values, kind)


def _batch(spectra: list[Spectrum], peaks: Peaks, rows: list[int]) -> pa.RecordBatch:
    lists = [peaks.mz, peaks.intensity]
    if len(rows) < len(spectra):
        spectra, lists = [spectra[row] for row in rows], [column.take(rows) for column in lists]
    columns = [_column(list(map(attrgetter(field.name), spectra)), field.type) for field in _FIELDS]
    return pa.record_batch([*columns, *lists], schema=records.RUN_SPECTRA)
