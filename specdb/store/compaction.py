"""Which segments to merge."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from specdb.store.segments import Segment

FAN_IN = 8
_SMALLEST_TIER = 2**16


def crowded(segments: list[Segment]) -> list[Segment]:
    """Small segments to merge now: `FAN_IN` of like size, so that a row is rewritten only a few times."""
    small = [segment for segment in segments if segment.fullness < 1 / 4]
    return next((group for group in _tiers(small) if len(group) >= FAN_IN), [])


def untidy(segments: list[Segment]) -> bool:
    """Whether a full merge would help: the segments overlap in m/z, or several are far from full."""
    ranges = sorted(segment.mz_range for segment in segments if segment.mz_range)
    overlap = any(left[1] > right[0] for left, right in pairwise(ranges))
    return overlap or sum(segment.fullness < 1 / 2 for segment in segments) > 1


def _tiers(segments: list[Segment]) -> Iterator[list[Segment]]:
    tiers = defaultdict(list)
    for segment in segments:
        tiers[int(math.log(max(segment.unpacked / _SMALLEST_TIER, 1), FAN_IN))].append(segment)
    yield from tiers.values()
