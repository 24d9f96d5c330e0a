"""The best likelihoods among many candidates, without working most of them out.

A candidate's ceiling is what it would score if each peak that falls in the bins of a query peak sat exactly on it. That
takes one lookup and one product a peak. A candidate is scored only if its ceiling reaches what the best few already
have, so the best few are those that scoring them all would give.
"""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.search.likelihood import (
    AT_RANK,
    ODDS,
    RANKS,
    TALLEST,
    UNSCANNED,
    LibraryPeaks,
    Loaded,
    QueryPeaks,
    bin_of,
    load,
    score_rows,
)

_ROWS = AT_RANK.shape[1]
_MISSING = 1 / ODDS
_SLACK = 0.05  # for rounding, in units of the score


class Contest:
    """Queries against one batch of candidates."""

    def __init__(self, observed: QueryPeaks, loaded: Loaded, ions: LibraryPeaks) -> None:
        self._sides = loaded, observed, ions, _bins_of(ions.mz, observed.fineness)

    def contenders(
        self, queries: NDArray, firsts: NDArray, lasts: NDArray, best: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """The query, row and score of each pair that may be among its query's best, and of a few that are not.

        Each query has the rows `first:last`, and its row of `best` has the scores to beat, in descending order.
        """
        queries, firsts, lasts = (np.array(column, np.int64) for column in (queries, firsts, lasts))
        size = int((lasts - firsts).sum())
        found = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
        count = _contenders(*self._sides, queries, firsts, lasts, best, *found)
        return found[0][:count], found[1][:count], found[2][:count]


@kernel
def _bins_of(mz: NDArray, fineness: float) -> NDArray:
    bins = np.empty(len(mz), np.uint32)
    for i in range(len(mz)):
        bins[i] = bin_of(mz[i], np.float32(fineness))
    return bins


@kernel
def _contenders(
    loaded: Loaded,
    observed: QueryPeaks,
    ions: LibraryPeaks,
    bins: NDArray,
    queries: NDArray,
    firsts: NDArray,
    lasts: NDArray,
    best: NDArray,
    found_queries: NDArray,
    found_rows: NDArray,
    scores: NDArray,
) -> int:
    factors = np.ones((UNSCANNED + 1, _ROWS), np.float32)
    ceilings, leading = np.empty(len(scores)), np.empty(best.shape[1])
    no_terms, no_peaks = np.empty(0, np.float32), np.empty(0, np.int64)
    ladders = len(ions.rows) > 0 and ions.rows[0] >= RANKS
    start = end = 0
    for stop in range(1, len(queries) + 1):
        query = queries[start]
        if stop < len(queries) and queries[stop] == query:
            continue
        load(loaded, observed, query)
        _fill_factors(factors, loaded, observed, ladders)
        count = 0
        for window in range(start, stop):
            _fill_ceilings(ceilings[count:], loaded.table, factors, ions, bins, firsts[window], lasts[window])
            count += lasts[window] - firsts[window]
        # The highest ceilings go first, as their scores rule out most of the rest.
        for place in range(len(leading)):
            leading[place] = math.exp(best[query, -1] - _SLACK)
        _keep_highest(leading, ceilings[:count])
        low, high = leading[-1], np.nan
        for place in range(len(leading)):
            leading[place] = best[query, place]
        for _ in range(2):
            begun, pair = end, 0
            for window in range(start, stop):
                for row in range(firsts[window], lasts[window]):
                    ceiling = ceilings[np.uint64(pair)]
                    if ceiling >= low and not ceiling >= high:
                        found_queries[end], found_rows[end] = query, row
                        end += 1
                    pair += 1
            score_rows(loaded, observed, ions, found_rows[begun:end], scores[begun:end], no_terms, no_peaks)
            _keep_highest(leading, scores[begun:end])
            low, high = math.exp(leading[-1] - _SLACK), low
        start = stop
    return end


@kernel
def _keep_highest(leading: NDArray, values: NDArray) -> None:
    least = leading[-1]
    for value in values:
        if value > least:
            for place in range(len(leading)):
                leading[place], value = max(leading[place], value), min(leading[place], value)
            least = leading[-1]


@kernel
def _fill_factors(factors: NDArray, loaded: Loaded, observed: QueryPeaks, ladders: bool) -> None:
    """By a bin's entry and a row of the rank model, the most that a library peak there can multiply the odds by."""
    first, count = loaded.state[0], loaded.state[1]
    bins, ranks, rarity = loaded.bins, observed.ranks, observed.rarity
    for row in range(_ROWS):
        factors[0, row] = _MISSING[count, row]
    for peak in range(count):
        for near in range(peak, count):
            if bins[near, 0] > bins[peak, 1]:
                break
            rank, weight = np.uint64(ranks[first + near]), np.float32(TALLEST) * rarity[first + near]
            entry, earlier = np.uint64(peak + 1), np.float32(near > peak)
            for row in range(np.uint64(RANKS if ladders else 0), np.uint64(_ROWS)):
                factor = _MISSING[count, row] + AT_RANK[rank, row] * weight
                factors[entry, row] = max(factors[entry, row] * earlier, factor)
    for row in range(_ROWS if count else 0):  # the first peak's bins reach into what was not scanned
        factors[1, row] *= ODDS[count, row]


@kernel
def _fill_ceilings(
    ceilings: NDArray, table: NDArray, factors: NDArray, ions: LibraryPeaks, bins: NDArray, first: int, last: int
) -> None:
    """As odds. The longest ladder's do not underflow."""
    flat, rows, offsets = factors.reshape(-1), ions.rows, ions.offsets
    width, one, two = np.uint64(_ROWS), np.uint64(1), np.uint64(2)
    for row in range(first, last):
        at, stop = np.uint64(offsets[np.uint64(row)]), np.uint64(offsets[np.uint64(row) + one])
        odds = 1.0
        while at + one < stop:
            odds *= flat[table[bins[at]] * width + rows[at]] * flat[table[bins[at + one]] * width + rows[at + one]]
            at += two
        if at < stop:
            odds *= flat[table[bins[at]] * width + rows[at]]
        ceilings[np.uint64(row - first)] = odds
