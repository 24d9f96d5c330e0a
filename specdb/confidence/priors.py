"""Evidence on a match from outside its peaks, each piece a log of odds, so that the pieces add to its score.

Each is learned from confident matches, and treats a decoy exactly as it would treat that decoy's target.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.statistics import centre_and_spread, rows_by_label
from specdb.confidence import shifts
from specdb.search import score_constants as constants
from specdb.search.candidates import MIXTURES, NARROW, OPEN

# The columns of `CANDIDATES` that the priors read.
COLUMNS = (
    "series", "is_measured", "measured_met", "predicted_met", "isotope_error", "mass_error", "mass_width", "mass_shift",
    "retention_time", "library_retention_time", "shipped_irt",
)  # fmt: skip

Rows = NDArray[np.int64]


class Priors:
    """Over some columns of `CANDIDATES`. Each method learns from some rows, and gives the log odds of the `rows`."""

    def __init__(self, columns: Mapping[str, NDArray], search: str, shift_width: float) -> None:
        self._columns, self._search, self._shift_width = columns, search, shift_width
        self._usually_met = [columns[name].mean(dtype=np.float64) for name in ("measured_met", "predicted_met")]
        self._isotope_errors = np.arange(columns["isotope_error"].min(), columns["isotope_error"].max() + 1)
        library, shipped = columns["library_retention_time"], columns["shipped_irt"]
        self._expected_times = [library] if np.array_equal(library, shipped, equal_nan=True) else [library, shipped]

    def log_odds(self, confident: Rows, decoys: Rows, rows: Rows) -> dict[str, NDArray[np.float64]]:
        odds = {"origin_odds": self.origin_odds(confident, rows)}
        if self._search == OPEN:
            found = self._columns["mass_shift"]
            return odds | {"shift_odds": shifts.shift_odds(found[rows], found[confident], self._shift_width)}
        odds["retention_odds"] = self.retention_odds(confident, decoys, rows)
        if self._search in MIXTURES:
            odds |= {
                "envelope_odds": self.envelope_odds(confident, decoys, rows),
                "mass_odds": self.mass_odds(confident, rows),
            }
        if self._search == NARROW:
            odds |= {"isotope_odds": self.isotope_odds(confident, rows), "mass_odds": self.mass_odds(confident, rows)}
        return odds

    def origin_odds(self, confident: Rows, rows: Rows) -> NDArray[np.float64]:
        """The chance of a candidate before its peaks are seen: its origin's share of the confident matches, divided
        among the query's library entries of that origin, averaged with as many as a query usually meets."""
        columns, (measured_before, all_before) = self._columns, constants.ORIGIN_PSEUDOCOUNTS
        share = (columns["is_measured"][confident].sum() + measured_before) / (len(confident) + all_before)
        measured = columns["is_measured"][rows]
        met = np.where(measured, columns["measured_met"][rows], columns["predicted_met"][rows])
        return np.log(np.where(measured, share, 1 - share) / ((met + np.where(measured, *self._usually_met)) / 2 + 1))

    def isotope_odds(self, confident: Rows, rows: Rows) -> NDArray[np.float64]:
        """How common an isotope error is among true matches, against the commonest."""
        isotopes, values = self._columns["isotope_error"], self._isotope_errors
        expected = constants.ISOTOPE_PSEUDOCOUNT * constants.ISOTOPE_DECAY ** np.abs(values)
        counts = np.bincount(isotopes[confident] - values[0], minlength=len(values)) + expected
        return np.log(counts / counts.max())[isotopes[rows] - values[0]]

    def mass_odds(self, confident: Rows, rows: Rows) -> NDArray[np.float64]:
        """The density of a precursor error among its run's true matches, over that in the whole window."""
        errors, widths, odds = self._columns["mass_error"], self._columns["mass_width"], np.zeros(len(rows))
        (usual, wider), (strays_before, all_before) = constants.MASS_ERROR_SHARES, constants.MASS_STRAY_PSEUDOCOUNTS
        # A mixture's peptide has no error where MS1 does not show it.
        for every, (true,) in self._by_series(rows, confident[np.isfinite(errors[confident])]):
            places = every[np.isfinite(errors[rows[every]])]
            centre, spread = centre_and_spread(errors[true])
            spread, own = max(spread, constants.LEAST_MASS_SPREAD), rows[places]
            far = np.sum(np.abs(errors[true] - centre) > constants.MASS_STRAY_SPREADS * spread)
            strays = (far + strays_before) / (len(true) + all_before)
            near = usual * _student(errors[own], centre, spread) + wider * _student(errors[own], centre, 3 * spread)
            odds[places] = np.log((1 - strays) * near * 2 * widths[own] + strays)
        return odds

    def envelope_odds(self, confident: Rows, decoys: Rows, rows: Rows) -> NDArray[np.float64]:
        """How much commoner such a fit of the MS1 isotope peaks is among its run's true matches than among decoys."""
        fits, before = self._columns["envelope"], constants.ENVELOPE_PSEUDOCOUNT * np.array(constants.ENVELOPE_SHARES)

        def levels(own: Rows) -> Rows:
            return np.searchsorted(constants.ENVELOPE_EDGES, fits[own]).astype(np.int64)

        def odds_of(counts: NDArray) -> NDArray[np.float64]:
            shares = counts / counts.sum(axis=1, keepdims=True)
            return np.log(shares[0] / shares[1])

        odds = odds_of(before)[levels(rows)]
        for places, training in self._by_series(rows, *(own[np.isfinite(fits[own])] for own in (confident, decoys))):
            counts = [np.bincount(levels(own), minlength=before.shape[1]) for own in training]
            odds[places] = odds_of(before + counts)[levels(rows[places])]
        return np.where(np.isfinite(fits[rows]), odds, 0)

    def retention_odds(self, confident: Rows, decoys: Rows, rows: Rows) -> NDArray[np.float64]:
        """The density of an expected time among true matches at that time of the run, over that among decoys.

        The library's times beat the shipped model's on the library's own column and lose on another, so the odds of
        the two are mixed, in the shares that suit the run's matches of each origin.
        """
        columns, (on_time, any_time) = self._columns, constants.RETENTION_SHARES
        times, is_measured, odds = columns["retention_time"], columns["is_measured"], np.zeros(len(rows))
        timed = (train[np.isfinite(times[train])] for train in (confident, decoys))
        for every, (true, false) in self._by_series(rows, *timed):
            places = every[np.isfinite(times[rows[every]])]
            own = np.concatenate([rows[places], true])
            ratios = on_time * np.array([self._time_ratios(each, own, true, false) for each in self._expected_times])
            scored, trained = np.split(ratios, [len(places)], axis=1)
            shares = [_mixing_shares(trained[:, is_measured[true] == origin], any_time) for origin in (False, True)]
            mixed = np.where(is_measured[rows[places]], shares[1] @ scored, shares[0] @ scored)
            odds[places] = np.log(mixed + any_time)
        return odds

    def _time_ratios(self, expected: NDArray, rows: Rows, true: Rows, false: Rows) -> NDArray[np.float64]:
        """The expected time is fitted to the observed one, not the reverse, so that a run of a few minutes works as a
        whole gradient does. Measured times may be far closer than predicted ones, so each origin has its spread."""
        times, is_measured = self._columns["retention_time"], self._columns["is_measured"]
        curve, chance = trend(times[true], expected[true]), trend(times[false], expected[false])
        errors = expected[true] - curve(times[true])
        of_origins = (errors[is_measured[true] == origin] for origin in (False, True))
        predicted, measured = (
            centre_and_spread(own if len(own) >= constants.FEWEST_FOR_A_PRIOR else errors)[1] for own in of_origins
        )
        if_true = _student(expected[rows], curve(times[rows]), np.where(is_measured[rows], measured, predicted))
        chance_spread = centre_and_spread(expected[false] - chance(times[false]))[1]
        return if_true / _student(expected[rows], chance(times[rows]), chance_spread)

    def _by_series(self, rows: Rows, *training: Rows) -> Iterator[tuple[Rows, list[Rows]]]:
        """For each run that has enough of each kind of `training` rows: its places in `rows`, and those rows."""
        series = self._columns["series"]
        split = [{series[train[own[0]]]: train[own] for own in rows_by_label(series[train])} for train in training]
        for places in rows_by_label(series[rows]) if all(split) else ():
            own = [parts.get(series[rows[places[0]]], rows[:0]) for parts in split]
            if min(map(len, own)) >= constants.FEWEST_FOR_A_PRIOR:
                yield places, own


def trend(x: NDArray, y: NDArray) -> Callable[[NDArray], NDArray]:
    """A robust curve: straight lines through the medians of stretches of x, each of some dozens of points."""
    order, count = np.argsort(x, kind="stable"), min(len(x) // constants.TREND_POINTS, constants.TREND_STRETCHES)
    if count < 3:
        return _rising_line(x, y)
    size, longer = divmod(len(x), count)
    stretches = order[: longer * (size + 1)].reshape(longer, size + 1), order[longer * (size + 1) :].reshape(-1, size)
    knots, heights = (np.concatenate([np.median(values[rows], axis=1) for rows in stretches]) for values in (x, y))
    if knots[1] > knots[0] and knots[-1] > knots[-2]:
        ends = np.array([x.min(), x.max()])
        slopes = np.diff(heights)[[0, -1]] / np.diff(knots)[[0, -1]]
        reach = heights[[0, -1]] + slopes * (ends - knots[[0, -1]])
        knots, heights = np.r_[ends[0], knots, ends[1]], np.r_[reach[0], heights, reach[1]]
    return lambda at: np.interp(at, knots, heights)


def _rising_line(x: NDArray, y: NDArray) -> Callable[[NDArray], NDArray]:
    """For too few points to bend: the median slope of all their pairs (Theil and Sen), or level if that falls."""
    run, rise = np.subtract.outer(x, x), np.subtract.outer(y, y)
    slope = max(float(np.median(rise[run > 0] / run[run > 0])), 0.0) if run.any() else 0.0
    intercept = np.median(y - slope * x)
    return lambda at: intercept + slope * at


def _mixing_shares(ratios: NDArray[np.float64], rest: float) -> NDArray[np.float64]:
    """The likeliest shares of a mixture, by expectation maximisation. Each part has a row of `ratios`, a column a
    match, and is credited with one more match. `rest` is the weight of what no part explains."""
    shares = np.full(len(ratios), 1 / len(ratios))
    for _ in range(constants.MIXING_ROUNDS if len(ratios) > 1 else 0):
        credits = shares * (ratios / (shares @ ratios + rest)).sum(axis=1) + 1
        shares = credits / credits.sum()
    return shares


def _student(x: NDArray, centre: NDArray | float, spread: NDArray | float) -> NDArray[np.float64]:
    """The density of Student's t with 4 degrees of freedom: errors have heavy tails."""
    base = 1 + ((x - centre) / (2 * spread)) ** 2
    return 0.375 / spread / (base * base * np.sqrt(base))
