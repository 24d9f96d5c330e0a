"""The rule by which one way of searching a sample of spectra clearly beats another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

_MARGIN = 3.0  # in units of the likelihood: odds of 20 to 1
_LEVEL = 0.01  # of the sign test
FEWEST_WINS = math.ceil(-math.log2(_LEVEL))  # with no loss


def above_chance(met: NDArray) -> NDArray[np.float64]:
    """A likelihood that the best of `met` wrong candidates seldom reaches: a likelihood ratio's mean is then 1."""
    return np.log1p(met) + _MARGIN


@dataclass(frozen=True, eq=False)
class Trial:
    """The best match, target or decoy, of each spectrum of a sample."""

    scores: NDArray[np.float64]  # likelihoods; -inf where the window was empty
    is_decoy: NDArray[np.bool_]
    sequences: NDArray[np.uint64]  # keys of the bare sequences
    met: NDArray[np.float64]  # how many candidates the spectrum had

    @classmethod
    def empty(cls, size: int) -> "Trial":
        return cls(np.full(size, -np.inf), np.zeros(size, bool), np.zeros(size, np.uint64), np.zeros(size))

    @cached_property
    def identified(self) -> NDArray[np.bool_]:
        """The targets that score well above chance.

        They must also lead the second best decoy. The best may be nearly a true sequence.
        """
        decoys = np.sort(np.r_[-np.inf, -np.inf, self.scores[self.is_decoy]])
        return ~self.is_decoy & (self.scores > np.maximum(decoys[-2] + _MARGIN, above_chance(self.met)))

    @property
    def share(self) -> float:
        return float(self.identified.mean())

    @property
    def peptides(self) -> int:
        return len(np.unique(self.sequences[self.identified]))

    @property
    def evidence(self) -> float:
        return float(self.scores[self.identified].sum())

    def wins_over(self, other: "Trial") -> int:
        """The peptides that explain some spectrum clearly better than anything in `other` does.

        A peptide counts once, as its spectra are no independent evidence.
        """
        return len(np.unique(self.sequences[self.identified & (self.scores > other.scores + _MARGIN)]))

    def beats(self, other: "Trial") -> bool:
        """Whether it has more wins than losses, by a one-sided sign test."""
        wins, losses = self.wins_over(other), other.wins_over(self)
        as_extreme = sum(math.comb(wins + losses, count) for count in range(losses + 1))
        return as_extreme / 2 ** (wins + losses) <= _LEVEL

    def beyond(self, other: "Trial") -> "Trial":
        """Without the matches, target or decoy, that do not clearly lead the best of some other candidates."""
        return replace(self, scores=np.where(self.scores > other.scores + _MARGIN, self.scores, -np.inf))

    def of_rows(self, rows: NDArray[np.int64]) -> "Trial":
        return Trial(self.scores[rows], self.is_decoy[rows], self.sequences[rows], self.met[rows])
