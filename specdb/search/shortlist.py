"""The best few candidates of each query, kept while the library streams past."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.jit import kernel
from specdb.search.candidates import CANDIDATES, Candidates

_KINDS = 6  # measured, predicted with peaks or predicted without, each as target or decoy


class Shortlist:
    """Each kind of row has its own places, as a ladder's score cannot be set against a spectrum's.

    Targets and decoys have equally many. What is kept does not depend on the order in which rows arrive.
    """

    def __init__(self, queries: int, places: int) -> None:
        shape = _KINDS, queries, places
        self._scores = np.full(shape, -np.inf)
        self._keys = np.zeros(shape, np.uint64)
        self._rows = np.full(shape, -1, np.int64)
        self._tables = [CANDIDATES.empty_table()]
        self._held = 0

    def offer(
        self, batch: Candidates, places: int, queries: NDArray, firsts: NDArray, lasts: NDArray, scores: NDArray
    ) -> None:
        """Consider the rows `first:last` of the batch for each query. `scores` has one range after another."""
        sort = 0 if batch.table["is_measured"][0].as_py() else 1 if batch.has_peaks else 2
        kind = 2 * sort + batch.table["is_decoy"][0].as_py()
        rows = self._rows[kind]
        queries, firsts, lasts = (np.array(column, np.int64) for column in (queries, firsts, lasts))
        lists = self._scores[kind], self._keys[kind], rows
        _insert(*lists, places, queries, firsts, lasts, np.array(scores, np.float64), batch.keys, self._held)
        fresh = rows >= self._held
        entered, renumbered = np.unique(rows[fresh] - self._held, return_inverse=True)
        rows[fresh] = self._held + renumbered
        self._tables.append(batch.table.take(entered))
        self._held += len(entered)
        if self._held > self._rows.size:
            self._let_go()

    def result(self) -> tuple[pa.Table, NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """The candidates; and by query, each pair's query, row and score."""
        self._let_go()
        rows, scores = self._rows.swapaxes(0, 1), self._scores.swapaxes(0, 1)
        filled = rows >= 0
        return self._tables[0], np.nonzero(filled)[0], rows[filled], scores[filled]

    def _let_go(self) -> None:
        filled = self._rows >= 0
        live, self._rows[filled] = np.unique(self._rows[filled], return_inverse=True)
        self._tables, self._held = [pa.concat_tables(self._tables).take(live)], len(live)


@kernel
def _insert(
    best: NDArray,
    best_keys: NDArray,
    best_rows: NDArray,
    places: int,
    queries: NDArray,
    firsts: NDArray,
    lasts: NDArray,
    scores: NDArray,
    keys: NDArray,
    base: int,
) -> None:
    pair = 0
    for i, query in enumerate(queries):
        for row in range(firsts[i], lasts[i]):
            score, at = scores[pair], places
            pair += 1
            while at and (
                score > best[query, at - 1] or (score == best[query, at - 1] and keys[row] < best_keys[query, at - 1])
            ):
                at -= 1
                if at + 1 < places:
                    best[query, at + 1], best_keys[query, at + 1] = best[query, at], best_keys[query, at]
                    best_rows[query, at + 1] = best_rows[query, at]
            if at < places:
                best[query, at], best_keys[query, at], best_rows[query, at] = score, keys[row], base + row
