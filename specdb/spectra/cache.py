"""Peaks that a search will need again, kept in a file so that its memory does not grow with them."""

import mmap
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.errors import SpecdbError
from specdb.spectra.peaks import Spectra, copy_spans

CACHED = ["peak_start", "peak_count"]  # the columns that stand for `mz` and `intensity`
_WINDOW = 1 << 22  # floats that are mapped at once: mapped pages count as the process's memory


class PeakCache:
    """A spectrum lies as its m/z and then its intensities. Without a `path` the file goes when the process does."""

    def __init__(self, path: Path | None = None, mode: Literal["w+b", "rb"] = "w+b") -> None:
        self._folder = path.parent if path else tempfile.gettempdir()
        self._file = path.open(mode, buffering=0) if path else tempfile.TemporaryFile(buffering=0, prefix="specdb-")  # noqa: SIM115
        self._size = 0
        self._guard = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def put(self, table: pa.Table, order: NDArray[np.int64] | None = None, prefix: str = "") -> pa.Table:
        """The table with `CACHED` in place of `mz` and `intensity`. All four names begin with `prefix`.

        Rows that are near in `order` are quick to fetch together.
        """
        names = [f"{prefix}mz", f"{prefix}intensity"]
        spectra = Spectra.from_columns(*table.select(names).columns)
        counts, places = spectra.counts, 2 * spectra.offsets[:-1]
        if order is not None:
            places[order] = 2 * ragged.offsets_of(counts[order])[:-1]
        values = np.empty(2 * len(spectra.mz), np.float32)
        copy_spans(spectra.mz, spectra.offsets[:-1], counts, values, places)
        copy_spans(spectra.intensity, spectra.offsets[:-1], counts, values, places + counts)
        rest = table.drop_columns(names)
        return with_columns(
            rest, **{f"{prefix}peak_start": places + self._append(values), f"{prefix}peak_count": counts}
        )

    def fetch(self, table: pa.Table, prefix: str = "") -> pa.Table:
        """The reverse of `put`."""
        names = [prefix + name for name in CACHED]
        places, counts = (table[name].to_numpy().astype(np.int64) for name in names)
        offsets = ragged.offsets_of(counts)
        mz, intensity = np.empty(offsets[-1], np.float32), np.empty(offsets[-1], np.float32)
        windows = np.where(counts > 0, places // _WINDOW, -1)
        for window in np.unique(windows[windows >= 0]).tolist():
            rows = np.flatnonzero(windows == window)
            starts, lengths = places[rows] - window * _WINDOW, counts[rows]
            size, offset = 4 * int((starts + 2 * lengths).max()), 4 * window * _WINDOW
            with self._guard:
                mapped = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=offset)
            values = np.frombuffer(mapped, np.float32)
            copy_spans(values, starts, lengths, mz, offsets[rows])
            copy_spans(values, starts + lengths, lengths, intensity, offsets[rows])
        lists = {f"{prefix}mz": ragged.lists(mz, offsets), f"{prefix}intensity": ragged.lists(intensity, offsets)}
        return with_columns(table.drop_columns(names), **lists)

    def _append(self, values: NDArray[np.float32]) -> int:
        with self._guard:
            start, left = self._size, values.view(np.uint8)
            try:
                self._file.seek(4 * start)
                while len(left):
                    left = left[self._file.write(left.data) :]
            except OSError as error:
                fix = "Make room there, or choose another place: --out for the results, TMPDIR for temporary files."
                raise SpecdbError(
                    f"cannot keep the search's peaks in {self._folder}: {error.strerror}. {fix}"
                ) from error
            self._size += len(values)
            return start
