"""Spectra that name several precursors. Each precursor becomes a row of its own, with the spectrum's peaks."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.formats.runs.spectra import Chunk
from specdb.system.paths import StrPath
from specdb.system.progress import log

_SAME_MZ = 0.02  # a converter names one ion again for each activation, or for each scan that it has summed


def separated(path: StrPath, parts: Iterable[Chunk]) -> Iterator[Chunk]:
    """Chunks in which every row has peaks, and the rows of one spectrum are different ions."""
    several = 0
    for chunk in parts:
        if len(chunk.columns.get("index", ())) <= len(chunk.offsets) - 1:
            yield chunk
            continue
        index = ragged.numbers(chunk.columns["index"], np.int64)
        bounds = np.append(np.flatnonzero(np.diff(index, prepend=-1)), len(index))
        if (counts := np.diff(bounds)).max() > limits.PRECURSORS_A_SPECTRUM:
            cause = f"a spectrum has more than the limit of {limits.PRECURSORS_A_SPECTRUM} precursors"
            raise input_error(path, cause, at=f"line {chunk.columns['line'][int(bounds[counts.argmax()])]}")
        columns, kept = _distinct(chunk.columns, bounds)
        spectrum = ragged.row_of_value(bounds)[kept]
        several += int((np.bincount(spectrum) > 1).sum())
        peaks, offsets = ragged.gather(chunk.offsets, spectrum)
        columns = {name: column.filter(kept) for name, column in columns.items()}
        yield Chunk(columns, chunk.mz[peaks], chunk.intensity[peaks], offsets)
    if several:
        log.info(f"{path}: {several:,} spectra name several precursors, and each of those is tried.")


def _distinct(columns: dict[str, pa.Array], bounds: NDArray) -> tuple[dict[str, pa.Array], NDArray[np.bool_]]:
    """Which rows are the first of their m/z in their spectrum. They take the charges of the others."""
    count = int(bounds[-1])
    mz = ragged.numbers(columns.get("precursor_mz", pa.nulls(count, pa.float64())), np.float64).tolist()
    charges = columns["charges"].to_pylist() if "charges" in columns else [None] * count
    kept = np.ones(count, bool)
    for start, stop in np.column_stack([bounds[:-1], bounds[1:]])[np.diff(bounds) > 1].tolist():
        ions: list[int] = []
        for row in range(start, stop):
            if (same := next((ion for ion in ions if abs(mz[ion] - mz[row]) < _SAME_MZ), None)) is not None:
                charges[same] = sorted({*(charges[same] or ()), *(charges[row] or ())})
            elif mz[row] > 0:
                ions.append(row)
        kept[start:stop] = False
        kept[ions or start] = True
    return columns | {"charges": pa.array(charges, pa.list_(pa.int64()))}, kept
