"""The two spectra of each match, read from the shelf when they are asked for."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays.tables import with_columns
from specdb.spectra.cache import SHELVED, PeakCache
from specdb.spectra.runs import recalibrated


@dataclass(frozen=True, eq=False)
class MatchedSpectra:
    """Stands in for the table `spectra` of a result."""

    shelf: PeakCache
    library: pa.Table
    observed: pa.Table

    @classmethod
    def of(cls, psms: pa.Table, queries: pa.Table, shelf: PeakCache) -> "MatchedSpectra":
        observed = queries.select([*SHELVED, "fragment_scale"]).take(psms["query"])
        return cls(shelf, psms.select(["run", "scan", "rank", *SHELVED]), observed)

    def take(self, rows: NDArray[np.int64]) -> pa.Table:
        library = self.shelf.fetch(self.library.take(rows))
        observed = recalibrated(self.shelf.fetch(self.observed.take(rows)))
        peaks = {"mz": observed["mz"], "intensity": observed["intensity"]}
        return with_columns(library, **peaks, library_mz=library["mz"], library_intensity=library["intensity"])
