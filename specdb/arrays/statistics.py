"""Ranks within groups, and robust averages."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_LEAST_SPREAD = 1e-3


def places_within(groups: NDArray, scores: NDArray, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Each row's place in its group, from 0: by descending score, and then by key."""
    order = np.lexsort((keys, -scores, groups))
    ordered = groups[order]
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return places


def rows_by_label(labels: NDArray) -> Iterator[NDArray[np.int64]]:
    """The ascending rows of each distinct label. Unlike a mask for each, this takes no longer with many labels."""
    order = np.argsort(labels, kind="stable")
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def centre_and_spread(values: NDArray) -> tuple[float, float]:
    """The median, and the standard deviation that the median deviation from it implies."""
    centre = float(np.median(values))
    return centre, max(1.4826 * float(np.median(np.abs(values - centre))), _LEAST_SPREAD)
