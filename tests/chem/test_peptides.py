import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import mass
from pyteomics import proforma as their_proforma

from specdb import SpecdbError
from specdb.arrays import ragged
from specdb.chem import fragments, ions, proforma, unimod
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra, shift_column
from specdb.chem.tolerance import Tolerance

# Masses as unimod.org lists them.
MODS = {
    "Oxidation": 15.994915,
    "Phospho": 79.966331,
    "Cation:Fe[III]": 52.911464,
    "Gln->pyro-Glu": -17.026549,
    "+3.5": 3.5,
}


@st.composite
def peptides(draw):
    sequence = draw(st.text("ACDEFGHIKLMNPQRSTVWYUO", min_size=1, max_size=30))
    placed = draw(st.lists(st.tuples(st.integers(0, len(sequence) + 1), st.sampled_from(list(MODS))), max_size=4))
    return proforma.Peptide.of(sequence, [(site, unimod.by_name(name)) for site, name in placed])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(peptides(), max_size=6))
def test_spelling_and_mass_hold_for_one_peptide_and_for_many(drawn):
    texts = [str(p) for p in drawn]
    expected = [mass.fast_mass(p.sequence) + sum(MODS[m.name] for _, m in p.modifications) for p in drawn]
    assert [proforma.parse(text) for text in texts] == drawn
    assert [p.mass for p in drawn] == pytest.approx(expected, abs=1e-5)
    many = Peptides.parse(texts)
    assert many.proforma().to_pylist() == texts
    assert many.sequences().to_pylist() == [p.sequence for p in drawn]
    assert many.masses.tolist() == pytest.approx(expected, abs=1e-5)
    assert many.take(np.arange(len(drawn))[::-1]).proforma().to_pylist() == texts[::-1]


@pytest.mark.parametrize("text", ["PEPTIDEK", "[+42.0106]-M[+15.9949]C[+57.0215][-1.5]UK-[-0.984]"])
def test_sites_and_mass_agree_with_pyteomics(text):
    ours, theirs = proforma.parse(text), their_proforma.ProForma.parse(text)
    sites = [theirs.n_term, *(tags for _, tags in theirs.sequence), theirs.c_term]
    expected = {(site, tag.mass) for site, tags in enumerate(sites) for tag in tags or ()}
    assert {(site, each.mass) for site, each in ours.modifications} == expected
    assert ours.mass == pytest.approx(theirs.mass, abs=1e-5)


def test_other_spellings_become_the_one_spelling():
    assert str(proforma.parse("[UNIMOD:1]-pem[U:oxidation]K[+1.50]")) == "[Acetyl]-PEM[Oxidation]K[+1.5]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("PEPXIDE/2", '"X"'), ("PEC[Cam]K/2", 'unknown modification "Cam"'), ("PEPK", "charge"), ("PE[K/2", "ProForma")],
)
def test_a_bad_ion_names_its_cause(text, cause):
    with pytest.raises(SpecdbError, match=cause):
        proforma.parse_ion(text)


@pytest.mark.parametrize(
    ("shift", "tolerance", "site", "name"),
    [
        (57.02, 0.01, "C", "Carbamidomethyl"),
        (16, 0.5, "M", "Oxidation"),
        (80, 0.5, "S", "Phospho"),
        (42, 0.5, "N-term", "Acetyl"),
    ],
)
def test_a_mass_resolves_to_the_usual_modification(shift, tolerance, site, name):
    assert unimod.by_mass(shift, tolerance, site).name == name


def test_fragment_mz_agree_with_pyteomics():
    names = {"b": "b", "y": "y", "a": "a", "c": "c", "z": "z-dot", "b-H2O": "b-H2O", "y-NH3": "y-NH3"}
    for name, theirs in names.items():
        code = ions.kinds(f"{name}^2") + 3
        expected = mass.fast_mass("ELV" if name[0] in "abc" else "ISK", ion_type=theirs, charge=2)
        assert fragments.ion_mz(Peptides.parse(["ELVISK"]), code, np.array([0, 1]))[0] == pytest.approx(
            expected, abs=1e-5
        )


def test_annotation_needs_the_modification_for_its_loss():
    y3 = mass.fast_mass("TDK", ion_type="y", charge=1)
    y4 = mass.fast_mass("STDK", ion_type="y", charge=1) + 79.966331
    precursor = mass.fast_mass("AESTDK", charge=2) + 79.966331 / 2
    mz = np.array(sorted([y3 - 97.9769, y3, y4 - 97.9769, y4, precursor, 700.0]), np.float32)
    codes = fragments.annotate(
        Peptides.parse(["AES[Phospho]TDK"]), np.array([2]), mz, np.array([0, 6]), Tolerance(ppm=20)
    )
    assert [ions.label(int(code), 6) for code in codes] == ["?", "y3", "p^2", "y4-H3PO4", "y4", "?"]


def test_a_grid_becomes_sorted_peaks():
    many = Peptides.parse(["GM[Oxidation]K"])
    #                  b    y    y^2
    roots = np.array([[0.0, 2.0, 0.0], [1.0, 0.5, 0.0], [9.0, 9.0, 0.4]])
    spectra = IonSpectra.from_grid(many, np.array([2]), ions.kinds("b", "y", "y^2"), roots)
    assert [ions.label(int(code), 3) for code in spectra.ions] == ["y1", "p^2", "b2", "y2"]
    assert spectra.intensity == pytest.approx([1 / 16, 0.04, 0.25, 1], abs=0.003)
    assert spectra.mz[0] == pytest.approx(147.1128, abs=1e-4)
    assert shift_column(many).to_pylist() == [[{"position": 2, "mass": 15.994915}]]


def test_sliced_and_null_lists_flatten():
    import pyarrow as pa

    values, offsets = ragged.flatten(pa.array([[1.0], None, [2.0, 3.0]])[1:], np.float32)
    assert (values.tolist(), offsets.tolist()) == ([2, 3], [0, 0, 2])
