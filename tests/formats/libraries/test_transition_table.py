import csv
import random

import pyarrow as pa
import pytest

from specdb.chem import proforma, unimod
from specdb.formats.libraries import transition_table
from specdb.formats.libraries.peptide_notation import DIANN, OPENMS, SPECTRONAUT, spelled
from specdb.formats.spellings import Spellings
from tests.formats.libraries import made


def lines_of(path):
    text = path.read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="," if path.suffix == ".csv" else "\t"))


@pytest.mark.parametrize(
    "notation, texts",
    [
        (DIANN, ["(UniMod:1)M(UniMod:35)SK(UniMod:2)", "AK", "AS(UniMod:21)[+1.5]K"]),
        (OPENMS, [".(UniMod:1)M(UniMod:35)SK.(UniMod:2)", "AK", "AS[+81.466331]K"]),
        (
            SPECTRONAUT,
            ["_[Acetyl (Protein N-term)]M[Oxidation (M)]SK[Amidated (C-term)]_", "_AK_", "_AS[Phospho (STY)][+1.5]K_"],
        ),
    ],
)
def test_each_tool_s_notation(notation, texts):
    peptides = pa.array(["[Acetyl]-M[Oxidation]SK-[Amidated]", "AK", "AS[Phospho][+1.5]K"])
    assert spelled(peptides, notation)[0].to_pylist() == texts


@pytest.mark.parametrize("notation", [DIANN, OPENMS, SPECTRONAUT])
def test_the_peptides_that_would_be_misread_are_those_that_are(notation):
    rng, modifications = random.Random(0), [*unimod.entries()[:60], unimod.mass_shift(15.9949)]
    peptides = [
        proforma.Peptide.of("".join(rng.choices("ACKMQS", k=5)), [(rng.randrange(7), rng.choice(modifications))])
        for _ in range(300)
    ]
    texts, is_inexact = spelled(pa.array(map(str, peptides)), notation)
    misread = [Spellings().peptide(text) != peptide for text, peptide in zip(texts.to_pylist(), peptides, strict=True)]
    assert is_inexact.tolist() == misread
    assert 0 < sum(misread) < (250 if notation == OPENMS else 150)  # most of these sites are not Unimod's


@pytest.mark.parametrize("format", ["diann", "diann-parquet", "pqp"])
def test_the_size_of_a_table_changes_nothing(tmp_path, monkeypatch, format):
    rows = made.spectra(9)
    rows[3] |= {"mz": [50.0], "intensity": [1.0], "annotations": None}
    whole = made.read(made.write(rows, tmp_path, format))
    monkeypatch.setattr(transition_table, "_PEAKS_A_TABLE", 30)
    assert made.read(made.write(rows, tmp_path, format)) == whole
    assert len(whole) == 8


def test_a_line_of_the_default_list(tmp_path):
    row = made.spectra(1)[0] | {
        "peptide": "AC[Carbamidomethyl]K", "sequence": "ACK", "charge": 2, "precursor_mz": 189.5938, "is_decoy": False,
        "retention_time": 12.0, "rt_scale": "irt", "ion_mobility": None, "collision_energy": 27.5, "origin": "measured",
        "proteins": ["P1", "P2"], "genes": ["G"], "mz": [147.1128], "intensity": [1e-7], "annotations": ["y1/0.01"],
    }  # fmt: skip
    assert made.write([row], tmp_path, "diann").read_text(encoding="utf-8").replace("\t", " ").splitlines() == [
        "transition_group_id transition_name FullUniModPeptideName PeptideSequence PrecursorCharge PrecursorMz "
        "Tr_recalibrated IonMobility CollisionEnergy UniprotID decoy ProductMz LibraryIntensity FragmentType "
        "FragmentSeriesNumber FragmentCharge FragmentLossType RTScale InstrumentClass Origin "
        "Genes Proteotypic ModifiedPeptide ProteinId",
        "0_ACK_2 0 AC(UniMod:4)K ACK 2 189.593800 12.0 0 27.5 P1;P2 0 147.1128 0.0000001 y 1 1 noloss irt hcd measured "
        "G 0 AC(UniMod:4)K P1;P2",
    ]


def test_a_null_column_is_filled_from_what_format_version_1_kept(tmp_path):
    bare = made.spectra(1)[0] | {"proteins": ["P1"], "mz": [147.1], "intensity": [1.0], "annotations": ["y1"]}
    kept = bare | {"ion_mobility": 1.5, "mobility_unit": None}
    kept["attributes"] = [("GeneName", "OLD"), ("Proteotypic", "0"), ("ionmobilitytype", "3")]
    rows = [bare | {"ion_mobility": None}, kept, kept | {"genes": ["NEW"], "is_proteotypic": True}]
    lines = lines_of(made.write(rows, tmp_path, "spectronaut"))
    assert [[line[name] for name in ("Genes", "IsProteotypic", "IonMobility", "CV")] for line in lines] == [
        ["", "True", "0", ""], ["OLD", "False", "", "1.5"], ["NEW", "True", "", "1.5"],
    ]  # fmt: skip


@pytest.mark.parametrize("format", ["diann", "spectronaut"])
def test_a_name_stays_text_in_its_cell(tmp_path, format):
    path = made.write([made.spectra(1)[0] | {"proteins": ['a,"b"\tc'], "genes": ["=1+1"]}], tmp_path, format)
    assert {(line["ProteinId"], line["Genes"]) for line in lines_of(path)} == {('a,"b" c', "'=1+1")}
