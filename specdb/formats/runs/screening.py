"""From a reader's chunks to batches of valid spectra, with each spectrum accounted for."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.formats import records, source
from specdb.formats.peaks import checked_peaks
from specdb.formats.runs import mobility
from specdb.formats.runs.spectra import Chunk, no_ms2
from specdb.system.paths import StrPath
from specdb.system.progress import log


def batches(path: StrPath, parts: Iterable[Chunk], levels: Collection[int], place: str) -> Iterator[pa.RecordBatch]:
    """The valid spectra of these levels. The invalid are counted and reported, since one should not cost a run.

    `place` is the word for the number in the column `line`.
    """
    total = kept = ms2 = invalid = negative = padding = 0
    first_line, first_cause = 0, ""
    unpacked, size = 0, sum(file.stat().st_size for file in source.files_of(path))
    for columns, mz, intensity, offsets in parts:
        if not (count := len(offsets) - 1):
            continue
        unpacked += mz.nbytes + intensity.nbytes
        source.refuse_bomb(path, unpacked, size)
        if len(zeros := np.flatnonzero(mz == 0)):  # converters fill empty scans with a peak at m/z 0
            mz, intensity, padding = np.delete(mz, zeros), np.delete(intensity, zeros), padding + len(zeros)
            offsets = offsets - np.searchsorted(zeros, offsets)
        peaks = checked_peaks(mz, intensity, offsets)
        columns = _completed(columns, count) | {"mz": peaks.mz, "intensity": peaks.intensity}
        level = ragged.numbers(columns["level"], np.int64)
        keep = np.isin(level, list(levels))
        if faults := {row: cause for row, cause in (_faults(columns, level) | peaks.invalid).items() if keep[row]}:
            if not invalid:
                first_line, first_cause = columns["line"][min(faults)].as_py(), faults[min(faults)]
            keep[list(faults)] = False
        if not keep.all():
            columns = {name: column.filter(keep) for name, column in columns.items()}
        total, kept, invalid = total + count, kept + int(keep.sum()), invalid + len(faults)
        ms2 += int((level[keep] == 2).sum())
        negative += columns["negative"].filter(level[keep] == 2).true_count
        if keep.any():
            columns = mobility.with_summed_peaks(mobility.with_units(columns))
            yield pa.record_batch([columns[name] for name in records.RUN_SPECTRA.names], schema=records.RUN_SPECTRA)
    if invalid and 2 in levels and not ms2:
        raise input_error(path, f"no MS2 spectrum is valid: {first_cause}", at=f"{place} {first_line}")
    if 2 in levels and not ms2:
        raise no_ms2(path, total)
    if invalid:
        told = f"{invalid:,} of {invalid + kept:,} {'MS2 ' * (set(levels) == {2})}spectra as invalid"
        log.warning("%s: left out %s. The first is at %s %d: %s.", path, told, place, first_line, first_cause)
    if padding:
        log.info("%s: left out %d peaks at m/z 0.", path, padding)
    if negative:
        log.warning("%s: %d MS2 spectra are of negative ions, but specdb matches positive ions only.", path, negative)


def _completed(columns: dict[str, pa.Array], count: int) -> dict[str, pa.Array]:
    """With every column, and with the values that stand for what a file does not say."""
    defaults = {
        "level": pa.array(np.full(count, 2)),
        "scan": pc.add(columns["index"], 1),
        "charges": ragged.lists(np.zeros(0, np.int64), np.zeros(count + 1, np.int64)),
    }
    for name in defaults.keys() & columns.keys():
        defaults[name] = pc.coalesce(columns[name], defaults[name]) if columns[name].null_count else columns[name]
    unsaid = {field.name: pa.nulls(count, field.type) for field in records.RUN_SPECTRA if field.name not in columns}
    return dict.fromkeys(("negative", "spans_mobility"), pa.nulls(count, pa.bool_())) | unsaid | columns | defaults


def _faults(columns: dict[str, pa.Array], level: NDArray[np.int64]) -> dict[int, str]:
    """What is wrong with a precursor, or what a reader found wrong, by row."""
    charges, offsets = ragged.flatten(columns["charges"], np.int64)
    rows = ragged.row_of_value(offsets)
    massless = np.flatnonzero(~(ragged.numbers(columns["precursor_mz"], np.float64) > 0) & (level > 1))
    causes: dict[str, NDArray] = {
        f"a precursor's charge is above the limit of {limits.CHARGE}": rows[charges > limits.CHARGE],
        "a precursor has a negative charge, and specdb reads positive ions only": rows[charges < 0],
        "a spectrum has no precursor m/z": massless,
    }
    unread = {row: cause for row, cause in enumerate(columns.get("fault", pa.nulls(0)).to_pylist()) if cause}
    return {row: cause for cause, found in causes.items() for row in found.tolist()} | unread
