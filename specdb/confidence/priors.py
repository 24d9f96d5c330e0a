"""Evidence on a match from outside its peaks, each piece a log of odds, so that the pieces add to its score.

Each is learned from confident matches, and treats a decoy exactly as it would treat that decoy's target.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.digest import cleavage_table
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion, ModRule
from specdb.search.matches import Matches, centre_and_spread

_FEWEST = 10
_LEAST_PPM = 0.5  # a spread below this says only that the errors were rounded away


@dataclass(frozen=True)
class Retention:
    """A model of retention time, and the scale that it gives."""

    predict: Callable[[Peptides], NDArray]
    scale: str


def peptide_facts(matches: Matches, digestion: Digestion) -> dict[str, NDArray]:
    """Missed cleavages and variable modifications. A measured peptide has been seen, so neither counts against it."""
    targets = Peptides.parse(matches.table["target"])
    rows = ragged.row_of_value(targets.offsets)
    cuts = cleavage_table(digestion.enzyme)[targets.residues[:-1], targets.residues[1:]] & (rows[:-1] == rows[1:])
    fixed = {f"[{ModRule.parse(text).modification.name}]" for text in digestion.fixed_mods}
    variable = np.array([bool(tag) and tag not in fixed for tag in targets.tags], np.int64)
    mods = np.bincount(rows, variable[targets.mods], len(targets)) + variable[targets.n_term] + variable[targets.c_term]
    missed = np.bincount(rows[:-1], cuts, len(targets)) * (digestion.enzyme != "nonspecific")
    predicted = ~matches["is_measured"]
    # Without the cast, the type would depend on whether there are any rows.
    return {"missed_cleavages": missed.astype(np.int64) * predicted, "variable_mods": mods.astype(np.int64) * predicted}


def with_library_times(retention: Retention | None, matches: pa.Table) -> pa.Table:
    """When each peptide should elute: the library's measurement if it is on the model's scale, or the model's time."""
    times = np.full(len(matches), np.nan)
    if retention:
        usable = pc.and_(matches["is_measured"], pc.equal(matches["rt_scale"], retention.scale)).fill_null(False)
        times = np.where(usable.to_numpy(), matches["retention_time"].to_numpy(), times)
        lacking = ~np.isfinite(times)
        times[lacking] = retention.predict(Peptides.parse(matches["peptide"].filter(lacking)))
    return with_columns(matches, library_retention_time=times)


def origin_odds(matches: Matches, sure: NDArray[np.int64]) -> NDArray[np.float64]:
    """The chance of a candidate before its peaks are seen: its origin's share of the confident matches, divided among
    the query's candidates of that origin and as many again as a query meets on average."""
    measured = matches["is_measured"]
    share = (measured[sure].sum() + 1) / (len(sure) + 4)
    met = np.where(measured, matches["measured_met"], matches["predicted_met"])
    usual = np.where(measured, matches["measured_met"].mean(), matches["predicted_met"].mean())
    return np.log(np.where(measured, share, 1 - share) / ((met + usual) / 2 + 1))


def isotope_odds(isotopes: NDArray[np.int64], sure: NDArray[np.int64]) -> NDArray[np.float64]:
    kind = isotopes - isotopes.min()
    values = np.arange(isotopes.min(), isotopes.max() + 1)
    counts = np.bincount(kind[sure], minlength=len(values)) + 10 * 0.15 ** np.abs(values)
    return np.log(counts[kind] / counts[kind].max())


def mass_odds(errors: NDArray, widths: NDArray, runs: NDArray, sure: NDArray[np.int64]) -> NDArray[np.float64]:
    """The density of a precursor error among true matches, over that in a window of ±`widths`."""
    odds = np.zeros(len(errors))
    for run in np.unique(runs[sure]):
        here, known = runs == run, errors[sure[runs[sure] == run]]
        if len(known) >= _FEWEST:
            centre, spread = centre_and_spread(known)
            spread = max(spread, _LEAST_PPM)
            strays = (np.sum(np.abs(known - centre) > 8 * spread) + 1) / (len(known) + 20)
            near = 0.85 * _student(errors[here], centre, spread) + 0.15 * _student(errors[here], centre, 3 * spread)
            odds[here] = np.log((1 - strays) * near * 2 * widths[here] + strays)
    return odds


def retention_odds(index: NDArray, times: NDArray, runs: NDArray, sure: NDArray, wrong: NDArray) -> NDArray[np.float64]:
    """The density of a retention index among true matches at that time, over that among wrong ones.

    The index is fitted to the time, not the reverse, so that a run of a few minutes works as a whole gradient does.
    """
    odds = np.zeros(len(index))
    for run in np.unique(runs[sure]):
        here = (runs == run) & np.isfinite(times)
        known, chance = sure[here[sure]], wrong[here[wrong]]
        if min(len(known), len(chance)) < _FEWEST:
            continue
        expected = trend(times[known], index[known])
        spread = centre_and_spread(index[known] - expected(times[known]))[1]
        true = _student(index[here], expected(times[here]), spread)
        background = trend(times[chance], index[chance])
        null = _student(
            index[here], background(times[here]), centre_and_spread(index[chance] - background(times[chance]))[1]
        )
        odds[here] = np.log(0.97 * true / null + 0.03)
    return odds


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
