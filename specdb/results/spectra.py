"""The two spectra of each match, read from the peak cache when they are asked for."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays.tables import as_declared, in_pieces
from specdb.results.schemas import SPECTRA
from specdb.spectra.cache import CACHED, PeakCache
from specdb.spectra.runs import recalibrated

_ROWS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class MatchedSpectra:
    """Stands in for the table `SPECTRA`."""

    cache: PeakCache
    places: pa.Table

    @classmethod
    def of(cls, matches: pa.Table, cache: PeakCache) -> "MatchedSpectra":
        columns = ["run", "scan", "rank", "fragment_scale", *CACHED, *(f"library_{name}" for name in CACHED)]
        return cls(cache, matches.select(columns).combine_chunks())

    def copied_to(self, cache: PeakCache) -> pa.Table:
        """The `places` of the same peaks in another cache."""
        copies = []
        for piece in in_pieces(self.places, _ROWS_AT_ONCE):
            for prefix in ("", "library_"):
                piece = cache.put(self.cache.fetch(piece, prefix), prefix=prefix)
            copies.append(piece)
        return pa.concat_tables(copies)

    def take(self, rows: NDArray[np.int64]) -> pa.Table:
        both = self.cache.fetch(self.cache.fetch(self.places.take(rows)), prefix="library_")
        return as_declared(recalibrated(both), SPECTRA)
