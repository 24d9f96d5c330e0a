import itertools
import math

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from sklearn.svm import SVC

from specdb.chem import ions
from specdb.chem.instruments import HIGH_RESOLUTION
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.predict.neighbors import Hamming, Neighbors, standard, svm
from specdb.predict.neighbors.nearest import nearest
from specdb.system import resources
from tests.predict.simulated import ion_mz, library_of, predict_one, simulated_rows


@pytest.fixture(scope="module")
def library():
    return library_of(simulated_rows(400))


@pytest.fixture(scope="module")
def model(library):
    return Neighbors.train(library, 0)


@pytest.mark.parametrize(("charge", "a_bond"), [(2, 33), (3, 42)])
def test_a_standard_spectrum_has_the_size_that_the_paper_gives(charge, a_bond):
    peptides = Peptides.parse(["ACDEFGHIK"])
    kinds = standard.standard_kinds("hcd")[0]
    grid = standard.keep_standard(np.ones((9, len(kinds)), np.float32), peptides, "hcd")
    charges = (kinds >> 8 & 3) + 1
    needs_no_phosphate = np.array(["PO4" not in ions.FORM_NAMES[kind >> 10] for kind in kinds])
    assert grid[:-1, (charges <= charge) & needs_no_phosphate].sum() == a_bond * 8
    assert grid[-1, charges == charge].sum() == 6


@pytest.mark.parametrize(("length", "size", "spread"), [(2, 5, 3), (7, 1300, 2), (13, 600, 2400), (40, 513, 800)])
def test_the_search_equals_a_full_sort(length, size, spread):
    random = np.random.default_rng(length)
    candidates = random.integers(6, 10, (size, length), np.uint8)  # H, I, K and L
    queries = np.vstack([candidates[:5], random.integers(0, 20, (1100, length), np.uint8)])
    queries[0][queries[0] == 7] = 9
    pairs = random.integers(-spread, spread, (length, 20, 20), np.int16)
    found, totals = nearest(queries, candidates, pairs, 11)
    for row in [*range(10), *range(1020, 1030)]:
        sums = pairs[np.arange(length), queries[row], candidates].sum(axis=1)
        own = (np.where(candidates == 7, 9, candidates) == np.where(queries[row] == 7, 9, queries[row])).all(axis=1)
        expected = [i for i in np.argsort(-sums, kind="stable") if not own[i]][:11]
        assert found[row].tolist() == expected + [-1] * (11 - len(expected))
        assert totals[row, : len(expected)].tolist() == sums[expected].tolist()


def test_the_prediction_is_the_weighted_mean_of_unit_spectra():
    def row(sequence, y1, y2):
        return sequence, 2, {ion_mz(sequence, "y", 1): y1, ion_mz(sequence, "y", 2): y2}

    own = [row("AALK", 1, 1000), row("AAIK", 1, 1000)]
    model = Hamming.train(library_of([*simulated_rows(60), *own, row("AAGK", 30, 40), row("GGGK", 500, 0)]), 0)
    prediction, peaks = predict_one(model, "AALK", 2)
    second = math.exp(1 - math.sqrt(2))
    assert peaks == pytest.approx({"y1": 1, "y2": 0.8 / (0.6 + second)}, abs=0.005)
    assert prediction.neighbor_score[0] == pytest.approx((3 / 4 + 1 / 4) / 2)


def test_the_stored_arrays_give_the_same_neighbors_in_sql(library, model):
    arrays, query = model.arrays(), "APDEPGIK"
    sequences = pa.table({"sequence": library.table["sequence"]})
    with duckdb.connect() as connection:
        connection.register("library", sequences)
        rows = connection.execute(
            """SELECT DISTINCT sequence, list_sum([
                   $pairs[(p - 1) * 400 + (strpos($order, $query[p]) - 1) * 20 + strpos($order, sequence[p])]
                   FOR p IN range(1, 9)]) AS total
               FROM library WHERE length(sequence) = 8 ORDER BY total DESC, sequence LIMIT 11""",
            {"pairs": arrays["pairs_2_8"].ravel().tolist(), "order": STANDARD_RESIDUES, "query": query},
        ).fetchall()
    found, scores = model.find(Peptides.parse([query]), np.array([2]))
    assert library.table["sequence"].take(model.pool.rows[found[0]]).to_pylist() == [name for name, _ in rows]
    slope, intercept = arrays["sigmoid_2_8"].tolist()
    assert scores[0] == pytest.approx([1 / (1 + math.exp(-slope * total - intercept)) for _, total in rows])


def test_the_svm_learns_that_proline_matters(model):
    pairs, (a, g, p) = model.scorers[2, 8].pairs, map(STANDARD_RESIDUES.index, "AGP")
    assert (pairs == pairs.transpose(0, 2, 1)).all()
    assert (pairs[2:6, p, p] > pairs[2:6, a, g]).all()
    assert (pairs[2:6, a, g] > pairs[2:6, a, p]).all()


def test_one_form_of_a_sequence_serves_and_it_is_the_plainest():
    peaks = {ion_mz("MAGK", "y", 1): 1.0}
    forms = [("M[Oxidation]AGK", 2, peaks), ("MAGK", 2, peaks), ("MAGK", 3, peaks)]
    model = Hamming.train(library_of(forms + simulated_rows(60)), 0)
    found, _ = model.find(Peptides.parse(["MAAK"]), np.array([2]), 2)
    assert (model.pool.rows[found[0, 0]], found[0, 1]) == (1, -1)


def test_only_fragments_with_a_phosphate_lose_one():
    lost = {ion_mz("AGGSK", "y", n) + 79.96633 - 97.9769: 10.0 for n in (2, 3, 4)}
    neighbor = ("AGGS[Phospho]K", 2, {ion_mz("AGGSK", "y", 1): 10.0, **lost})
    model = Hamming.train(library_of([neighbor, *simulated_rows(60)]), 0)
    assert set(predict_one(model, "AGS[Phospho]GK", 2)[1]) == {"y1", "y3-H3PO4", "y4-H3PO4"}
    assert set(predict_one(model, "AGSGK", 2)[1]) == {"y1"}


def test_no_neighbors_give_a_plain_spectrum_at_low_confidence(model):
    prediction, peaks = predict_one(model, "AGK", 2)
    assert peaks == pytest.approx({"y1": 1, "y2": 1, "b1": 0.5, "b2": 0.5}, abs=0.005)
    assert (prediction.confidence[0], prediction.neighbor_score[0]) == (pytest.approx(0.3), 0)
    assert "y2^2" in predict_one(model, "AGK", 3)[1]


def test_neither_the_order_of_the_library_nor_the_threads_matter(library, model):
    resources.configure(threads=1)
    try:
        again = Neighbors.train(library.take(np.arange(len(library))[::-1]), 0).arrays()
    finally:
        resources.configure()
    for name, array in model.arrays().items():
        assert again[name] == pytest.approx(array, abs=1e-4 if name == "confidence" else 0)


def test_the_papers_svm_is_that_of_libsvm_on_the_papers_features():
    random, length = np.random.default_rng(0), 4
    first, second = random.integers(0, 5, (2, 600, length), np.uint8)
    labels = (first[:, 1] == second[:, 1]) | (first[:, 2] + second[:, 2] > 4)
    symbols = {pair: i for i, pair in enumerate(itertools.combinations_with_replacement(range(20), 2))}
    features = np.zeros((600, 210 * length + 1))
    for row, pairs in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        for position, pair in enumerate(zip(*pairs, strict=True)):
            features[row, 210 * position + symbols[min(pair), max(pair)]] = 1
            features[row, -1] += (pair[0] != pair[1]) / length
    cost = 1 / np.linalg.norm(features, axis=1).mean() ** 2
    expected = SVC(kernel="linear", C=cost).fit(features, labels).decision_function(features)
    assert np.corrcoef(svm._fit_alone(first, second, labels).totals(first, second), expected)[0, 1] > 0.995


def test_the_papers_svm_of_one_length_learns_nothing_from_another():
    short, long = simulated_rows(120, lengths=[8]), simulated_rows(120, lengths=[12])

    def weights(train, rows):
        pool = standard.Pool.of(library_of(rows), HIGH_RESOLUTION)
        return train(pool, np.ones(len(pool.rows), bool), 0)[2, 8].pairs

    for train, is_alone in ((svm.train_separate_scorers, True), (svm.train_scorers, False)):
        assert np.array_equal(weights(train, short), weights(train, short + long)) == is_alone
