"""A slow peer's time on all of the work, from its times on two subsets."""

from dataclasses import dataclass

import numpy as np

from peers.outcomes import Outcome

_BANDS = 4


def bands(values: np.ndarray, share: float) -> list[np.ndarray]:
    """The rows in a few narrow ranges of value, at evenly spaced quantiles, that hold `share` of all rows.

    Inside a range the queries lie as densely as in the whole run, so they share work as they would there.
    """
    half = max(round(len(values) * share / _BANDS / 2), 1)
    centres = (np.arange(_BANDS) + 0.5) / _BANDS * len(values)
    order = np.argsort(values)
    return [order[max(centre - half, 0) : centre + half] for centre in centres.astype(int)]


@dataclass(frozen=True)
class Trials:
    """One tool on a few queries and on more. The line through the two parts the fixed cost from that of a query."""

    few: int
    few_seconds: float
    more: int
    outcome: Outcome

    def extrapolate(self, queries: int, start: float = 0, fixed_factor: float = 1) -> tuple[float, str]:
        """The seconds for `queries`, and how they were found.

        The factor stands for a larger library. `start` is the part of the fixed cost that does not grow with it.
        """
        seconds = self.outcome.cost.seconds
        each = max(seconds - self.few_seconds, 0) / (self.more - self.few)
        loading = max(seconds - each * self.more - start, 0)
        fixed = f"{start:.1f} s + {loading:.1f} s x {fixed_factor:.3g}" if start else f"{loading:.1f} s"
        note = (
            f"EXTRAPOLATED from {self.few:,} queries in {self.few_seconds:.1f} s and {self.more:,} in {seconds:.1f} s: "
            f"{fixed} fixed, + {each * 1e3:.3g} ms x {queries:,} queries"
        )
        if seconds < 1.2 * self.few_seconds:
            note += ". UNRELIABLE: the two times are too close"
        return start + loading * fixed_factor + each * queries, note
