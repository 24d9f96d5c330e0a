"""The best few candidates of each query, kept while the library streams past."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.search.library import ENTRIES, Entries, take

_MEASURED, _WITH_PEAKS, _WITHOUT_PEAKS = range(3)
_SPARE_BYTES = 32 << 20  # of batches that are held whole, before the rows that nobody listed are let go


class Listed(NamedTuple):
    """Pairs of a query and a candidate."""

    queries: NDArray[np.int64]
    rows: NDArray[np.int64]
    scores: NDArray[np.float64]
    keys: NDArray[np.uint64]
    is_measured: NDArray[np.bool_]
    is_decoy: NDArray[np.bool_]
    lacks_peaks: NDArray[np.bool_]

    def only(self, pairs: NDArray) -> "Listed":
        return Listed(*(column[pairs] for column in self))


class Shortlist:
    """Each sort of row has its own places, as a ladder's score cannot be set against a spectrum's.

    Targets and decoys have equally many. What is kept does not depend on the order in which rows arrive.
    """

    def __init__(self, queries: int) -> None:
        self._queries = queries
        self._lists: dict[tuple[int, bool], tuple[NDArray, NDArray, NDArray]] = {}  # scores, keys and rows
        self._tables = [ENTRIES.empty_table()]
        self._held, self._room = 0, _SPARE_BYTES

    def offer(
        self, batch: Entries, places: int, queries: NDArray, firsts: NDArray, lasts: NDArray, scores: NDArray
    ) -> None:
        """Consider the rows `first:last` of the batch for each query. `scores` has one range after another."""
        if batch.table is not self._tables[-1]:
            if self._room < 0:
                self._let_go()
            self._tables.append(batch.table)
            self._held, self._room = self._held + len(batch), self._room - batch.table.nbytes
        queries, firsts, lasts = (np.array(column, np.int64) for column in (queries, firsts, lasts))
        scores = np.require(scores, np.float64, ["C", "W"])
        _insert(*self._list(batch, places), queries, firsts, lasts, scores, batch.keys, self._held - len(batch))

    def scores(self, batch: Entries, places: int) -> NDArray[np.float64]:
        """For each query, the best scores so far among rows like those of the batch."""
        return self._list(batch, places)[0]

    def result(self) -> tuple[pa.Table, Listed]:
        """The pairs, and a table that has their rows among others."""
        nothing = np.zeros(0, np.int64)
        parts = [(nothing, nothing, np.zeros(0), np.zeros(0, np.uint64), *np.zeros((3, 0), bool))]
        for (sort, is_decoy), (scores, keys, rows) in sorted(self._lists.items()):
            queries = np.nonzero(filled := rows >= 0)[0]
            flags = (np.full(len(queries), flag) for flag in (sort == _MEASURED, is_decoy, sort == _WITHOUT_PEAKS))
            parts.append((queries, rows[filled], scores[filled], keys[filled], *flags))
        return pa.concat_tables(self._tables), Listed(*map(np.concatenate, zip(*parts, strict=True)))

    def _list(self, batch: Entries, places: int) -> tuple[NDArray, NDArray, NDArray]:
        measured = batch.table["is_measured"][0].as_py()
        sort = _MEASURED if measured else _WITH_PEAKS if batch.has_peaks else _WITHOUT_PEAKS
        if (kind := (sort, batch.table["is_decoy"][0].as_py())) not in self._lists:
            self._lists[kind] = _empty_list(self._queries, places)
        return self._lists[kind]

    def _let_go(self) -> None:
        table, listed = self.result()
        table, renumbered = narrowed(table, listed.rows)
        for _, (_, _, rows) in sorted(self._lists.items()):
            filled = rows >= 0
            rows[filled], renumbered = np.split(renumbered, [filled.sum()])
        self._tables, self._held, self._room = [table], len(table), max(_SPARE_BYTES, table.nbytes)


def narrowed(table: pa.Table, rows: NDArray) -> tuple[pa.Table, NDArray[np.int64]]:
    """A table cut down to the rows that are named, and their new numbers."""
    named = np.zeros(len(table), bool)
    named[rows] = True
    return take(table, np.flatnonzero(named)), np.cumsum(named)[rows] - 1


def first_few(groups: NDArray, scores: NDArray, keys: NDArray[np.uint64], count: int) -> NDArray[np.int64]:
    """For each group, by its number, its best `count` rows, or -1: by descending score, and then by key."""
    lists, rows = _empty_list(groups.max(initial=0) + 1, count), np.arange(len(groups))
    _insert(*lists, np.array(groups, np.int64), rows, rows + 1, np.array(scores, np.float64), np.array(keys), 0)
    return lists[2]


def _empty_list(*shape: int) -> tuple[NDArray, NDArray, NDArray]:
    return np.full(shape, -np.inf), np.zeros(shape, np.uint64), np.full(shape, -1, np.int64)


@kernel
def _insert(
    best: NDArray,
    best_keys: NDArray,
    best_rows: NDArray,
    queries: NDArray,
    firsts: NDArray,
    lasts: NDArray,
    scores: NDArray,
    keys: NDArray,
    base: int,
) -> None:
    pair, places = 0, best.shape[1]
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
