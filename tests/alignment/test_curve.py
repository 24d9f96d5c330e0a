"""The map from times to iRT, on simulated gradients."""

import numpy as np
import pytest

from specdb.alignment.curve import fit


def bent(times):
    return -20 + 1.2 * times + 8 * np.sin(times / 15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("anchors", "noise", "allowed"), [(600, 0.5, 0.3), (3000, 6, 1), (60, 0.5, 1)])
def test_it_follows_a_bent_gradient_despite_wrong_identifications(seed, anchors, noise, allowed):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 100, anchors)
    irts = np.where(rng.random(anchors) < 0.2, rng.uniform(-20, 100, anchors), rng.normal(bent(times), noise))
    curve, grid = fit(times, irts), np.linspace(5, 95, 200)
    assert np.abs(curve.irt_at(grid) - bent(grid)).mean() < allowed
    assert (np.diff(curve.times) > 0).all()
    assert (np.diff(curve.irts) > 0).all()
    assert curve.time_at(curve.irt_at(grid)) == pytest.approx(grid)


@pytest.mark.parametrize("wrong", range(11))
def test_one_wrong_standard_of_eleven_does_not_move_a_straight_gradient(wrong):
    irts = np.linspace(-25, 100, 11)
    times = 20 + 0.4 * irts
    times[wrong] += 25 if wrong < 5 else -25
    assert fit(times, irts).irt_at([10, 20, 60]) == pytest.approx([-25, 0, 100], abs=0.01)


def test_beyond_its_anchors_it_keeps_its_mean_slope_within_bounds():
    times = np.linspace(10, 20, 50)
    curve = fit(times, (times - 10) ** 2)  # twice as steep at its end as on average
    assert curve.irt_at([5, 25, -1e6, 1e6]) == pytest.approx([-50, 150, -60, 200], abs=1)


def test_it_rises_even_where_its_anchors_fall():
    times = np.arange(100.0)
    curve = fit(times, times - 2 * np.clip(times - 40, 0, 10))
    assert (np.diff(curve.irt_at(times)) > 0).all()


def test_times_that_do_not_rise_with_the_irt_have_no_map():
    values = np.arange(10.0)
    assert fit(values, -values) is None
    assert fit(np.ones(10), values) is None
