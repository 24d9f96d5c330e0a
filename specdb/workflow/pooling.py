"""The saved runs of a search as one: their candidates are rescored together, and share one FDR."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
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
    without_open: pa.Table  # as they were before an open search took the place of any
    learned: bool  # whether rescoring had enough to learn from
    decoy_check: list[dict[str, Any]]


class Pool:
    """`query` and `series` are numbered through all runs. A spectrum that an earlier run has too is left out."""

    def __init__(self, runs: Sequence[SavedRun]) -> None:
        self.records = [run.record for run in runs]
        self.groups = [group for record in self.records for group in record.groups]
        self.shift_width = shift_width(self.groups)
        self._runs = runs
        counts = {"query": [r.spectra for r in self.records], "series": [len(r.groups) for r in self.records]}
        self._firsts = {name: ragged.offsets_of(np.array(each)).tolist() for name, each in counts.items()}
        for warning in (warning for record in self.records for warning in record.warnings):
            log.warning(warning)
        fingerprints = {run.record.name: run.table(FINGERPRINTS_TABLE)[0].to_numpy() for run in runs}
        self._is_repeat = repeats.in_earlier_runs(fingerprints)
        self.spectra = int((~self._is_repeat).sum())

    def census(self) -> list[pa.Table]:
        return [run.table(CENSUS_TABLE) for run in self._runs]

    def candidates(self, search: str, columns: Sequence[str], rows: NDArray[np.int64] | None = None) -> pa.Table:
        """Some columns of `CANDIDATES`: of all rows, or of the `rows` among them.

        They are read one by one, so that the whole table is never held twice.
        """
        kept = self._unrepeated(search)
        if kept is not None:
            rows = kept if rows is None else kept[rows]
        arrays = resources.ordered_map(lambda name: self._column(search, name, rows), columns)
        return pa.table(dict(zip(columns, arrays, strict=True)))

    def best_matches(
        self, search: str, settings: SearchSettings, among: NDArray[np.bool_] | None = None
    ) -> tuple[pa.Table, bool]:
        """`MATCHES` from the candidates, or from those `among` them, and whether rescoring had enough to learn from."""
        rows = None if among is None else np.flatnonzero(among)
        candidates = self.candidates(search, rescoring.columns_read(search, settings), rows)
        winners = rescoring.rescore(candidates, search, settings, self.shift_width)
        del candidates  # the largest thing that a search holds
        resources.release_memory()
        won = self.candidates(search, psms.COLUMNS, winners.rows if rows is None else rows[winners.rows])
        winners = rescoring.as_log_odds(winners, ragged.numbers(won["is_decoy"], bool), search)
        return psms.with_q_values(won, winners, search, settings.fdr_method, self.shift_width), winners.learned

    def chance_likelihood(self, narrow: pa.Table) -> float:
        return footing.chance_likelihood(
            self.candidates(NARROW, ["query", "is_decoy", "sequence_key", "likelihood"]), narrow
        )

    def matched_spectra(self, matches: pa.Table) -> MatchedSpectra:
        """A copy of the peaks of `MATCHES`, so that a result does not need its folder."""
        bounds, cache, places = np.searchsorted(matches["query"].to_numpy(), self._firsts["query"]), PeakCache(), []
        for run, start, stop in zip(self._runs, bounds[:-1], bounds[1:], strict=True):
            places.append(MatchedSpectra.of(matches[start:stop], peaks := run.peaks()).copied_to(cache))
            peaks.close()
        return MatchedSpectra(cache, pa.concat_tables(places).combine_chunks())

    def _column(self, search: str, name: str, rows: NDArray[np.int64] | None) -> pa.Array:
        parts = [ragged.whole(run.table(search, [name])[0]) for run in self._runs]
        if name in self._firsts:
            parts = [
                pc.add(part, pa.scalar(first, part.type))
                for part, first in zip(parts, self._firsts[name], strict=False)
            ]
        column = pa.concat_arrays(parts)
        return column if rows is None else column.take(rows)

    def _unrepeated(self, search: str) -> NDArray[np.int64] | None:
        """The rows that count, unless all do."""
        if not self._is_repeat.any():
            return None
        return np.flatnonzero(~self._is_repeat[self._column(search, "query", None).to_numpy()])
