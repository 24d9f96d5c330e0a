import json
import math

import pytest
from pyteomics import mass

import specdb
from specdb.chem import unimod
from tests.predict.simulated import ion_mz
from tests.query import lab
from tests.query.lab import rows


@pytest.mark.parametrize(
    ("tolerance", "width"),
    [("9000ppm", lambda z: 0.009 * (400 - 1.007276)), ("8 da", lambda z: 8 / z), ("8Th", lambda z: 8)],
)
def test_the_window_holds_the_rows_within_its_tolerance(either, tolerance, width):
    everything = rows(either, "SELECT peptide, charge, precursor_mz, mz FROM hybrid_library")
    found = rows(either, "SELECT peptide, charge, precursor_mz, mz FROM precursor_window(400, ?)", [tolerance])
    assert found and sorted(found) == sorted(row for row in everything if abs(row[2] - 400) <= width(row[1]))


def test_the_windows_bounds_reach_the_scan(either):
    plan = json.loads(rows(either, "EXPLAIN (FORMAT json) FROM precursor_window(400, '1Th')")[0][1])

    def scans(node):
        own = [node["extra_info"]] if "SCAN" in node["name"] or "PARQUET" in node["name"] else []
        return own + [scan for child in node["children"] for scan in scans(child)]

    with_peaks = [scan for scan in scans(plan[0]) if "intensity" in scan.get("Projections", "")]
    assert len(with_peaks) == 3 and all("399" in str(scan["Filters"]) for scan in with_peaks)


def test_sql_knows_each_accession(either):
    named = rows(either, "SELECT i, _unimod_name('UNIMOD:' || i) FROM range(5000) t(i)")
    assert {i: name for i, name in named if name != f"UNIMOD:{i}"} == {m.accession: m.name for m in unimod.entries()}


def test_lookups(either):
    def ions(call):
        return sorted(rows(either, f"SELECT peptide, charge FROM {call}"))

    plain, oxidised = ("ADEFGMTK", 2), ("ADEFGM[Oxidation]TK", 2)
    assert ions("spectra_of_peptide('adefgmtk')") == [plain, oxidised]
    assert ions("spectra_of_peptide('ADEFGM[Oxidation]TK')") == [oxidised]
    assert ions(f"spectra_of_peptide('{lab.UNMEASURED[0]}/3')") == [(lab.UNMEASURED[0], 3)]
    assert ions("spectra_with_modification('oxidation')") == [oxidised]
    assert ions("spectra_with_modification('UniMod:35')") == [oxidised]
    assert ions("spectra_with_modification('UNIMOD:3')") == ions("spectra_with_modification('UNIMOD:99999')") == []
    assert ions("spectra_with_modification('Oxidation', sites := 'MW')") == [oxidised]
    assert (
        ions("spectra_with_modification('Oxidation', sites := 'T')") == ions("spectra_with_modification('Ox.*')") == []
    )
    expected = sorted((sequence, z) for sequence in lab.PROTEINS["sp|P1|NAME1_SIM"] for z in (2, 3))
    for name in ("P1", "NAME1_SIM", "sp|P1|NAME1_SIM"):
        assert ions(f"spectra_of_protein('{name}')") == expected
    assert ions("spectra_of_protein('sp')") == []
    whole = "FROM hybrid_library WHERE NOT is_decoy AND list_contains(?, sequence) ORDER BY peptide, charge"
    found = rows(either, "FROM spectra_of_protein('P1') ORDER BY peptide, charge")
    assert found == rows(either, whole, [lab.PROTEINS["sp|P1|NAME1_SIM"]])


def test_masses_in_any_spelling(library):
    texts = ["PEPTIDEK", "pepM[UNIMOD:35]k", "[Acetyl]-PEPK", "PEPK[+8.0142]", None]
    found = rows(library, "SELECT peptide_mass(p), peptide_mz(p, 2) FROM unnest(?) t(p)", [texts])
    shifts = {"PEPTIDEK": [0], "PEPMK": [lab.OXYGEN], "PEPK": [42.010565, 8.0142]}
    expected = [mass.fast_mass(sequence) + shift for sequence, own in shifts.items() for shift in own]
    assert [row[0] for row in found[:4]] == pytest.approx(expected, abs=1e-5) and found[4] == (None, None)
    assert found[0][1] == pytest.approx(mass.fast_mass("PEPTIDEK", charge=2))


def test_fragment_ions(library):
    found = rows(library, "SELECT ion, mz FROM fragment_ions('PEPTK', max_charge := 2, series := ['b', 'y-H2O'])")
    expected = {
        f"{series[0]}{n}{series[1:]}" + "^2" * (z - 1): ion_mz("PEPTK", series, n, z)
        for series in ("b", "y-H2O")
        for n in range(1, 5)
        for z in (1, 2)
    }
    assert len(found) == 16 and dict(found) == pytest.approx(expected)
    assert rows(library, "FROM fragment_ions('K')") == []


def test_annotation_sorts_peaks_and_keeps_the_unexplained(library):
    peaks = [mass.fast_mass("PEPTK", charge=2), ion_mz("PEPTK", "y-NH3", 2) * (1 + 1e-5), 500.0]
    sql = "SELECT unnest(annotate('PEPTK', 2, ?, [1, 2, 3]), recursive := true)"
    found = rows(library, sql, [peaks])
    assert [row[:5] for row in found] == [("y2-NH3", "y", 2, "NH3", 1), ("p^2", "p", 5, None, 2), (None,) * 5]
    assert [row[6] for row in found] == [2, 1, 3] and found[0][7] == pytest.approx(10, abs=0.1) and found[2][7] is None


def test_annotated_peaks_are_those_that_were_simulated(either):
    found = rows(either, "SELECT ion, intensity FROM annotated_peaks WHERE peptide = ? AND charge = 2", [lab.NOISY])
    assert dict(found) == pytest.approx(lab.labelled(lab.NOISY, 2), abs=1e-3)


def test_similarities_by_hand_with_a_measure_for_each_row(library):
    cosine = (3 * 1 + 4 * 2) / (math.sqrt(9 + 16 + 1) * math.sqrt(5))
    expected = {
        "dp": cosine,
        "sim": math.sqrt(3 / 8 / 3) + math.sqrt(4 / 8 * 2 / 3),
        "rdp": (2 * 1 + 3 * 2) / math.sqrt(14 * 5),
        "rsim": (math.sqrt(2) + math.sqrt(6)) / math.sqrt(6 * 3),
        "shp": -math.log(math.comb(3, 2) / math.comb(201, 2)),
        "spectral_angle": 1 - 2 * math.acos(cosine) / math.pi,
        "matched": 2,
        "explained": 7 / 8,
        "covered": 1,
    }
    sql = "SELECT m, similarity([100, 200, 300], [3, 4, 1], [200.001, 100], [2, 1], measure := m) FROM unnest(?) t(m)"
    assert dict(rows(library, sql, [list(expected)])) == pytest.approx(expected)
    surprise = -math.log(math.comb(6, 4) * math.comb(44, 6) / math.comb(50, 10))
    assert rows(library, "SELECT mhp(4, 10, 6, 50)") == [(pytest.approx(surprise),)]
    assert rows(library, "SELECT similarity([], [], [1], [1]), similarity(NULL, [1], [1], [1])") == [(0, None)]


def test_preprocessing(library):
    sql = "SELECT unnest(preprocess([200, 201.00335, 500], [9, 1, 4], 500))"
    assert rows(library, sql) == [([200], [9])]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("SELECT peptide_mass('PEP[Foo]K')", 'unknown modification "Foo"'),
        ("SELECT peptide_mass('')", '"" is not a linear ProForma'),
        ("SELECT peptide_mass(repeat('A', 256))", "the peptide has 256 residues"),
        ("SELECT annotate('PEPK', 0, [1], [1])", "a charge lies from 1"),
        ("SELECT similarity([1, 2], [1], [1], [1])", "a spectrum needs one intensity"),
        ("SELECT similarity([1, NULL], [1, 1], [1], [1])", "a peak needs a finite"),
        ("SELECT similarity([1], [1], [1], [1], measure := 'x')", "unknown measure"),
        ("SELECT mhp(5, 4, 6, 50)", "mhp takes"),
        ("FROM fragment_ions('PEPK', series := ['q'])", "unknown series"),
        ("FROM precursor_window(600, 20)", "cannot read the tolerance"),
        ("FROM hamming_neighbors('PEP1', 2, 3)", '"PEP1" is not a peptide'),
        ("FROM cosine_search(500, 2, [1, 2], [1], precursor_tol := '9Th')", "a spectrum needs one intensity"),
    ],
)
def test_bad_arguments_get_our_own_line(library, call, message):
    with pytest.raises(specdb.SpecdbError) as raised:
        library.sql(call)
    assert str(raised.value).startswith(message) and "\n" not in str(raised.value)
