"""A rising map from one gradient's times to iRT, fitted so that wrong identifications do not bend it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

# Beyond its anchors a map goes on at its mean slope, and ends here. Few peptides lie outside these bounds.
LOWEST_IRT, HIGHEST_IRT = -60.0, 200.0

_MOST_KNOTS = 30
_SLOPE_POINTS = 300
_STIFFNESSES = 10.0 ** np.arange(-2, 7)
_LEAST_SLOPE = 0.05  # of the mean slope, so that no two times get one iRT
_LEAST_SPREAD = 0.5  # iRT units. No anchor is known better, and exact ones must not make outliers of all others.
_OUTLIER = 7.0  # median errors: Tukey's 4.685 standard deviations

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its knots, and level beyond them."""

    times: Floats
    irts: Floats

    def irt_at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.irts)

    def time_at(self, irts: Floats) -> Floats:
        return np.interp(irts, self.irts, self.times)


def fit(times: Floats, irts: Floats) -> Curve | None:
    """The map through peptides that eluted at `times` and have these `irts`. None if they show no rise.

    It is a penalized linear spline (Eilers and Marx 1996) with Tukey's weights. It starts from a Theil-Sen line, and
    bends as far as leave-one-out errors ask.
    """
    order = np.lexsort((irts, times))
    x, y = times[order], irts[order]
    slope = _median_slope(x, y)
    if not slope > 0:
        return None
    weights = _trust(y - slope * x - np.median(y - slope * x))
    with threadpool_limits(1, "blas"):
        for _ in range(5):
            knots = _knots(x[weights > 0])
            if len(knots) < 2:
                return None
            heights, errors = _spline(knots, x, y, weights)
            weights = _trust(errors)
    return _extended(knots, heights)


def _median_slope(x: Floats, y: Floats) -> float:
    sample = np.linspace(0, len(x) - 1, min(len(x), _SLOPE_POINTS)).astype(int)
    run, rise = np.subtract.outer(x[sample], x[sample]), np.subtract.outer(y[sample], y[sample])
    return float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else np.nan


def _trust(errors: Floats) -> Floats:
    bound = _OUTLIER * max(float(np.median(np.abs(errors))), _LEAST_SPREAD)
    return np.maximum(1 - (errors / bound) ** 2, 0) ** 2


def _knots(x: Floats) -> Floats:
    """At equal counts of anchors. The outermost of many are left out, so that a stray one stretches nothing."""
    margin = len(x) // 500
    return np.unique(x[np.linspace(margin, len(x) - 1 - margin, min(len(x), _MOST_KNOTS)).round().astype(int)])


def _spline(knots: Floats, x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The height at each knot, and each anchor's distance from the spline that the others give."""
    gaps = np.diff(knots) / np.ptp(knots)
    left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    share = (x - knots[left]) / np.diff(knots)[left]
    design = np.zeros((len(x), len(knots)))
    design[np.arange(len(x)), left], design[np.arange(len(x)), left + 1] = 1 - share, share
    slopes = np.diff(np.eye(len(knots)), axis=0) / np.maximum(gaps, 1e-9)[:, None]
    bends = np.diff(slopes, axis=0) / len(knots)
    weighted = design.T * weights
    normal, pull = weighted @ design, weighted @ y
    tried = []
    for stiffness in _STIFFNESSES:
        inverse = np.linalg.pinv(normal + stiffness * bends.T @ bends, 1e-15, hermitian=True)
        leverage = ((design @ inverse) * design).sum(axis=1) * weights
        tried.append((inverse @ pull, (y - design @ (inverse @ pull)) / np.maximum(1 - leverage, 1e-6)))
    return min(tried, key=lambda each: np.abs(each[1]) @ weights)


def _extended(knots: Floats, heights: Floats) -> Curve | None:
    slope = (heights[-1] - heights[0]) / np.ptp(knots)
    if not slope > 0:
        return None
    floor = _LEAST_SLOPE * slope * (knots - knots[0])
    rest = heights - floor
    heights = floor + (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2
    ends = np.array([min(LOWEST_IRT, heights[0] - 20), max(HIGHEST_IRT, heights[-1] + 20)])
    first, last = knots[[0, -1]] + (ends - heights[[0, -1]]) / slope
    return Curve(np.r_[first, knots, last], np.r_[ends[0], heights, ends[1]])
