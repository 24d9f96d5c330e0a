"""spectrum_quality, against plain Python on simulated spectra."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import specdb
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.best.model import FragmentNet
from specdb.predict.retention import RetentionModel
from specdb.query.twins import near_identical
from specdb.spectra.peaks import Spectra
from specdb.store.store import Store
from tests.predict.simulated import ion_mz
from tests.query import lab
from tests.query.lab import rows

RIGHT, SHUFFLED, OTHER = "LVNELTEFAK", "ETFLANVELK", "AGFAGDDAPR"


def root_cosine(a, b):
    return sum(math.sqrt(a[key] * b[key]) for key in a.keys() & b.keys()) / math.sqrt(sum(a.values()) * sum(b.values()))


def y_ions(sequence, heights):
    return {ion_mz(sequence, "y", n): height for n, height in heights.items()}


def predicted(sequence, instrument_class="hcd"):
    spectra = FragmentNet.shipped(instrument_class).predict(Peptides.parse([sequence]), np.array([2])).spectra
    return dict(zip(spectra.mz.tolist(), spectra.intensity.tolist(), strict=True))


def spectrum(sequence, peaks, **columns):
    known = {"peptide": sequence, "sequence": sequence, "charge": 2, "precursor_mz": lab.precursor(sequence, 2)}
    known |= {"mz": sorted(peaks), "intensity": [peaks[mz] for mz in sorted(peaks)], "instrument_class": "hcd"}
    return known | {"source_id": "a", "source_record": "1", "irt": None} | columns


def library_of(path, spectra, replicates=()):
    with Store.create(path, "simulate", {}) as tx:
        tx.append("consensus_spectra", pa.Table.from_pylist(spectra))
        if replicates:
            tx.append("replicate_spectra", pa.Table.from_pylist(replicates))
    return specdb.open(path)


@pytest.mark.parametrize("instrument_class", ["hcd", "iontrap", "etd"])
def test_a_wrong_peptide_is_doubtful_and_the_twin_of_the_right_one(tmp_path, instrument_class):
    peaks = {name: predicted(name, instrument_class) for name in (RIGHT, OTHER)}
    peaks[SHUFFLED] = peaks[RIGHT]
    spectra = [spectrum(name, own, instrument_class=instrument_class) for name, own in peaks.items()]
    with library_of(tmp_path / "lib.specdb", spectra) as library:
        found = rows(library, "SELECT peptide, is_doubtful, twin, round(twin_similarity, 4) FROM spectrum_quality")
        assert set(found) == {(RIGHT, False, SHUFFLED, 1), (SHUFFLED, True, RIGHT, 1), (OTHER, False, None, None)}
        weaker = (Path(__file__).parents[2] / "sql/examples/weaker_twins.sql").read_text(encoding="utf-8")
        assert [row[:4] for row in rows(library, weaker)] == [(SHUFFLED, 2, instrument_class, RIGHT)]
        where = "peptide NOT IN (SELECT peptide FROM spectrum_quality WHERE is_doubtful)"
        assert library.subset(tmp_path / "kept", where=where) == 2


def test_the_documented_delete_removes_only_the_wrong_spectrum(tmp_path):
    page = (Path(__file__).parents[2] / "docs/quality.md").read_text(encoding="utf-8")
    spectra = [spectrum(name, predicted(RIGHT), source_record=name) for name in (RIGHT, SHUFFLED)]
    with library_of(tmp_path / "lib", spectra) as library:
        library.sql(re.search(r'--write "(DELETE .*)"', page)[1], write=True)
        assert rows(library, "SELECT peptide, twin FROM spectrum_quality") == [(RIGHT, None)]


def test_each_figure_by_hand(tmp_path):
    heights = {3: 4.0, 5: 9.0, 8: 16.0}
    ignored = {110.07: 500, lab.precursor(RIGHT, 2): 500, ion_mz(RIGHT, "y", 8) + 1.00335: 5}
    own = spectrum(RIGHT, y_ions(RIGHT, heights) | ignored | {1400.5: 29}, irt=50.0)
    others = [{3: 1.0, 5: 1.0}, {4: 1.0, 8: 4.0}]
    replicates = [own, *(spectrum(RIGHT, y_ions(RIGHT, h), source_record=f"r{i}") for i, h in enumerate(others))]
    replicates += [replicates[1] | {"instrument_class": "iontrap"}, spectrum(SHUFFLED, {500: 1}, source_record="9")]
    with library_of(tmp_path / "lib", [own, spectrum(OTHER, {100: 1})], replicates) as library:
        empty, found = library.sql("FROM spectrum_quality ORDER BY peptide").arrow().to_pylist()
    ladder = {(s, n): ion_mz(RIGHT, s, n) for s in "by" for n in range(1, len(RIGHT))}
    ladder |= {(s + "2", n): (mz + 1.007276) / 2 for (s, n), mz in ladder.items()}
    expected = {ion: h for at, h in predicted(RIGHT).items() for ion, mz in ladder.items() if abs(mz - at) < 1e-3}
    assert found["explained_intensity"] == pytest.approx(0.5)
    assert found["prediction_similarity"] == pytest.approx(
        root_cosine({("y", n): height for n, height in heights.items()}, expected), abs=1e-4
    )
    assert found["replicate_similarity"] == pytest.approx(np.mean([root_cosine(heights, h) for h in others]))
    assert found["irt_residual"] == pytest.approx(50 - RetentionModel.shipped().predict(Peptides.parse([RIGHT]))[0])
    names = ("explained_intensity", "prediction_similarity", "replicate_similarity", "irt_residual", "twin")
    assert [empty[name] for name in names] == [0, 0, None, None, None]


def test_each_source_gets_the_tolerance_of_its_peaks(tmp_path):
    spectra = [
        spectrum(sequence, {mz + 0.2 * (i % 2): height for mz, height in peaks.items()}, source_id=str(i % 2))
        for i, (sequence, _, peaks) in enumerate(lab.ROWS[:60])
    ]
    with library_of(tmp_path / "lib", spectra) as library:
        sql = "SELECT source_id, tolerance, median(explained_intensity) FROM spectrum_quality GROUP BY ALL ORDER BY 1"
        assert rows(library, sql) == [("0", "20ppm", 1), ("1", "0.5Da", 1)]


def test_it_follows_a_write_and_reads_an_attached_library(tmp_path):
    sql = f"SELECT twin FROM {{}}spectrum_quality WHERE peptide = '{RIGHT}'"
    with library_of(tmp_path / "lib", [spectrum(RIGHT, predicted(RIGHT))]) as library:
        assert rows(library, sql.format("")) == [(None,)]
        library.import_(lab.write_msp(tmp_path / "a.msp", {(SHUFFLED, 2): predicted(RIGHT)}), instrument_class="hcd")
        assert rows(library, sql.format("")) == [(SHUFFLED,)]
    with specdb.open(tmp_path / "empty", create=True) as empty:
        assert rows(empty, sql.format("other."), other=tmp_path / "lib") == [(SHUFFLED,)]
        assert not rows(empty, "FROM spectrum_quality")


def test_the_search_for_twins_misses_no_pair():
    random = np.random.default_rng(0)
    precursors = np.sort(random.uniform(500, 510, 150))
    places = 299.999 + 3 * np.arange(9)  # the two sides lie either side of a bin's edge
    peaks = [{at: random.lognormal() for at in places[random.random(9) < 0.7]} for _ in precursors]
    sides = [
        Spectra.from_columns(
            pa.array([[at + shift for at in p] for p in peaks]), pa.array([[*p.values()] for p in peaks])
        )
        for shift in (0, 0.002)
    ]
    first, second, cosines = near_identical(sides[0], precursors, sides[1], precursors, 1.5, Tolerance(ppm=20))
    expected = {
        (a, b): cosine
        for a, b in itertools.product(range(150), repeat=2)
        if abs(precursors[a] - precursors[b]) <= 1.5 and (cosine := root_cosine(peaks[a], peaks[b])) >= 0.8
    }
    assert len(expected) > 300
    assert dict(zip(zip(first, second, strict=True), cosines, strict=True)) == pytest.approx(expected, abs=1e-5)
