import logging

import numpy as np
import pytest
from pyteomics import mass

import specdb
from specdb.chem.formulas import formula_mass
from specdb.errors import SpecdbError
from specdb.formats.identifications import batches
from specdb.formats.libraries import read_library
from tests.formats import tools
from tests.formats.identifications.samples import read as read_results
from tests.formats.tools import SPELLINGS, Ion, computed, measured, peptides_in

PLAIN = Ion("LVNELTAFGK", {})
HEAVY = Ion("LVNELTAFGK", {10: "Label:13C(6)15N(2)"})
SKYLINE = SPELLINGS["Skyline"]


def on_lysine(name, sequence="AVNEKTAFGR"):
    return Ion(sequence, {sequence.index("K") + 1: name})


@pytest.mark.parametrize("write", [tools.transitions, tools.msms])
@pytest.mark.parametrize("tool", SPELLINGS)
def test_peptides_in_each_tools_spelling_come_back(tmp_path, tool, write):
    seed = 2 * list(SPELLINGS).index(tool) + (write is tools.msms)
    for count in (2, 30):
        ions = tools.ions(100 * count + seed, count)
        path = write(tmp_path, [computed(SPELLINGS[tool](ion), ion) for ion in ions])
        assert peptides_in(path) == [ion.proforma for ion in ions]


@pytest.mark.parametrize("precursor", ["orbitrap", "trap", "average", "none"])
@pytest.mark.parametrize("tool", ["TPP", "Skyline"])
def test_measured_spectra_settle_a_rounded_spelling(tmp_path, tool, precursor):
    ions, rng = [*tools.ions(3, 40)], np.random.default_rng(0)
    ions = [
        ion._replace(mods={at: "Trimethyl" if ion.sequence[at - 1] == "K" else name for at, name in ion.mods.items()})
        for ion in ions
    ]
    path = tools.msp(tmp_path, [measured(SPELLINGS[tool](ion), ion, rng, precursor) for ion in ions])
    assert peptides_in(path) == [ion.proforma for ion in ions]


@pytest.mark.parametrize("name", ["Acetyl", "Trimethyl"])
def test_precursors_with_isotope_errors_suffice_in_results(tmp_path, name):
    ions, rng = [on_lysine(name, f"A{x}NEK{y}AFGR") for x in "VLFE" for y in "TSDG"], np.random.default_rng(1)
    spectra = [measured(SKYLINE(ion), ion, rng) for ion in ions]
    spectra = [each._replace(mz=each.mz + 1.003355 / 2 * (at % 2)) for at, each in enumerate(spectra)]
    assert peptides_in(tools.psmtsv(tmp_path, spectra)) == [ion.proforma for ion in ions]


def test_rough_masses_keep_the_usual_meaning(tmp_path):
    ion, rng = Ion("AVYEKTAFGR", {3: "Phospho", 5: "Acetyl"}), np.random.default_rng(2)
    for count in (1, 1, 1, 2, 3, 20):
        spectra = [measured("AVY[+80]EK[+42]TAFGR", ion, rng, "trap", fragment_ppm=200) for _ in range(count)]
        assert set(peptides_in(tools.msp(tmp_path, spectra))) == {ion.proforma}


def test_with_no_masses_the_usual_meaning_holds(tmp_path):
    spectra = [tools.Spectrum(text, 2, None, [50.0]) for text in ("AVY[+80]EK[+42]R", "AK[+56]R", "_(gl)QAK(gl)R_")]
    expected = ["AVY[Phospho]EK[Acetyl]R", "AK[+56]R", "Q[Gln->pyro-Glu]AK[GG]R"]
    assert peptides_in(tools.msp(tmp_path, spectra)) == expected


def test_masses_that_were_computed_from_the_rounded_number_prove_nothing(tmp_path):
    rounded = Ion("AVMEKTAFGR", {}, shifts={3: 16.0, 5: 229.0})
    path = tools.transitions(tmp_path, [computed("AVM[+16]EK[+229]TAFGR", rounded)])
    assert peptides_in(path) == ["AVM[Oxidation]EK[TMT6plex]TAFGR"]


def test_fragments_tell_two_spellings_apart_whose_sum_is_the_same(tmp_path):
    for first, last in (("Acetyl", "Trimethyl"), ("Trimethyl", "Acetyl")):
        ion = Ion("AVKELTAFGK", {3: first, 10: last})
        assert peptides_in(tools.msp(tmp_path, [computed(SKYLINE(ion), ion)])) == [ion.proforma]


def test_one_spelling_may_have_two_meanings_in_a_file(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    ions = [on_lysine("Trimethyl" if x == "W" else "Acetyl", f"A{x}NEK{y}AFGR") for x in "VLFEW" for y in "TSDGAVLF"]
    rng = np.random.default_rng(3)
    path = tools.msp(tmp_path, [measured(SKYLINE(ion), ion, rng) for ion in ions])
    assert peptides_in(path) == [ion.proforma for ion in ions]
    assert "read K[+42.0] as Acetyl or Trimethyl." in caplog.text


def test_what_is_first_seen_late_in_a_file_is_settled_too(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH", 12)
    late = [on_lysine("Trimethyl"), HEAVY, on_lysine("Trimethyl", "GGKLLEEDR")]
    spectra = [computed("LVNELTAFGK", PLAIN)] * 30 + [computed(SKYLINE(ion).replace("[+8.0]", ""), ion) for ion in late]
    assert peptides_in(tools.msms(tmp_path, spectra))[30:] == [ion.proforma for ion in late]


def test_two_labels_that_share_a_mass_are_read_from_one_number(tmp_path):
    ion = Ion("KSAPATGGVK", {0: "Propionyl", 1: "Dimethyl", 10: "Propionyl"})
    path = tools.transitions(tmp_path, [computed("K[+84.1]SAPATGGVK[+56]", ion)])
    assert peptides_in(path) == [ion.proforma]


def test_a_mass_that_fits_nothing_stays_a_mass_as_exact_as_the_file(tmp_path):
    ions, rng = [Ion(f"A{x}NEKTAFGR", {}, shifts={5: 123.4567}) for x in "VLFEDGST"], np.random.default_rng(4)
    texts = [ion.sequence.replace("K", "K[+123.5]") for ion in ions]

    def stored(spectra):
        [tag] = {text[text.index("[") + 1 : text.index("]")] for text in peptides_in(tools.msp(tmp_path, spectra))}
        return tag

    assert float(stored(map(computed, texts, ions))) == pytest.approx(123.4567, abs=2e-4)
    tag = stored(measured(text, ion, rng) for text, ion in zip(texts, ions, strict=True))
    assert float(tag) == pytest.approx(123.4567, abs=5e-3) and len(tag) <= len("+123.457")
    assert stored(measured(text, ion, rng, "trap", 300) for text, ion in zip(texts, ions, strict=True)) == "+123.5"


@pytest.mark.parametrize("write", [tools.transitions, tools.msms])
def test_a_label_may_be_implied_or_weigh_nothing(tmp_path, write):
    for text in ("LVNELTAFGK", "LVNELTAFGK(SILAC)", "LVNELTAFGK(label)"):
        for ions in ([PLAIN], [HEAVY], [HEAVY, PLAIN]):
            assert peptides_in(write(tmp_path, [computed(text, ion) for ion in ions])) == [ion.proforma for ion in ions]


@pytest.mark.parametrize("label", ["TMTpro", "iTRAQ8plex"])
def test_an_unwritten_label_is_the_nearest_and_not_the_first(tmp_path, label):
    ions = [Ion("LVMECTEFAK", {0: label, 3: "Oxidation", 5: "Carbamidomethyl", 10: label})]
    ions.append(Ion("QVNEFAK", {1: "Gln->pyro-Glu", 7: label}))
    path = tools.msms(tmp_path, map(computed, ["_LVM(ox)ECTEFAK_", "_(gl)QVNEFAK_"], ions))
    assert peptides_in(path) == [ion.proforma for ion in ions]


def test_a_shift_of_an_open_search_is_not_taken_for_a_label(tmp_path):
    ions = [Ion(f"A{x}NE{y}AFGR", {}) for x in "VLFED" for y in "TSDG"]
    ions[3] = ions[3]._replace(shifts={5: 28.0313})
    path = tools.psmtsv(tmp_path, [computed(ion.sequence, ion) for ion in ions])
    assert peptides_in(path) == [ion.sequence for ion in ions]


@pytest.mark.parametrize(
    "text, ion",
    [
        ("_LVNELTAFGY_(am)", Ion("LVNELTAFGY", {11: "Amidated"})),
        ("_LVNELTAFGY_[Amidated (C-term)]", Ion("LVNELTAFGY", {11: "Amidated"})),
        ("[UniProt:N-acetylalanine on A]AVNELTAFGK", Ion("AVNELTAFGK", {0: "Acetyl"})),
        ("A[N-acetylalanine]VNELTAFGK", Ion("AVNELTAFGK", {0: "Acetyl"})),
        ("AVM[MOD:00719]ELTAFGK", Ion("AVMELTAFGK", {3: "Oxidation"})),
        ("AVC[Formula:C2H3NO]ELTAFGK", Ion("AVCELTAFGK", {3: "Carbamidomethyl"})),
        ("AVC[+57.0513]ELTAFGK", Ion("AVCELTAFGK", {3: "Carbamidomethyl"})),
        ("AVC(Cam)ELY*AFGK", Ion("AVCELYAFGK", {3: "Carbamidomethyl", 6: "Phospho"})),
        ("AVNEK(my trimethylation)TAFGR", on_lysine("Trimethyl")),
        ("AVNEK(TMT)TAFGR", on_lysine("TMT6plex")),
    ],
)
def test_other_spellings(tmp_path, text, ion):
    assert peptides_in(tools.msms(tmp_path, [computed(text, ion)])) == [ion.proforma]


@pytest.mark.parametrize(
    "text, formula",
    [("+C2+H3+N+O", "C2H3NO"), ("-H2O", "H-2O-1"), ("H(-1) N(-1) O", "H-1N-1O"), ("[13C6]C-6", "C[13]6C-6")]
    + [
        (atom, atom)
        for atom in ["Li", "B", "F", "Na", "Mg", "Si", "P", "S", "Cl", "K", "Ca", "Fe", "Cu", "Zn", "Br", "Se", "I"]
    ]
    + [("2H 15N(2) 18O 34S", "H[2]N[15]2O[18]S[34]")],
)
def test_formulas(text, formula):
    assert formula_mass(text) == pytest.approx(mass.calculate_mass(formula=formula), abs=1e-6)
    assert formula_mass(text + "x") is None


def test_the_users_meaning_always_wins(tmp_path):
    path = tools.msp(tmp_path, [computed("AVNEK[+42.0]TAFGR", on_lysine("Trimethyl"))])
    assert peptides_in(path, {"+42": "Acetyl"}) == ["AVNEK[Acetyl]TAFGR"]
    assert not peptides_in(path, {"+42": "Succinyl"})


def test_one_message_lists_all_unknown_names_with_their_masses(tmp_path):
    odd = Ion("AVNEKTAFGR", {}, shifts={5: 123.4567})
    spectra = [computed("AVNEK[Wibble]TAFGR", odd), computed("LVNELTAFGK", PLAIN), computed("LVNELT[Zork]AFGK", PLAIN)]
    listed = r'unknown modifications "Wibble" \(about \+123.457 Da\), "Zork"'
    with pytest.raises(SpecdbError, match=rf"line 1 .*{listed}.*--mod Wibble=NAME"):
        peptides_in(tools.msp(tmp_path, spectra))
    rows, rejects = read_results(tools.msms(tmp_path, spectra))
    assert len(rows) == 1 and "Zork" in rejects[0][1] and "Wibble" not in rejects[1][1]


@pytest.mark.parametrize("shift", [-0.984, 2.5, 14.0157, 79.9663])
def test_a_spectrum_that_contradicts_its_peptide_is_not_stored(tmp_path, caplog, shift):
    other = PLAIN._replace(shifts={4: shift})
    spectra = [computed("LVNELTAFGK", other), computed("AVNEKTAFGR", Ion("AVNEKTAFGR", {}))]
    assert peptides_in(tools.msms(tmp_path, spectra)) == ["AVNEKTAFGR"]
    with specdb.open(tmp_path / "lib", create=True) as library:
        assert library.import_(tools.msp(tmp_path, spectra)) == {"read": 2, "stored": 1, "merged": 0, "skipped": 1}
    assert f"line 1 (LVNELTAFGK/2) gives {other.mz:.4f} for 546.3084" in caplog.text


def test_fragments_overrule_a_precursor_that_alone_is_wrong(tmp_path, caplog):
    spectra = [computed("LVNELTAFGK", PLAIN)._replace(mz=mz) for mz in (560.0, HEAVY.mz)]
    assert peptides_in(tools.msp(tmp_path, spectra)) == ["LVNELTAFGK"] * 2
    assert "disagrees with the peptide in 2 of 2" in caplog.text


def test_a_charge_that_the_precursor_rules_out_is_corrected(tmp_path, caplog):
    [batch] = read_library(tools.msp(tmp_path, [computed("LVNELTAFGK", PLAIN)._replace(charge=3)]))
    assert batch["charge"].to_pylist() == [2] and "state a charge" in caplog.text


@pytest.mark.parametrize(
    "name, mods, site",
    [("AVMELMAFGK", "1/2,1,Oxidation", 3), ("AVMMELAFGK", "1/3,?,Oxidation", 3), ("AVMMELAFGK", "1/3,?,Oxidation", 4),
     ("AVM(O)ELMAFGK", "1/2,M,Phospho", 3), ("AVM(O)ELMAFGK", "1/5,M,Oxidation", 3)],
)  # fmt: skip
def test_of_an_msp_records_fields_the_one_that_the_masses_fit_is_believed(tmp_path, name, mods, site):
    ion = Ion(name.replace("(O)", ""), {site: "Oxidation"})
    path = tools.msp(tmp_path, [computed(name, ion)])
    path.write_text(path.read_text(encoding="utf-8").replace("Parent", f"Mods={mods} Parent"), encoding="utf-8")
    assert peptides_in(path) == [ion.proforma]


@pytest.mark.parametrize("inline, listed", [(3, 6), (6, 3), (3, 25)])
def test_of_a_blibs_fields_the_one_that_the_fragments_fit_is_believed(tmp_path, inline, listed):
    ion = Ion("AVMELMAFGK", {3: "Oxidation"})
    spectrum = computed(SKYLINE(ion._replace(mods={inline: "Oxidation"})), ion)
    assert peptides_in(tools.blib(tmp_path, spectrum, [(listed, 15.994915)])) == [ion.proforma]


def test_another_column_stands_in_for_an_unknown_name(tmp_path):
    ion = on_lysine("Succinyl")
    path = tools.transitions(tmp_path, [computed("AVNEK[Wibble]TAFGR\tAVNEK[+100.016]TAFGR", ion)])
    path.write_text(path.read_text(encoding="utf-8").replace("\t", "\tIntModifiedPeptide\t", 1), encoding="utf-8")
    assert peptides_in(path) == [ion.proforma]


def test_the_run_settles_results_that_give_no_mass(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    ions = [Ion(f"A{x}CEKTAFGR", {0: "iTRAQ8plex", 3: "Carbamidomethyl", 5: "Trimethyl"}) for x in "VLFED"]
    peaks = ["".join(f"{mz:.4f} 9\n" for mz in ion.fragments) for ion in ions]
    scans = (
        f"BEGIN IONS\nSCANS={scan}\nPEPMASS={ion.mz:.5f}\nCHARGE=2+\n{peaks[scan - 1]}END IONS\n"
        for scan, ion in enumerate(ions, 1)
    )
    (tmp_path / "r.mgf").write_text("".join(scans), encoding="utf-8")
    lines = (f"r.mgf\t{scan}\t2\t{ion.sequence.replace('K', 'K[+42.0]')}\n" for scan, ion in enumerate(ions, 1))
    (tmp_path / "r.ssl").write_text("file\tscan\tcharge\tsequence\n" + "".join(lines), encoding="utf-8")
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.build(tmp_path / "r.ssl", tmp_path / "r.mgf")
        stored = library.sql("SELECT peptide FROM consensus_spectra").arrow()["peptide"].to_pylist()
    assert sorted(stored) == sorted(ion.proforma for ion in ions)
    assert "K[+42.0] as Trimethyl" in caplog.text and "as Acetyl" not in caplog.text


@pytest.mark.parametrize(
    ("text", "ion", "expected"),
    [
        ("K[+42.047]STGGAPR", Ion("KSTGGAPR", {1: "Trimethyl"}), "K[Trimethyl]STGGAPR"),
        ("K[+112.05243]STGR", Ion("KSTGR", {}, shifts={1: 112.05243}), "[Propionyl]-K[Propionyl]STGR"),
        ("AK[+86]TGR", Ion("AKTGR", {}, shifts={2: 86.000394}), "AK[Malonyl]TGR"),
        ("AVNEK[MOD:00083]TAFGR", on_lysine("Trimethyl"), "AVNEK[Trimethyl]TAFGR"),
        ("_AVP(hy)ETAFGR_", Ion("AVPETAFGR", {3: "Oxidation"}), "AVP[Oxidation]ETAFGR"),
        ("AVK(mTRAQ)ETAFGR", Ion("AVKETAFGR", {}, shifts={3: 144.102062}), "AVK[mTRAQ:13C(3)15N(1)]ETAFGR"),
    ],
)
def test_a_mass_gets_the_name_that_its_spelling_points_to(tmp_path, text, ion, expected):
    assert peptides_in(tools.transitions(tmp_path, [computed(text, ion)])) == [expected]


@pytest.mark.parametrize("write", [tools.msp, tools.msms])
@pytest.mark.parametrize(
    ("text", "ion"),
    [("AVNEK[Acetyl]TAFGR", on_lysine("Trimethyl")), ("AVNEKTAFGR", Ion("AVNEKTAFGR", {}, shifts={3: 0.984016}))],
)
def test_exact_masses_contradict_a_peptide_that_is_nearly_right(tmp_path, write, text, ion):
    spectra = [computed(text, ion), computed("LVNELTAFGK", PLAIN)]
    assert peptides_in(write(tmp_path, spectra)) == ["LVNELTAFGK"]


def test_a_name_that_was_weighed_with_a_rounded_mass_stays(tmp_path):
    spectrum = computed("AVNEK[Acetyl]TAFGR", Ion("AVNEKTAFGR", {}, shifts={5: 42.0}))
    assert peptides_in(tools.msp(tmp_path, [spectrum])) == ["AVNEK[Acetyl]TAFGR"]


def test_an_msp_name_overrules_mods_of_nearly_the_same_mass(tmp_path):
    path = tools.msp(tmp_path, [computed("AVNEK[Trimethyl]TAFGR", on_lysine("Trimethyl"))])
    path.write_text(path.read_text("utf-8").replace("Parent=", "Mods=1/4,K,Acetyl Parent="), "utf-8")
    assert peptides_in(path) == ["AVNEK[Trimethyl]TAFGR"]


@pytest.mark.parametrize("inner", ["", '<mod_aminoacid_mass position="5" mass="14.0157"/>'])
def test_pepxml_has_its_modified_peptide_to_go_by(tmp_path, inner):
    path, ion = tmp_path / "made.pep.xml", Ion("AVNEMTAFGR", {5: "Oxidation"})
    path.write_text(
        f"""<msms_pipeline_analysis><msms_run_summary>
        <spectrum_query start_scan="1" assumed_charge="2" compensation_voltage="-45"><search_result>
        <search_hit peptide="AVNEMTAFGR" calc_neutral_pep_mass="{2 * (ion.mz - 1.007276):.4f}">
        <modification_info modified_peptide="AVNEM[147]TAFGR">{inner}</modification_info>
        </search_hit></search_result></spectrum_query></msms_run_summary></msms_pipeline_analysis>""",
        "utf-8",
    )
    assert [(match["peptide"], match["ion_mobility"]) for match in read_results(path)[0]] == [(ion.proforma, -45)]


@pytest.mark.parametrize(("accession", "delta"), [(1, 42.04695), (37, 42.010565), (37, 170.1419)])
def test_mzidentml_gives_the_accession_or_the_mass_that_fits(tmp_path, accession, delta):
    path, ion = tmp_path / "made.mzid", on_lysine("Trimethyl")
    path.write_text(
        f"""<MzIdentML><Peptide id="p"><PeptideSequence>AVNEKTAFGR</PeptideSequence>
        <Modification location="5" monoisotopicMassDelta="{delta}"><cvParam accession="UNIMOD:{accession}"/>
        </Modification></Peptide><SpectrumIdentificationResult spectrumID="scan=1">
        <SpectrumIdentificationItem chargeState="2" peptide_ref="p" calculatedMassToCharge="{ion.mz:.5f}"/>
        </SpectrumIdentificationResult></MzIdentML>""",
        "utf-8",
    )
    assert [match["peptide"] for match in read_results(path)[0]] == [ion.proforma]


@pytest.mark.parametrize(
    "lines", ["PEPMASS=600.3 9 3+\nPEPMASS={} 9 2+", "PEPMASS=600.3\nCHARGE=3+\nPEPMASS={}\nCHARGE=2+"]
)
def test_a_library_mgf_takes_the_precursor_that_is_its_peptides(tmp_path, lines):
    path = tmp_path / "made.mgf"
    path.write_text(f"BEGIN IONS\nSEQ=LVNELTAFGK\n{lines.format(PLAIN.mz)}\n204.1343 9\nEND IONS\n", "utf-8")
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(path)
        stored = library.sql("SELECT charge, reported_mz FROM consensus_spectra").arrow().to_pylist()
    assert stored == [{"charge": 2, "reported_mz": pytest.approx(PLAIN.mz)}]


@pytest.mark.parametrize(
    "columns", ["ModifiedPeptide\tFullUniModPeptideName", "FullUniModPeptideName\tModifiedPeptide"]
)
@pytest.mark.parametrize("wrong", ["AVNEK(UniMod:1)TKFGR", "AVNEKTK(UniMod:37)FGR"])
def test_a_transition_lists_columns_may_disagree_at_nearly_one_mass(tmp_path, columns, wrong):
    ion = on_lysine("Trimethyl", "AVNEKTKFGR")
    path = tools.transitions(tmp_path, [computed(f"{wrong}\t{ion.proforma}", ion)])
    path.write_text(path.read_text("utf-8").replace("ModifiedPeptide", columns), "utf-8")
    assert peptides_in(path) == [ion.proforma]
