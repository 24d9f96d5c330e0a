"""From a query's few best matches to one, with a score that is the log of its odds of being right.

Each fold of the queries is scored by what the other folds teach: first the priors, which pick its best match, and
then the weights of that match's features.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from specdb.search.matches import Matches
from specdb.search.similarity import MEASURES
from specdb.spectra.runs import FOLDS
from specdb.system import resources

Features = dict[str, NDArray]
# Takes the confident rows and the wrong rows that may be learned from.
Priors = Callable[[NDArray[np.int64], NDArray[np.int64]], Features]

FEWEST_CONFIDENT, FEWEST_DECOYS = 100, 20
# The fixed score. Peaks are not independent, so their likelihood overstates the odds.
_WEIGHTS = {"likelihood": 0.2, "shipped": 0.2, "ladder": 0.15, "missed_cleavages": -0.9, "variable_mods": -0.7}
_MARGIN_WEIGHT = 0.8
_FURTHER = (*MEASURES, "mhp", "length", "confidence", "is_measured", "fragment_spread")
# How far a weight may stray from the fixed score, in log odds for a standard deviation of its feature among decoys.
_FREEDOM = 0.25
_MOST_LESSONS = 30_000  # more matches than this no longer move some thirty weights


@dataclass(frozen=True)
class Rescored:
    rows: NDArray[np.int64]  # the best match of each query
    scores: NDArray[np.float64]
    features: Features
    learned: bool  # whether there were enough matches to learn weights from


def rescore(matches: Matches, priors: Priors) -> Rescored:
    given = {name: matches[name] for name in _WEIGHTS}
    peaks = _weighted(given)
    nothing = np.zeros(0, np.int64)
    start = peaks + _weighted(priors(nothing, nothing))
    folds, decoy = matches.of_query("fold"), matches["is_decoy"]
    further: Features = {name: _without_nan(matches[name]) for name in _FURTHER}
    further |= {"charge_2": matches["charge"] == 2, "charge_4_or_more": matches["charge"] >= 4}
    further["query_peaks"] = np.log1p(matches["query_peaks"])
    learned = len(matches.confident(start)) >= FEWEST_CONFIDENT and decoy[matches.best(start)].sum() >= FEWEST_DECOYS

    def score(fold: int) -> Features:
        teaching = folds != fold
        odds = priors(matches.confident(start, teaching), np.flatnonzero(teaching & decoy))
        fixed = peaks + _weighted(odds)
        best = matches.best(fixed)
        margins = _margins(matches, fixed, best)

        def columns(chosen: NDArray) -> Features:
            rows = best[chosen]
            features = {name: values[rows] for name, values in (given | odds | further).items()}
            return {"scores": fixed[rows] + _MARGIN_WEIGHT * margins[chosen]} | features | {"margin": margins[chosen]}

        own, lessons = np.flatnonzero(~teaching[best]), np.flatnonzero(teaching[best])
        found = columns(own)
        if learned and len(lessons):
            lessons = lessons[:: -(-len(lessons) // _MOST_LESSONS)]
            found["scores"] = _learn(_table(columns(lessons)), decoy[best[lessons]])(_table(found))
        return {"rows": best[own]} | found

    parts = list(resources.ordered_map(score, range(FOLDS)))
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Rescored(joined.pop("rows"), joined.pop("scores"), joined, learned)


def _without_nan(values: NDArray) -> NDArray:
    return values if np.isfinite(values).all() else np.nan_to_num(values.astype(np.float64))


def _table(features: Features) -> NDArray[np.float64]:
    return np.array(list(features.values()), np.float64).T


def _weighted(features: Features) -> NDArray[np.float64]:
    """A feature that has no weight of its own is a log of odds already."""
    return reduce(np.add, (_WEIGHTS.get(name, 1.0) * values for name, values in features.items()))


def _margins(matches: Matches, scores: NDArray, best: NDArray[np.int64]) -> NDArray[np.float64]:
    """How far each best match leads the best one of another sequence, with less and less gain from a long lead."""
    place = matches.places
    rival = matches["sequence_key"] != matches["sequence_key"][best][place]
    # Where nothing else was in the window, a rival would have scored as chance matches do.
    runner_up = np.full(len(best), -np.inf)
    np.maximum.at(runner_up, place[rival], scores[rival])
    usual = np.median(runner_up[np.isfinite(runner_up)]) if rival.any() else 0.0
    lead = np.maximum(scores[best] - np.where(np.isfinite(runner_up), runner_up, usual), 0)
    return 6 * np.log1p(lead / 6)


def _learn(table: NDArray[np.float64], is_decoy: NDArray[np.bool_]) -> Callable[[NDArray], NDArray]:
    """Fit the log odds of being right as linear in the features, of which the first is the fixed score.

    Nobody knows which targets are right, but a wrong match is a decoy half of the time. So P(decoy) = (1 − P(right))/2,
    and that likelihood is maximised by Fisher scoring, under a normal prior about the fixed score.
    """
    wrong = table[is_decoy] if is_decoy.sum() > 1 else table
    centre, spread = wrong.mean(axis=0), np.maximum(wrong.std(axis=0), 0.3 * table.std(axis=0)) + 1e-9

    def design(rows: NDArray) -> NDArray:
        scaled = (rows - centre) / spread
        # Far from the decoys a feature says nothing more; only the fixed score goes on rising.
        return np.column_stack([np.ones(len(rows)), scaled[:, 0], np.clip(scaled[:, 1:], -5, 5)])

    x = design(table)
    prior = np.r_[-3.0, 1.8, np.zeros(x.shape[1] - 2)]
    precision = np.r_[1 / 2.0**2, 1 / 0.4**2, np.full(x.shape[1] - 2, 1 / _FREEDOM**2)]
    weights = prior.copy()
    for _ in range(40):
        right = 1 / (1 + np.exp(-np.clip(x @ weights, -30, 30)))
        gradient = x.T @ np.where(is_decoy, -right, right * (1 - right) / (1 + right)) - precision * (weights - prior)
        weighted = x * (right * np.sqrt((1 - right) / (1 + right)))[:, None]
        information = weighted.T @ weighted + np.diag(precision)
        step = np.linalg.solve(information, gradient)
        weights += 0.7 * step / max(1.0, float(np.abs(step).max()))
        if np.abs(step).max() < 0.003:
            break
    return lambda rows: design(rows) @ weights
