"""DIA is told by how its windows repeat, whatever their width."""

import numpy as np
import pyarrow as pa
import pytest

from specdb.spectra.dia import isolation_of

RNG = np.random.default_rng(0)
VARIABLE = np.cumsum([400, *np.linspace(6, 60, 20)])


def scans(centres, width=None):
    centres = np.asarray(centres, float)
    half = np.nan if width is None else np.asarray(width) / 2
    return pa.table({"precursor_mz": centres, "isolation_low": centres - half, "isolation_high": centres + half})


def multiplexed():
    return np.concatenate([RNG.permutation(np.arange(500, 900, 4)) for _ in range(5)])


@pytest.mark.parametrize(
    "run",
    [
        scans(np.tile(np.arange(412.5, 1200, 25), 2), 26),
        scans(np.tile(np.r_[np.arange(598, 700, 4), np.arange(600, 702, 4)], 6), 4),
        scans(np.tile(np.arange(380, 980, 2), 3), 2),
        scans(np.tile((VARIABLE[1:] + VARIABLE[:-1]) / 2, 4), np.tile(np.diff(VARIABLE), 4)),
        scans(np.tile(np.arange(900, 400, -20), 3)[:-7], 20),
        scans(np.arange(401, 1000, 1.5), 2),
        scans(multiplexed(), 4),
        scans(np.full(30, 1000), 1200),
        scans(np.tile(np.arange(412.5, 1200, 25), 4)),
        scans(np.tile(np.arange(502, 524, 4), 20), 4),
    ],
    ids=[
        *("swath", "staggered", "narrow", "variable", "cut short", "one pass", "multiplexed", "all ions"),
        *("no widths", "six windows"),
    ],
)
def test_dia(run):
    assert isolation_of(run).is_dia.all()


@pytest.mark.parametrize(
    "run",
    [
        scans(RNG.uniform(400, 1200, 3000), 1.6),
        scans(RNG.uniform(400, 1200, 3000), 24),
        scans(np.repeat(RNG.uniform(400, 1200, 300), 3), 2),
        scans(np.tile(RNG.uniform(400, 1200, 40), 30), 1.6),
        scans(np.tile(RNG.uniform(400, 1200, 40), 30)),
        scans(np.tile(RNG.uniform(400, 900, 2000), 2), 2),
        scans(np.round(RNG.normal(700, 150, 30_000)), 2),
        scans(np.full(30, 652.3), 2),
        scans([500.0], 25),
    ],
    ids=["dda", "wide dda", "three energies", "prm", "prm in mgf", "dense prm", "rounded", "one target", "one scan"],
)
def test_not_dia(run):
    assert not isolation_of(run).is_dia.any()


def test_windows_that_are_not_stated_are_taken_to_touch():
    found = isolation_of(scans(np.tile(np.arange(410, 800, 20), 3)))
    assert (found.low[:2].tolist(), found.high[:2].tolist()) == ([400, 420], [420, 440])


@pytest.mark.parametrize(("between", "is_prm"), [(1, False), (4, False), (120, False), (5, True)])
def test_narrow_scans_between_the_cycles_are_not_dia(between, is_prm):
    picked = np.random.default_rng(1).permutation(np.arange(400.05, 800, 0.1))[: 30 * between].reshape(30, -1)
    cycles = [np.r_[np.arange(410, 800, 20), picked[0 if is_prm else cycle]] for cycle in range(30)]
    widths = np.tile([20] * 20 + [1.6] * between, 30)
    assert isolation_of(scans(np.concatenate(cycles), widths)).is_dia.tolist() == (widths == 20).tolist()


def test_a_light_a_medium_and_a_heavy_target_are_not_dia():
    assert not isolation_of(scans(np.tile([500.3, 504.3, 508.3], 50), 4)).is_dia.any()
