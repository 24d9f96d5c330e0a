"""What rescoring makes of a library's times, and of a search with few matches."""

import numpy as np
import pytest

from specdb.confidence import priors, rescoring


def retention_odds(predicted_error, measured_error, shipped_error):
    """The median odds of unseen right matches, predicted and measured, where expected times have these errors."""
    rng, size = np.random.default_rng(0), 1800
    times, is_measured, is_right = rng.uniform(0, 100, size), np.arange(size) % 3 > 0, np.arange(size) < 1200
    true_times = np.where(is_right, times, rng.uniform(0, 100, size))
    columns = dict.fromkeys(("series", "measured_met", "predicted_met", "isotope_error"), np.zeros(size)) | {
        "retention_time": times,
        "is_measured": is_measured,
        "library_retention_time": true_times + rng.normal(0, np.where(is_measured, measured_error, predicted_error)),
        "shipped_irt": 2 * (true_times + rng.normal(0, shipped_error, size)) - 30,
    }
    tested = np.arange(900, 1200)
    odds = priors.Priors(columns, "narrow", 0).retention_odds(np.arange(900), np.arange(1200, size), tested)
    return [np.median(odds[is_measured[tested] == origin]) for origin in (False, True)]


def odds_at(error):
    """Of a typical match: a normal density at 0.67 deviations, over an even one across the run."""
    return np.log(100 * 0.318 / error)


def test_times_from_another_column_give_way_to_the_shipped_model():
    assert retention_odds(15, 15, 3) == pytest.approx([odds_at(3)] * 2, abs=0.35)


def test_close_measured_times_count_in_full_and_do_not_cost_the_predicted_ones():
    assert retention_odds(3, 0.5, 10) == pytest.approx([odds_at(3), odds_at(0.5)], abs=0.35)


def test_models_learned_from_few_matches_agree_on_their_scale():
    rng, scores = np.random.default_rng(0), []
    for _ in range(10):
        right = rng.random(150) < 0.3
        table = rng.normal(0, 1, (150, 2)) * [3, 1] + right[:, None] * [15, 0]
        scores.append(rescoring._learn(table, ~right & (rng.random(150) < 0.5))(np.array([[0.0, 0], [8, 0]])))
    assert np.array(scores) == pytest.approx(np.tile([0, 8], (10, 1)), abs=0.3)


@pytest.mark.parametrize("points", [12, 50, 119])
def test_a_few_matches_give_a_line_whatever_the_wrong_ones_among_them(points):
    rng = np.random.default_rng(points)
    times = rng.uniform(20, 40, points)
    expected = np.where(np.arange(points) % 6, 5 * times - 90 + rng.normal(0, 1, points), rng.uniform(0, 100, points))
    assert priors.trend(times, expected)(np.array([15, 45])) == pytest.approx([-15, 135], abs=5)
    assert priors.trend(np.full(points, 30.0), expected)(np.array([15, 45])).tolist() == [np.median(expected)] * 2
