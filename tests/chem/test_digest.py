import itertools
import random
import re

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import parser

from specdb import SpecdbError
from specdb.chem import proforma
from specdb.chem.digest import digest
from specdb.chem.forms import Forms
from specdb.chem.rules import Digestion
from specdb.confidence.qvalues import q_values

PATTERNS = {
    "trypsin": r"[KR](?=[^P])",
    "trypsin/p": r"[KR]",
    "lys-n": r"\w(?=K)",
    "asp-n": r"\w(?=D)",
    "chymotrypsin": r"[FWYL](?=[^P])",
    "trypsin+glu-c": r"[KRDE](?=[^P])",
    "Lys-C, asp-n": r"K(?=[^P])|\w(?=D)",
    "trypsin+lys-c/p": r"K|R(?=[^P])",
    "[wm]|{pd}": r"[WM](?=[^PD])",
    "{P}|[ST],[K]|[K]": r"[^P](?=[ST])|K(?=K)",
}


@pytest.mark.parametrize("semi", [False, True])
@pytest.mark.parametrize("enzyme", PATTERNS)
def test_digest_agrees_with_pyteomics(enzyme, semi):
    rng = random.Random(1)
    proteins = ["".join(rng.choices("ACDEFGHIKLNPQRSTVWY", k=rng.randint(1, 200))) for _ in range(20)]
    made = digest(pa.array(proteins), Digestion(enzyme=enzyme, semi=semi))
    whole = set().union(*(parser.cleave(p, PATTERNS[enzyme], 2, regex=True) for p in proteins))
    if semi:
        whole |= {part for p in whole for i in range(len(p)) for part in (p[:i], p[i:])}
    assert sorted(made.sequences.to_pylist()) == sorted(p for p in whole if 7 <= len(p) <= 40)
    for peptide, protein, start in zip(made.peptide, made.protein, made.start, strict=True):
        assert proteins[protein][start - 1 :].startswith(made.sequences[peptide].as_py())


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("Trypsin", "trypsin"),
        (["trypsin", "Glu-C", "trypsin"], "trypsin+glu-c"),
        ("[RK]|{P}", "trypsin"),
        ("[X]|[X]", "nonspecific"),
        (("[w] | [x]", "asp-n"), "[W]|[X]+asp-n"),
    ],
)
def test_enzymes_are_one_text(given, name):
    assert Digestion(enzyme=given).enzyme == name


@pytest.mark.parametrize("given", ["tripsin", "", [], "[KR]", "KR|P", "[KR]|{X}", "trypsin+", ["none", "trypsin"]])
def test_what_is_no_enzyme_is_refused(given):
    with pytest.raises(SpecdbError, match="enzyme"):
        Digestion(enzyme=given)


def test_first_methionine_is_optional_and_ambiguous_residues_are_counted():
    made = digest(pa.array(["MAAAAAAAKGGGXGGGR"]), Digestion(missed_cleavages=0))
    assert (made.sequences.to_pylist(), made.ambiguous) == (["MAAAAAAAK", "AAAAAAAK"], 1)


def forms_of(protein, **rules):
    rules = Digestion(missed_cleavages=0, min_length=3, **rules)
    forms = Forms(digest(pa.array([protein]), rules), rules)
    texts = forms.take(np.arange(len(forms))).proforma().to_pylist()
    assert forms.masses.tolist() == pytest.approx([proforma.parse(text).mass for text in texts])
    assert (np.diff(forms.masses) >= 0).all()
    return texts


def test_every_combination_up_to_the_cap_is_made_once():
    options = [
        ["A"],
        ["S", "S[Phospho]"],
        ["M", "M[Oxidation]", "M[Dioxidation]"],
        ["C[Carbamidomethyl]"],
        ["T", "T[Phospho]"],
        ["K"],
    ]
    expected = [
        text for parts in itertools.product(*options) if len(re.findall(r"\[[POD]", text := "".join(parts))) <= 2
    ]
    made = forms_of("ASMCTK", variable_mods=["Phospho@ST", "Oxidation@M", "Dioxidation@M"], max_variable_mods=2)
    assert sorted(made) == sorted(expected)


def test_terminal_modifications():
    made = forms_of(
        "AAKQQK",
        fixed_mods=["TMT6plex@N-term"],
        variable_mods=["Acetyl@Protein-N-term", "Gln->pyro-Glu@N-term:Q", "Amidated@Protein-C-term"],
        max_variable_mods=1,
    )
    assert set(made) == {
        "[TMT6plex]-AAK",
        "[Acetyl]-AAK",
        "[TMT6plex]-QQK",
        "[TMT6plex]-Q[Gln->pyro-Glu]QK",
        "[TMT6plex]-QQK-[Amidated]",
    }


def test_too_many_forms_are_refused():
    with pytest.raises(SpecdbError, match="modified forms"):
        forms_of("S" * 39 + "K", variable_mods=["Phospho@S"], max_variable_mods=5)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 12), st.sampled_from([False, False, False, True])), max_size=60))
def test_q_values_match_their_definition(matches):
    def fdr(threshold):
        labels = [decoy for score, decoy in matches if score >= threshold]
        return min((sum(labels) + 1) / max(labels.count(False), 1), 1)

    expected = [min(fdr(other) for other, _ in matches if other <= score) for score, _ in matches]
    assert q_values([s for s, _ in matches], [d for _, d in matches]).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("semi", [False, True])
def test_a_stop_ends_a_sequence(semi):
    rules, parts = Digestion(semi=semi), ["", "MKAADEFGHIL", "QVSLNSGSYKPEPTIDER", "", "MGFATLENVLK"]
    joined, apart = digest(pa.array(["*".join(parts)]), rules), digest(pa.array(parts), rules)
    assert {"AADEFGHIL", "QVSLNSGSYKPEPTIDER", "GFATLENVLK"} <= set(joined.sequences.to_pylist())
    assert (joined.sequences, joined.termini.tolist(), joined.ambiguous) == (apart.sequences, apart.termini.tolist(), 0)
    for peptide, start in zip(joined.sequences.take(joined.peptide).to_pylist(), joined.start, strict=True):
        assert "*".join(parts)[start - 1 :].startswith(peptide)
