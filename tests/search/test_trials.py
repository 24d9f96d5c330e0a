"""The rule that picks among settings, and the quick search that feeds it."""

import random

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binomtest

from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.rules import Digestion
from specdb.chem.tolerance import Tolerance
from specdb.decoys.sequences import permute
from specdb.formats.runs import read_run
from specdb.search.ladder_search import LadderSearch
from specdb.search.likelihood import LibraryPeaks, QueryPeaks, likelihood
from specdb.search.sweep import Plan
from specdb.search.trials import Trial
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import queries_of
from specdb.workflow.proteome import Proteome
from tests.workflow import sample as simulated


def trial(scores, sequences=None, decoys=(), met=100):
    size = len(scores)
    keys = np.array(range(size) if sequences is None else sequences, np.uint64)
    return Trial(np.array(scores, float), np.isin(np.arange(size), decoys), keys, np.full(size, float(met)))


@pytest.mark.parametrize("losses", [0, 1, 3, 10])
def test_a_win_is_a_one_sided_sign_test_at_one_percent(losses):
    for wins in range(1, 35):
        challenger = trial([50] * wins + [0] * losses + [50] * 20)
        holder = trial([0] * wins + [50] * losses + [49] * 20)
        assert challenger.beats(holder) == (binomtest(wins, wins + losses, alternative="greater").pvalue <= 0.01)


def test_many_spectra_of_few_peptides_win_nothing():
    assert not trial([50] * 60, sequences=[1, 2, 3] * 20).beats(trial([0] * 60))


def test_a_match_must_lead_the_decoys_and_what_its_window_gives_by_chance():
    scores = [90, 20, 22, 24]
    assert trial(scores, decoys=[0, 1]).identified.tolist() == [False, False, False, True]
    assert trial(scores, met=np.exp(20)).identified.tolist() == [True, False, False, True]


def test_the_quick_search_finds_what_scoring_every_ladder_does(tmp_path, monkeypatch):
    monkeypatch.setattr("specdb.search.ladder_search._BATCH", 50)
    rng = random.Random(0)
    proteins = simulated.proteins(rng, 12)
    run = simulated.write_mgf(tmp_path / "a.mgf", simulated.peptides_of(proteins)[::5], rng, charge="")
    cache = PeakCache()
    queries = cache.fetch(queries_of("a", read_run(run), [2, 3], None, 500, cache))
    forms = Proteome(pa.chunked_array([proteins[:8]]), Digestion()).forms
    plan = Plan(Tolerance(da=30), Tolerance(ppm=20), (0,))
    (found,) = LadderSearch(queries, plan, [plan.fragment_tol]).trials(forms, electron=False)

    targets = forms.take(np.arange(len(forms)))
    decoys = permute(targets, KeySet(np.zeros(0, np.uint64)), reverse=True, seed=0)[0]
    observed, keys = QueryPeaks.of(plan.query_spectra(queries), plan.fragment_tol), sequence_keys(targets.sequences())
    ladders = {
        (charge, is_decoy): LibraryPeaks.ladders(peptides, np.full(len(forms), charge))
        for charge in (2, 3)
        for is_decoy, peptides in enumerate([targets, decoys])
    }
    assert 0 < found.is_decoy.sum() < len(queries)
    for query, mz in enumerate(queries["precursor_mz"].to_pylist()):
        scored = []
        for (charge, is_decoy), ions in ladders.items():
            rows = np.flatnonzero(np.abs(forms.masses - (mz - 1.007276) * charge) <= 30)
            scores = likelihood(observed, ions, np.full(len(rows), query), rows)
            scored += [(score, bool(is_decoy), keys[row]) for score, row in zip(scores, rows, strict=True)]
        score, decoy_wins, key = max(scored)
        assert (found.scores[query], found.met[query]) == (pytest.approx(score), len(scored))
        assert score < 0 or (found.is_decoy[query], found.sequences[query]) == (decoy_wins, key)


def test_a_spectrum_that_other_candidates_explain_as_well_does_not_count():
    assert trial([50, 50, 50]).beyond(trial([60, 49, 10])).identified.tolist() == [False, False, True]
