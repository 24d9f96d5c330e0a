"""The rescore stage: from a spectrum's few candidates to one, with a score that rises with its odds of being right.

Each fold of the spectra is scored by what is learned from the other folds: first the priors, which pick its best
candidate, and then the weights of that candidate's features.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.confidence import priors
from specdb.confidence.competition import Competition
from specdb.search import score_constants as constants
from specdb.search.candidates import CHIMERIC, DIA, ELUTION, MIXTURES, NARROW, OPEN
from specdb.search.settings import SearchSettings
from specdb.search.similarity import MEASURES
from specdb.spectra.runs import FOLDS
from specdb.system import resources

Features = dict[str, NDArray]

FEWEST_CONFIDENT, FEWEST_DECOYS = 15, 20
_MOST_TRAINING_ROWS = 30_000  # more matches than this no longer move some thirty weights
_ROWS_AT_ONCE = 1 << 15
_LEAST_SLOPE = 0.01  # of the learned score on the fixed one, so that a useless fixed score cannot turn it round
_PLAIN_FEATURES = (*MEASURES, "mhp", "length", "confidence", "is_measured", "fragment_spread")
_OTHERS = ("query", "fold", "is_decoy", "sequence_key", "charge", "query_peaks")
_WITHOUT_RESCORING = ["query", "is_decoy", "key", "raw_score", "matched_peaks"]


class Scoring(NamedTuple):
    """The columns that one kind of search is scored by."""

    weights: Mapping[str, float]  # of the fixed score
    features: tuple[str, ...]  # which only a learned score uses


_OF_MIXTURES = (*_PLAIN_FEATURES, "likelihood", "shipped", "ladder", "envelope", "specificity")
_SCORING = {
    NARROW: Scoring(constants.FIXED_WEIGHTS, _PLAIN_FEATURES),
    OPEN: Scoring(constants.FIXED_WEIGHTS, _PLAIN_FEATURES),
    CHIMERIC: Scoring(constants.CHIMERIC_WEIGHTS, _OF_MIXTURES),
    DIA: Scoring(constants.DIA_WEIGHTS, (*_OF_MIXTURES, *ELUTION)),
}


class Winners(NamedTuple):
    rows: NDArray[np.int64]  # of the candidates, in order of query
    scores: NDArray[np.float64]
    features: Features
    learned: bool  # whether there were enough matches to learn weights from


def columns_read(search: str, settings: SearchSettings) -> list[str]:
    """The columns of `CANDIDATES` that `rescore` needs."""
    weights, features = _SCORING[search]
    return (
        list(dict.fromkeys([*_OTHERS, *weights, *features, *priors.COLUMNS]))
        if settings.rescore
        else _WITHOUT_RESCORING
    )


def rescore(candidates: pa.Table, search: str, settings: SearchSettings, shift_width: float) -> Winners:
    """The best of each spectrum's `CANDIDATES`. A separate search has its best target and its best decoy."""
    columns = {
        name: ragged.whole(candidates[name]).to_numpy(zero_copy_only=False) for name in columns_read(search, settings)
    }
    if search in MIXTURES:
        columns["query"] = np.arange(len(candidates))  # the peptides of a mixture are no rivals
    if settings.rescore and not len(candidates):
        return Winners(np.zeros(0, np.int64), np.zeros(0), {}, learned=False)
    if settings.rescore:
        return _cross_validated(columns, _SCORING[search], priors.Priors(columns, search, shift_width))
    contest = 2 * columns["query"] + (columns["is_decoy"] & (settings.fdr_method == "separate"))
    rows = np.flatnonzero(places_within(contest, columns["raw_score"], columns["key"]) == 0)
    rows = rows[np.argsort(contest[rows])]
    scores = columns["raw_score"][rows]
    return Winners(rows, scores, {settings.score: scores, "matched": columns["matched_peaks"][rows]}, learned=False)


def as_log_odds(winners: Winners, is_decoy: NDArray[np.bool_], search: str) -> Winners:
    """Rescored winners on one scale for all kinds of search, as their matches compete in the peptide table.

    A match is wrong by chance, or because a relative of its peptide gave the peaks. Decoys teach only the first. In a
    mixture no precursor mass rules a relative out, so there the odds of the two are added.
    """
    scores, features = winners.scores, winners.features
    if winners.learned:
        at_zero, at_one = _fit(scores[:, None], is_decoy)(np.array([[0.0], [1.0]]))
        scores = at_zero + max(at_one - at_zero, _LEAST_SLOPE) * scores
    if search in MIXTURES and "specificity" in features:
        against = features["specificity"] + features["envelope_odds"] + features["mass_odds"]
        scores = -np.logaddexp(-scores, -against - constants.AGAINST_RELATIVES)
    return winners._replace(scores=scores)


def _cross_validated(columns: Features, scoring: Scoring, odds_of: priors.Priors) -> Winners:
    everyone, is_decoy = Competition(columns["query"], columns["is_decoy"]), columns["is_decoy"]
    start, nothing = np.empty(len(is_decoy)), np.zeros(0, np.int64)
    for first in range(0, len(start), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(start)))
        start[rows] = _fixed_score(columns, scoring, odds_of.log_odds(nothing, nothing, rows), rows)
    first_winners = everyone.best(start)
    folds = columns["fold"][first_winners]
    learned = bool(
        len(everyone.confident(start, first_winners)) >= FEWEST_CONFIDENT
        and is_decoy[first_winners].sum() >= FEWEST_DECOYS
    )

    def score(fold: int) -> Features:
        """Only the fold's own spectra are scored, and as many of the others as it takes to learn the weights."""
        is_scored, others = folds == fold, np.flatnonzero(folds != fold)
        is_scored[others[:: len(others) // _MOST_TRAINING_ROWS + 1]] = True
        rows, decoys = everyone.rows_of(is_scored), np.flatnonzero((columns["fold"] != fold) & is_decoy)
        odds = odds_of.log_odds(everyone.confident(start, first_winners[others]), decoys, rows)
        found = _winners(columns, scoring, odds, rows)
        is_train = folds[is_scored] != fold
        tested = {name: values[~is_train] for name, values in found.items()}
        if learned and is_train.any() and len(tested["rows"]):
            model = _learn(_matrix(found, is_train), is_decoy[found["rows"][is_train]])
            pieces = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(tested["rows"]), _ROWS_AT_ONCE))
            tested["scores"] = np.concatenate([model(_matrix(tested, piece)) for piece in pieces])
        return tested

    joined: Features = {"rows": np.empty(len(folds), np.int64), "scores": np.empty(len(folds))}
    for fold, found in enumerate(resources.ordered_map(score, range(FOLDS))):
        own = np.flatnonzero(folds == fold)
        for name, values in found.items():
            joined.setdefault(name, np.empty(len(folds), np.float32))[own] = values
    return Winners(joined.pop("rows"), joined.pop("scores"), joined, learned)


def _winners(columns: Features, scoring: Scoring, odds: Features, rows: NDArray[np.int64]) -> Features:
    """The best of each spectrum's `rows` by the fixed score: its row, that score, and its features."""
    competition, fixed = (
        Competition(columns["query"][rows], columns["is_decoy"][rows]),
        _fixed_score(columns, scoring, odds, rows),
    )
    best = competition.best(fixed)
    margins, won = _margins(competition, columns["sequence_key"][rows], fixed, best), rows[best]
    return {
        "rows": won,
        "scores": fixed[best] + constants.MARGIN_WEIGHT * margins,
        **{name: columns[name][won] for name in scoring.weights},
        **{name: values[best] for name, values in odds.items()},
        **{name: np.nan_to_num(columns[name][won]) for name in scoring.features},
        "charge_2": columns["charge"][won] == 2,
        "charge_4_or_more": columns["charge"][won] >= 4,
        "query_peaks": np.log1p(columns["query_peaks"][won]),
        "margin": margins,
    }


def _matrix(winners: Features, rows: NDArray | slice) -> NDArray[np.float64]:
    """The fixed score and then the features, a column each."""
    return np.array([values[rows] for name, values in winners.items() if name != "rows"], np.float64).T


def _fixed_score(columns: Features, scoring: Scoring, odds: Features, rows: NDArray[np.int64]) -> NDArray[np.float64]:
    weighted = (weight * columns[name][rows].astype(np.float64) for name, weight in scoring.weights.items())
    return reduce(np.add, [*weighted, *odds.values()])


def _margins(competition: Competition, sequences: NDArray, scores: NDArray, best: NDArray) -> NDArray[np.float64]:
    """How far each winner leads the best candidate of another sequence, with less and less gain from a long lead."""
    is_rival = sequences != sequences[best][competition.spectrum]
    runner_up = competition.highest(np.where(is_rival, scores, -np.inf))
    # Where nothing else was in the window, a rival would have scored as chance matches do.
    usual = np.median(runner_up[np.isfinite(runner_up)]) if is_rival.any() else 0.0
    lead = np.maximum(scores[best] - np.where(np.isfinite(runner_up), runner_up, usual), 0)
    return constants.MARGIN_SCALE * np.log1p(lead / constants.MARGIN_SCALE)


def _learn(table: NDArray[np.float64], is_decoy: NDArray[np.bool_]) -> Callable[[NDArray], NDArray]:
    """A score from the features, on the scale of the first of them, which is the fixed score.

    A fit's own intercept and slope are uncertain where matches are few, and folds that differed in them would be ranked
    against each other by that noise.
    """
    log_odds = _fit(table, is_decoy)
    fitted, fixed = log_odds(table), table[:, 0] - table[:, 0].mean()
    slope = max(float(fitted @ fixed) / (float(fixed @ fixed) + 1e-9), _LEAST_SLOPE)
    return lambda rows: (log_odds(rows) - fitted.mean()) / slope + table[:, 0].mean()


def _fit(table: NDArray[np.float64], is_decoy: NDArray[np.bool_]) -> Callable[[NDArray], NDArray]:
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
    normals = [constants.INTERCEPT_PRIOR, constants.FIXED_SCORE_PRIOR, *[constants.FEATURE_PRIOR] * (x.shape[1] - 2)]
    prior, deviation = np.array(normals).T
    weights, precision = prior.copy(), 1 / deviation**2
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
