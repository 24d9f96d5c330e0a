import numpy as np
import pytest

from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search.likelihood import LibraryPeaks, Loaded, QueryPeaks, likelihood
from specdb.search.pruning import Contest
from specdb.spectra.peaks import Spectra

ROWS, PLACES = 400, 4


def near(rng, pool, counts, error):
    """Spectra whose peaks crowd about the same few m/z, so that windows overlap and their edges are hit."""
    mz = [np.sort(rng.choice(pool[pool > rng.uniform(0, 400)], n) + rng.uniform(-error, error, n)) for n in counts]
    return Spectra(np.abs(np.concatenate(mz)), rng.random(sum(counts)), np.r_[0, np.cumsum(counts)])


@pytest.mark.parametrize("tolerance", ["0.1ppm", "20ppm", "0.02Da", "0.5Da", "3Da"])
@pytest.mark.parametrize("ladders", [False, True])
def test_the_best_few_are_those_of_scoring_every_pair(tolerance, ladders):
    rng, tolerance = np.random.default_rng(0), Tolerance.parse(tolerance)
    error = 1.5 * (tolerance.da + tolerance.ppm * 5e-4)
    if ladders:
        lengths = [1, 255, 255, *rng.integers(6, 30, ROWS - 3)]
        peptides = Peptides.parse(["".join(rng.choice(list("GASPVKW"), n)) for n in lengths])
        ions = LibraryPeaks.ladders(peptides, rng.integers(2, 4, ROWS))
        pool = rng.choice(ions.mz, 600)
    else:
        pool = np.r_[rng.uniform(1, 2000, 600), 5000, 9000]
        ions = LibraryPeaks.of(near(rng, pool, rng.integers(0, 80, ROWS), error))
    observed = QueryPeaks.of(near(rng, pool, [0, 1, 250, *rng.integers(3, 200, 37)], error), tolerance)
    queries = np.arange(40)
    exact = likelihood(observed, ions, np.repeat(queries, ROWS), np.tile(np.arange(ROWS), 40)).reshape(40, ROWS)

    contest, best = Contest(observed, Loaded.empty(), ions), np.full((40, PLACES), -np.inf)
    found = np.full_like(exact, -np.inf)
    for windows in ([0, 2], [2, 50, 50, 200], [200, ROWS]):
        firsts, lasts = np.tile(windows[::2], 40), np.tile(windows[1::2], 40)
        query, row, scores = contest.contenders(np.repeat(queries, len(windows) // 2), firsts, lasts, best)
        found[query, row] = scores
        best = -np.sort(-found)[:, :PLACES]
    needed = exact >= np.sort(exact)[:, [-PLACES]]
    assert (found[needed] == exact[needed]).all()
    assert np.isinf(found).mean() > 0.1
