"""The candidates of each spectrum against each other."""

from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.confidence.fdr import decoy_ratio
from specdb.confidence.qvalues import q_values

_CONFIDENT_FDR = 0.01


class Competition:
    """Over rows of `CANDIDATES`. Of two equal scores the earlier row wins, which has the lower key."""

    def __init__(self, query: NDArray, is_decoy: NDArray[np.bool_]) -> None:
        self.is_decoy = is_decoy
        self._starts = np.flatnonzero(np.diff(query, prepend=-1))
        self._counts = np.diff(self._starts, append=len(query))

    @classmethod
    def of(cls, candidates: pa.Table) -> "Competition":
        return cls(candidates["query"].to_numpy(), ragged.numbers(candidates["is_decoy"], bool))

    def rows_of(self, spectra: NDArray[np.bool_]) -> NDArray[np.int64]:
        """All rows of the chosen spectra."""
        return ragged.spans(self._starts[spectra], self._counts[spectra])[0]

    @cached_property
    def spectrum(self) -> NDArray[np.int64]:
        """For each row, the place of its spectrum in what `best` gives."""
        return np.repeat(np.arange(len(self._starts)), self._counts)

    def highest(self, scores: NDArray) -> NDArray[np.float64]:
        """The best score of each spectrum."""
        return np.maximum.reduceat(scores, self._starts) if len(scores) else scores

    def best(self, scores: NDArray) -> NDArray[np.int64]:
        """The row of each spectrum's best candidate."""
        tops = np.flatnonzero(scores == np.repeat(self.highest(scores), self._counts))
        return tops[np.searchsorted(tops, self._starts)]

    def confident(self, scores: NDArray, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """Those of the winning `rows` that are safe to learn from: the targets, down to where decoys are 1% as many."""
        is_decoy = self.is_decoy[rows]
        return rows[(q_values(scores[rows], is_decoy, decoy_ratio) <= _CONFIDENT_FDR) & ~is_decoy]


def confident_matches(candidates: pa.Table) -> pa.Table:
    """The `CANDIDATES` that are safe to learn from, by their raw score."""
    competition, scores = Competition.of(candidates), candidates["raw_score"].to_numpy()
    return candidates.take(competition.confident(scores, competition.best(scores)))
