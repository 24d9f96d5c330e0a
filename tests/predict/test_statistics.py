"""Our own small statistics, against the libraries that they stand in for."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

from specdb.predict.confidence import fit_logistic, sigmoid
from specdb.predict.coordinates.correction import rank_correlation


def test_sigmoid_agrees_with_scipy():
    logits = np.array([-np.inf, -800, *np.linspace(-20, 20, 81), 800, np.inf])
    assert sigmoid(logits) == pytest.approx(special.expit(logits), abs=1e-15)


def test_logistic_regression_agrees_with_scikit_learn():
    """A target t is a positive of weight t and a negative of weight 1 - t. The intercept is a column, for its ridge."""
    random = np.random.default_rng(0)
    features = random.normal(1, 1, (60, 3))
    targets = special.expit(features @ [1, -2, 0.5] + random.normal(1, 1, 60))
    design = np.column_stack([np.ones(60), features - features.mean(axis=0)])
    theirs = LogisticRegression(C=10, fit_intercept=False, tol=1e-10)
    theirs.fit(np.tile(design, (2, 1)), np.repeat([1, 0], 60), np.concatenate([targets, 1 - targets]))
    intercept, *slopes = fit_logistic(features, targets)
    assert intercept + features @ slopes == pytest.approx(theirs.decision_function(design), abs=1e-4)


def test_rank_correlation_agrees_with_scipy():
    first, noise = np.random.default_rng(0).normal(size=(2, 100))
    second = np.exp(noise - first)
    assert rank_correlation(first, second) == pytest.approx(stats.spearmanr(first, second).statistic)
