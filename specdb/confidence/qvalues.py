"""q-values from labelled scores."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Estimate = Callable[[NDArray[np.int64], NDArray[np.int64]], NDArray[np.float64]]


def competition(targets: NDArray[np.int64], decoys: NDArray[np.int64]) -> NDArray[np.float64]:
    """The FDR after target-decoy competition, (decoys + 1) / targets."""
    return (decoys + 1) / np.maximum(targets, 1)


def q_values(scores: NDArray, is_decoy: NDArray[np.bool_], estimate: Estimate = competition) -> NDArray[np.float64]:
    """The least FDR at which each match is accepted. A higher score is better, and equal scores share a q-value."""
    distinct, level = np.unique(-np.asarray(scores, np.float64), return_inverse=True)
    is_decoy = np.asarray(is_decoy, bool)
    targets = np.bincount(level[~is_decoy], minlength=len(distinct)).cumsum()
    decoys = np.bincount(level[is_decoy], minlength=len(distinct)).cumsum()
    return np.minimum.accumulate(np.minimum(estimate(targets, decoys), 1.0)[::-1])[::-1][level]
