"""Peak lists in bulk, and the rank of each peak."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import ragged
from specdb.jit import kernel

_GAPS = np.array([66271, 29454, 13091, 5818, 2586, 1149, 511, 227, 101, 45, 20, 9, 4, 1])


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectrum i is the slice `offsets[i]:offsets[i + 1]`, ascending in m/z."""

    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    offsets: ragged.Offsets

    def __post_init__(self) -> None:
        for name in ("mz", "intensity"):
            object.__setattr__(self, name, ragged.frozen(getattr(self, name), np.float32))

    @classmethod
    def from_columns(cls, mz: pa.Array | pa.ChunkedArray, intensity: pa.Array | pa.ChunkedArray) -> "Spectra":
        values, offsets = ragged.flatten(mz, np.float32)
        return cls(values, ragged.flatten(intensity, np.float32)[0], offsets)

    @classmethod
    def of(cls, table: pa.Table | pa.RecordBatch) -> "Spectra":
        return cls.from_columns(table["mz"], table["intensity"])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    @cached_property
    def ranks(self) -> NDArray[np.int32]:
        """Each peak's place by intensity: 0 is the base peak, and of two equal peaks the lighter comes first."""
        return _ranks(self.intensity.view(np.int32), self.offsets)

    def keep(self, peaks: NDArray[np.bool_]) -> "Spectra":
        """Without the peaks where the mask is false."""
        return Spectra(*_keep(self.mz, self.intensity, self.offsets, peaks))

    def top(self, count: int) -> "Spectra":
        """The most intense peaks of each."""
        if self.counts.max(initial=0) <= count:
            return self
        kept = self.ranks < count
        top = self.keep(kept)
        top.__dict__["ranks"] = self.ranks[kept]
        return top

    def take(self, rows: NDArray) -> "Spectra":
        flat, offsets = ragged.gather(self.offsets, rows)
        return Spectra(self.mz[flat], self.intensity[flat], offsets)

    def columns(self) -> tuple[pa.ListArray, pa.ListArray]:
        return ragged.lists(self.mz, self.offsets), ragged.lists(self.intensity, self.offsets)


@kernel
def _ranks(bits: NDArray, offsets: NDArray) -> NDArray:
    """The bits of a float that is not negative order as it does. Counting vectorises, and wins on short lists."""
    ranks = np.empty(len(bits), np.int32)
    for row in range(len(offsets) - 1):
        heights = bits[offsets[row] : offsets[row + 1]]
        places = ranks[offsets[row] : offsets[row + 1]]
        if len(heights) > 600:
            _rank_by_sorting(heights, places)
            continue
        for i in range(len(heights)):
            height, above = heights[i], np.int32(0)
            for j in range(len(heights)):
                above = np.int32(above + np.int32(heights[j] > np.int32(height - np.int32(j < i))))
            places[i] = above
    return ranks


@kernel
def _rank_by_sorting(heights: NDArray, places: NDArray) -> None:
    """Shell's sort, which compiles in a tenth of the time that np.argsort takes."""
    keys = np.empty(len(heights), np.int64)
    for i in range(len(keys)):
        keys[i] = (-np.int64(heights[i]) << 32) + i
    for gap in _GAPS:
        for i in range(gap, len(keys)):
            key, at = keys[i], i
            while at >= gap and keys[at - gap] > key:
                keys[at] = keys[at - gap]
                at -= gap
            keys[at] = key
    for place in range(len(keys)):
        places[keys[place] & 0xFFFFFFFF] = place


@kernel
def _keep(mz: NDArray, intensity: NDArray, offsets: NDArray, peaks: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    new_mz, new_intensity = np.empty(len(mz), np.float32), np.empty(len(mz), np.float32)
    new_offsets = np.zeros(len(offsets), np.int64)
    end = 0
    for row in range(len(offsets) - 1):
        for peak in range(offsets[row], offsets[row + 1]):
            new_mz[end], new_intensity[end] = mz[peak], intensity[peak]
            end += peaks[peak]
        new_offsets[row + 1] = end
    return new_mz[:end], new_intensity[:end], new_offsets
