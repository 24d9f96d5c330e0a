"""A run's MS1 scans, and which of them lie around an MS2 spectrum."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.spectra.cache import CACHED, PeakCache
from specdb.spectra.centroids import centroided
from specdb.spectra.peaks import Spectra


class Surveys:
    """Their peaks wait in a temporary file. An ion trap's scans are left out, as they resolve no isotope peaks."""

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._cache, tables = PeakCache(), []
        for batch in batches:
            batch = batch.filter(pc.not_equal(batch["analyzer"].fill_null(""), "iontrap"))
            scans = pa.Table.from_batches([centroided(batch)])
            tables.append(self._cache.put(scans.select(["index", "faims_voltage", "mz", "intensity"])))
        self._scans = pa.concat_tables(tables) if tables else pa.table({})

    def __len__(self) -> int:
        return len(self._scans)

    def around(self, queries: pa.Table) -> NDArray[np.int64]:
        """The scan before and the scan after each of the `QUERIES`, at its FAIMS voltage. -1 where there is none."""
        found = np.full((len(queries), 2), -1)
        if not len(self):
            return found
        places, wanted = self._scans["index"].to_numpy(), queries["spectrum_index"].to_numpy()
        ours, theirs = voltages(self._scans), voltages(queries)
        for rows in rows_by_label(theirs):
            scans = np.flatnonzero((ours == theirs[rows[0]]) | (ours == _NO_VOLTAGE))
            after = np.searchsorted(places[scans], wanted[rows])
            found[rows] = np.r_[-1, scans, -1][after[:, None] + [0, 1]]
        return found

    def fetch(self, scans: NDArray[np.int64]) -> tuple[Spectra, NDArray[np.int64]]:
        """The peaks of these scans, each once, and the row of each scan among them. A -1 stays."""
        distinct, rows = renumbered(scans)
        return Spectra.of(self._cache.fetch(self._scans.select(CACHED).take(distinct))), rows


_NO_VOLTAGE = 1e6


def voltages(spectra: pa.Table) -> NDArray[np.float64]:
    """The FAIMS voltages, as labels that can be compared where there is none."""
    return np.nan_to_num(ragged.numbers(spectra["faims_voltage"], np.float64), nan=_NO_VOLTAGE)


def renumbered(scans: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The distinct scans, and the place of each among them. A -1 stays."""
    distinct = np.unique(scans[scans >= 0])
    return distinct, np.where(scans >= 0, np.searchsorted(distinct, scans), -1)
