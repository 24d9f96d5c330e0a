"""The saved runs of a search as one: their candidates are rescored together, and share one FDR."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.confidence import footing, psms, repeats, rescoring
from specdb.results.spectra import MatchedSpectra
from specdb.search.candidates import NARROW
from specdb.search.settings import SearchSettings
from specdb.spectra.cache import PeakCache
from specdb.system import resources
from specdb.system.progress import log
from specdb.workflow.runs import shift_width
from specdb.workflow.saving import SavedRun

CENSUS_TABLE, FINGERPRINTS_TABLE = "census", "fingerprints"


class Identified(NamedTuple):
    matches: pa.Table  # `MATCHES`
    narrow: pa.Table  # those of the narrow search, before an open one took the place of any
    learned: bool  # whether rescoring had enough to learn from
    decoy_check: list[dict[str, Any]]


class Pool:
    """`query` and `series` are numbered through all runs. A spectrum that an earlier run has too is left out."""

    def __init__(self, runs: Sequence[SavedRun]) -> None:
        self.records = [run.record for run in runs]
        self.groups = [group for record in self.records for group in record.groups]
        self.shift_width = shift_width(self.groups)
        self._runs = runs
        self._first_query = ragged.offsets_of(np.array([record.spectra for record in self.records]))
        self._first_series = ragged.offsets_of(np.array([len(record.groups) for record in self.records]))
        for warning in (warning for record in self.records for warning in record.warnings):
            log.warning(warning)
        fingerprints = {run.record.name: run.table(FINGERPRINTS_TABLE)[0].to_numpy() for run in runs}
        self._is_repeat = repeats.in_earlier_runs(fingerprints)
        self.spectra = int((~self._is_repeat).sum())

    def census(self) -> list[pa.Table]:
        return [run.table(CENSUS_TABLE) for run in self._runs]

    def candidates(self, search: str, columns: Sequence[str], rows: NDArray[np.int64] | None = None) -> pa.Table:
        """Some columns of `CANDIDATES`, `query` among them: of all rows, or of those that `rows` names run by run."""
        parts, first = [], 0
        for part in resources.ordered_map(lambda number: self._of_run(number, search, columns), range(len(self._runs))):
            last = first + len(part)
            parts.append(part if rows is None else part.take(rows[(first <= rows) & (rows < last)] - first))
            first = last
        return _joined(parts)

    def best_matches(
        self, search: str, settings: SearchSettings, among: NDArray[np.bool_] | None = None
    ) -> tuple[pa.Table, bool]:
        """`MATCHES` from the candidates, or from those `among` them, and whether rescoring had enough to learn from."""
        candidates = self.candidates(search, rescoring.columns_read(settings))
        candidates = candidates if among is None else candidates.filter(among)
        winners = rescoring.rescore(candidates, search, settings, self.shift_width)
        del candidates  # the largest thing that a search holds
        won = self.candidates(
            search, psms.COLUMNS, winners.rows if among is None else np.flatnonzero(among)[winners.rows]
        )
        return psms.with_q_values(won, winners, search, settings.fdr_method, self.shift_width), winners.learned

    def chance_likelihood(self, narrow: pa.Table) -> float:
        return footing.chance_likelihood(
            self.candidates(NARROW, ["query", "is_decoy", "sequence_key", "likelihood"]), narrow
        )

    def matched_spectra(self, matches: pa.Table) -> MatchedSpectra:
        """A copy of the peaks of `MATCHES`, so that a result does not need its folder."""
        bounds, cache, places = np.searchsorted(matches["query"].to_numpy(), self._first_query), PeakCache(), []
        for run, start, stop in zip(self._runs, bounds[:-1], bounds[1:], strict=True):
            places.append(MatchedSpectra.of(matches[start:stop], peaks := run.peaks()).copied_to(cache))
            peaks.close()
        return MatchedSpectra(cache, _joined(places))

    def _of_run(self, number: int, search: str, columns: Sequence[str]) -> pa.Table:
        table = self._runs[number].table(search, columns)
        table = with_columns(table, query=table["query"].to_numpy() + self._first_query[number])
        if "series" in columns:
            table = with_columns(table, series=table["series"].to_numpy() + np.int32(self._first_series[number]))
        is_repeat = self._is_repeat[table["query"].to_numpy()]
        return table.filter(~is_repeat) if is_repeat.any() else table


def _joined(parts: list[pa.Table]) -> pa.Table:
    """One table of whole columns. `parts` is emptied, so that each column's pieces are freed as it is joined."""
    columns = dict(zip(parts[0].column_names, pa.concat_tables(parts).columns, strict=True))
    parts.clear()
    return pa.table({name: columns.pop(name).combine_chunks() for name in list(columns)})
