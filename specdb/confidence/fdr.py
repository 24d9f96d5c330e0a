"""Error rates of matches: q-values by each method, posterior error probabilities, and entrapment."""

import numpy as np
from numpy.typing import NDArray

from specdb.confidence.qvalues import Estimate, q_values


def decoy_ratio(targets: NDArray[np.int64], decoys: NDArray[np.int64]) -> NDArray[np.float64]:
    return decoys / np.maximum(targets, 1)


ESTIMATES: dict[str, Estimate] = {
    "separate": decoy_ratio,  # Yen et al. 2011
    "ji": lambda targets, decoys: 2 * decoys / np.maximum(targets + decoys, 1),  # Ji et al. 2013, section 2.3
    "standard": lambda true, false: false / np.maximum(true + false, 1),  # Yen et al. 2011
}


def q_values_by_origin(scores: NDArray, is_decoy: NDArray[np.bool_], origins: NDArray) -> NDArray[np.float64]:
    """(decoys + 1) / targets over all matches, or decoys / targets within a match's origin where that is higher.

    Pooled alone, many sure measured matches would buy room for false predicted ones. Apart, each origin would need 100
    matches of its own to reach 1%.
    """
    q = q_values(scores, is_decoy)
    for origin in np.unique(origins):
        own = origins == origin
        q[own] = np.maximum(q[own], q_values(scores[own], is_decoy[own], decoy_ratio))
    return q


def error_probabilities(scores: NDArray, is_decoy: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The chance that a target of this score is wrong: decoys over targets nearby, never rising with the score.

    One more decoy is counted at the top, as in the q-value.
    """
    from scipy.optimize import isotonic_regression

    if not len(scores):
        return np.zeros(0)
    _, level, counts = np.unique(-np.asarray(scores), return_inverse=True, return_counts=True)
    decoys = np.bincount(level, is_decoy)
    decoys[0] += 1
    counts[0] += 1
    share = np.minimum(isotonic_regression(decoys / counts, weights=counts).x, 0.5)
    return (share / (1 - share))[level]


def entrapment_bound(real: int, entrapped: int, ratio: float) -> float:
    """The most that the false discovery proportion can be, where entrapment is `ratio` times the real search space."""
    return entrapped * (1 + 1 / ratio) / max(real + entrapped, 1)
