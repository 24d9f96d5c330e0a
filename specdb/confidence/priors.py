"""Evidence on a match from outside its peaks, each piece a log of odds, so that the pieces add to its score.

Each is learned from confident matches, and treats a decoy exactly as it would treat that decoy's target.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.statistics import centre_and_spread, rows_by_label
from specdb.confidence import shifts
from specdb.search import score_constants as constants
from specdb.search.candidates import NARROW, OPEN

# The columns of `CANDIDATES` that the priors read.
COLUMNS = (
    "series", "is_measured", "measured_met", "predicted_met", "isotope_error", "mass_error", "mass_width", "mass_shift",
    "retention_time", "library_retention_time",
)  # fmt: skip
_FEWEST = 10
_LEAST_PPM = 0.5  # a spread below this says only that the errors were rounded away

Rows = NDArray[np.int64]


def log_odds(
    columns: Mapping[str, NDArray], search: str, shift_width: float, confident: Rows, decoys: Rows
) -> dict[str, NDArray[np.float64]]:
    """Each prior of every candidate, learned from the `confident` rows and the `decoys` alone."""
    odds = {"origin_odds": origin_odds(columns, confident)}
    if search == OPEN:
        return odds | {"shift_odds": shifts.shift_odds(columns["mass_shift"], confident, shift_width)}
    times, series = (columns["library_retention_time"], columns["retention_time"]), columns["series"]
    odds["retention_odds"] = retention_odds(*times, series, confident, decoys)
    if search == NARROW:
        odds["isotope_odds"] = isotope_odds(columns["isotope_error"], confident)
        odds["mass_odds"] = mass_odds(columns["mass_error"], columns["mass_width"], series, confident)
    return odds


def origin_odds(columns: Mapping[str, NDArray], confident: Rows) -> NDArray[np.float64]:
    """The chance of a candidate before its peaks are seen: its origin's share of the confident matches, divided among
    the query's library entries of that origin and as many again as a query meets on average."""
    measured = columns["is_measured"]
    share = (measured[confident].sum() + 1) / (len(confident) + 4)
    met = np.where(measured, columns["measured_met"], columns["predicted_met"])
    usual = np.where(measured, columns["measured_met"].mean(), columns["predicted_met"].mean())
    return np.log(np.where(measured, share, 1 - share) / ((met + usual) / 2 + 1))


def isotope_odds(isotopes: NDArray, confident: Rows) -> NDArray[np.float64]:
    """How common an isotope error is among true matches, against the commonest."""
    kind = isotopes - isotopes.min()
    values = np.arange(isotopes.min(), isotopes.max() + 1)
    expected = constants.ISOTOPE_PSEUDOCOUNT * constants.ISOTOPE_DECAY ** np.abs(values)
    counts = np.bincount(kind[confident], minlength=len(values)) + expected
    return np.log(counts[kind] / counts[kind].max())


def mass_odds(errors: NDArray, widths: NDArray, series: NDArray, confident: Rows) -> NDArray[np.float64]:
    """The density of a precursor error among its run's true matches, over that in a window of ±`widths`."""
    odds, is_confident = np.zeros(len(errors)), _mask(confident, len(errors))
    usual, wider = constants.MASS_ERROR_SHARES
    for rows in rows_by_label(series):
        own = errors[rows]
        if len(known := own[is_confident[rows]]) >= _FEWEST:
            centre, spread = centre_and_spread(known)
            spread = max(spread, _LEAST_PPM)
            strays = (np.sum(np.abs(known - centre) > constants.MASS_STRAY_SPREADS * spread) + 1) / (len(known) + 20)
            near = usual * _student(own, centre, spread) + wider * _student(own, centre, 3 * spread)
            odds[rows] = np.log((1 - strays) * near * 2 * widths[rows] + strays)
    return odds


def retention_odds(
    expected: NDArray, times: NDArray, series: NDArray, confident: Rows, decoys: Rows
) -> NDArray[np.float64]:
    """The density of the library's `expected` time among true matches at that time of the run, over that among decoys.

    The expected time is fitted to the observed one, not the reverse, so that a run of a few minutes works as a whole
    gradient does.
    """

    def density(rows: Rows, train: Rows) -> NDArray[np.float64]:
        curve = trend(times[train], expected[train])
        spread = centre_and_spread(expected[train] - curve(times[train]))[1]
        return _student(expected[rows], curve(times[rows]), spread)

    odds, (on_time, any_time) = np.zeros(len(times)), constants.RETENTION_SHARES
    is_confident, is_decoy = _mask(confident, len(times)), _mask(decoys, len(times))
    for every in rows_by_label(series):
        rows = every[np.isfinite(times[every])]
        true, false = rows[is_confident[rows]], rows[is_decoy[rows]]
        if min(len(true), len(false)) >= _FEWEST:
            odds[rows] = np.log(on_time * density(rows, true) / density(rows, false) + any_time)
    return odds


def _mask(rows: Rows, size: int) -> NDArray[np.bool_]:
    mask = np.zeros(size, bool)
    mask[rows] = True
    return mask


def trend(x: NDArray, y: NDArray) -> Callable[[NDArray], NDArray]:
    """A robust curve: straight lines through the medians of stretches of x, of at least 40 points each."""
    stretches = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 40, 1, 30)))
    knots, heights = (np.array([np.median(values[rows]) for rows in stretches]) for values in (x, y))
    if len(knots) >= 3 and knots[1] > knots[0] and knots[-1] > knots[-2]:
        ends = np.array([x.min(), x.max()])
        slopes = np.diff(heights)[[0, -1]] / np.diff(knots)[[0, -1]]
        reach = heights[[0, -1]] + slopes * (ends - knots[[0, -1]])
        knots, heights = np.r_[ends[0], knots, ends[1]], np.r_[reach[0], heights, reach[1]]
    return lambda at: np.interp(at, knots, heights)


def _student(x: NDArray, centre: NDArray | float, spread: float) -> NDArray[np.float64]:
    """The density of Student's t with 4 degrees of freedom: errors have heavy tails."""
    base = 1 + ((x - centre) / (2 * spread)) ** 2
    return 0.375 / spread / (base * base * np.sqrt(base))
