"""The exact search for the candidates with the highest sum of pair weights."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.predict.training import LETTERS
from specdb.system import resources

LARGEST_TOTAL = 32000  # sums run in 16 bits, which vectorise best
_NONE = -32768
_BLOCK = 512  # candidates whose profile stays in the second-level cache
_RUN = 64  # candidates that one vector test can dismiss
_QUERIES_A_STEP = 1024
_I, _L = STANDARD_RESIDUES.index("I"), STANDARD_RESIDUES.index("L")


def nearest(
    queries: NDArray[np.uint8], candidates: NDArray[np.uint8], pairs: NDArray[np.int16], k: int
) -> tuple[NDArray[np.int64], NDArray[np.int16]]:
    """Each query's `k` best candidates, best first, and their totals; -1 where the candidates run out.

    Of equal totals the earlier candidate wins. A candidate that equals the query with I = L is passed over.
    """
    found = np.full((len(queries), k), -1)
    totals = np.full((len(queries), k), _NONE, np.int16)

    def search(start: int, stop: int) -> None:
        _search(queries[start:stop], candidates, pairs, found[start:stop], totals[start:stop])

    resources.in_ranges(search, len(queries), _QUERIES_A_STEP)
    return found, totals


@kernel
def _search(queries: NDArray, candidates: NDArray, pairs: NDArray, found: NDArray, totals: NDArray) -> None:
    length, last = queries.shape[1], found.shape[1] - 1
    # What each residue at each position adds to each candidate of a block; then zeros, to add four positions at a time.
    profile = np.zeros((length * LETTERS + 1, _BLOCK), np.int16)
    picked = np.full(length + 3, length * LETTERS)
    sums = np.zeros(_BLOCK, np.int16)
    column = np.empty(_BLOCK, np.uint8)
    for first in range(0, len(candidates), _BLOCK):
        size = min(_BLOCK, len(candidates) - first)
        for position in range(length):
            for j in range(size):
                column[j] = candidates[first + j, position]
            for letter in range(LETTERS):
                for j in range(size):
                    profile[position * LETTERS + letter, j] = pairs[position, letter, column[j]]
        for query in range(len(queries)):
            for position in range(length):
                picked[position] = position * LETTERS + queries[query, position]
            for j in range(size):
                sums[j] = 0
            for position in range(0, length, 4):
                a, b, c, d = picked[position], picked[position + 1], picked[position + 2], picked[position + 3]
                for j in range(size):
                    sums[j] += profile[a, j] + profile[b, j] + profile[c, j] + profile[d, j]
            for run in range(0, size, _RUN):
                floor, any_above = totals[query, last], False
                for j in range(_RUN):
                    any_above |= sums[np.uint64(run + j)] > floor  # unsigned: no wraparound test to stop the vectoriser
                for j in range(run, min(run + _RUN, size) if any_above else run):
                    if sums[j] <= totals[query, last] or _same(queries, query, candidates, first + j):
                        continue
                    at = last
                    while at and totals[query, at - 1] < sums[j]:
                        found[query, at], totals[query, at] = found[query, at - 1], totals[query, at - 1]
                        at -= 1
                    found[query, at], totals[query, at] = first + j, sums[j]


@kernel
def _same(queries: NDArray, query: int, candidates: NDArray, candidate: int) -> bool:
    for position in range(queries.shape[1]):
        a, b = queries[query, position], candidates[candidate, position]
        if a != b and not ((a == _I and b == _L) or (a == _L and b == _I)):
            return False
    return True
