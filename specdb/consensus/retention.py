"""One run's retention times on the scale of a reference."""

import numpy as np
from numpy.typing import NDArray

MIN_SHARED = 5
_SHARED_A_KNOT = 15
_MAX_KNOTS = 60
_MAX_SLOPE_POINTS = 400


def align(times: NDArray, shared: NDArray, reference: NDArray) -> NDArray | None:
    """Map `times`, given peptides that eluted at `shared` in this run and at `reference`. None if they cannot tell.

    A Theil-Sen line carries the trend, and the medians of its residuals, in windows of equal count, carry the bends
    of the gradient. Both ignore wrong identifications. The map never reverses the order of elution.
    """
    if len(np.unique(shared)) < MIN_SHARED:
        return None
    order = np.argsort(shared)
    x, y = shared[order], reference[order]
    sample = np.linspace(0, len(x) - 1, min(len(x), _MAX_SLOPE_POINTS)).astype(int)
    run, rise = np.subtract.outer(x[sample], x[sample]), np.subtract.outer(y[sample], y[sample])
    slope = np.median(rise[run > 0] / run[run > 0])
    if not slope > 0:
        return None
    windows = np.array_split(np.arange(len(x)), np.clip(len(x) // _SHARED_A_KNOT, 1, _MAX_KNOTS))
    knots = np.array([np.median(x[window]) for window in windows])
    levels = np.array([np.median(y[window] - slope * x[window]) for window in windows]) + slope * knots
    inside = np.clip(times, knots[0], knots[-1])
    return np.interp(inside, knots, np.maximum.accumulate(levels)) + slope * (times - inside)
