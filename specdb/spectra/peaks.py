"""Peak lists in bulk, and the rank of each peak."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.arrays.ranking import PADDING, fill_places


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
        return _ranks(self.intensity.view(np.int32), self.offsets, self.counts.max(initial=0))

    def keep(self, peaks: NDArray[np.bool_]) -> "Spectra":
        """Without the peaks where the mask is false."""
        return self if peaks.all() else Spectra(*_keep(self.mz, self.intensity, self.offsets, peaks))

    def top(self, count: int) -> "Spectra":
        """The most intense peaks of each."""
        if self.counts.max(initial=0) <= count:
            return self
        kept = self.ranks < count
        top = self.keep(kept)
        top.__dict__["ranks"] = self.ranks[kept]
        return top

    def take(self, rows: NDArray) -> "Spectra":
        starts = self.offsets[:-1][rows]
        counts = self.offsets[1:][rows] - starts
        offsets = ragged.offsets_of(counts)
        mz, intensity = np.empty(offsets[-1], np.float32), np.empty(offsets[-1], np.float32)
        copy_spans(self.mz, starts, counts, mz, offsets)
        copy_spans(self.intensity, starts, counts, intensity, offsets)
        return Spectra(mz, intensity, offsets)

    def columns(self) -> tuple[pa.ListArray, pa.ListArray]:
        return ragged.lists(self.mz, self.offsets), ragged.lists(self.intensity, self.offsets)


@kernel
def _ranks(bits: NDArray, offsets: NDArray, longest: int) -> NDArray:
    """The bits of a float that is not negative order as it does."""
    ranks = np.empty(len(bits), np.int32)
    heights, places = np.empty(longest + PADDING, np.int32), np.empty(longest + PADDING, np.int32)
    for row in range(len(offsets) - 1):
        first, count = offsets[row], offsets[row + 1] - offsets[row]
        for i in range(count):
            heights[i] = bits[np.uint64(first + i)]
        fill_places(heights, count, places)
        for i in range(count):
            ranks[np.uint64(first + i)] = places[i]
    return ranks


@kernel
def copy_spans(values: NDArray, starts: NDArray, counts: NDArray, out: NDArray, places: NDArray) -> None:
    """Copy `counts[i]` values from `starts[i]` to `places[i]`."""
    for row in range(len(starts)):
        source, target = np.uint64(starts[row]), np.uint64(places[row])
        for i in range(np.uint64(counts[row])):
            out[target + i] = values[source + i]


@kernel
def _keep(mz: NDArray, intensity: NDArray, offsets: NDArray, peaks: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    new_mz, new_intensity = np.empty(len(mz), np.float32), np.empty(len(mz), np.float32)
    new_offsets = np.zeros(len(offsets), np.int64)
    end = np.uint64(0)
    for row in range(len(offsets) - 1):
        for peak in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            new_mz[end], new_intensity[end] = mz[peak], intensity[peak]
            end += np.uint64(peaks[peak])
        new_offsets[row + 1] = end
    return new_mz[:end], new_intensity[:end], new_offsets
