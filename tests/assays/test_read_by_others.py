"""OpenMS and alphabase read an assay with the proteins, times and fragments that went into it."""

import pytest

import specdb
from tests.assays import lab

MEASURED = {each["peptide"]: each for each in lab.standards(20, 0.3)}
DIGEST = lab.PLAIN | {"variable_mods": ["Oxidation@M"]}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("others")
    with specdb.open(lab.library(folder, list(MEASURED.values()), predict=DIGEST, decoys=True)) as opened:
        yield opened


def holders(sequence):
    """The accession and the gene of each protein that holds a sequence."""
    return [(header.split()[0], header.split("=")[-1]) for header, text in lab.PROTEINS.items() if sequence in text]


def tallest(sequence, count):
    heights = {ion: height for ion, height in MEASURED[sequence]["ions"].items() if ion[1] >= 3}
    return {ion: heights[ion] / max(heights.values()) for ion in sorted(heights, key=heights.get)[-count:]}


@pytest.mark.parametrize(("name", "format"), [("a.tsv", "openswath"), ("a.tsv", "diann"), ("a.pqp", None)])
def test_openms(library, tmp_path, name, format):
    openms = pytest.importorskip("pyopenms")
    count = library.export(tmp_path / name, format=format, top=6, predictions=True, decoys=True, heavy="silac")
    experiment = openms.TargetedExperiment()
    if format:
        openms.TransitionTSVFile().convertTSVToTargetedExperiment(str(tmp_path / name), experiment)
    else:
        openms.TransitionPQPFile().convertPQPToTargetedExperiment(str(tmp_path / name), experiment, False)
    assert len(experiment.getPeptides()) == count == len(experiment.getTransitions()) / 6
    targets = []
    for peptide in experiment.getPeptides():
        transitions = [each for each in experiment.getTransitions() if each.getPeptideRef() == peptide.id]
        theirs = openms.AASequence.fromString(peptide.getMetaValue("full_peptide_name"))
        assert transitions[0].getPrecursorMZ() == pytest.approx(theirs.getMZ(2), abs=1e-4)
        ladder = [
            part(n).getMZ(charge, kind)
            for part, kind in (
                (theirs.getPrefix, openms.Residue.ResidueType.BIon),
                (theirs.getSuffix, openms.Residue.ResidueType.YIon),
            )
            for n in range(3, theirs.size())
            for charge in (1, 2)
        ]
        assert all(min(abs(each.getProductMZ() - mz) for mz in ladder) < 2e-4 for each in transitions)
        if transitions[0].getDecoyTransitionType() == openms.DecoyTransitionType.DECOY:
            assert all(protein.startswith("DECOY_sp|") for protein in peptide.protein_refs)
            continue
        targets.append(peptide.sequence)
        assert sorted(peptide.protein_refs) == [accession for accession, _ in holders(peptide.sequence)]
        if peptide.sequence in MEASURED:
            assert peptide.getRetentionTime() == pytest.approx(lab.STANDARDS[peptide.sequence], abs=0.1)
            heights = sorted(each.getLibraryIntensity() for each in transitions)
            assert heights == pytest.approx(list(tallest(peptide.sequence, 6).values()))
    assert len(targets) == count / 2 and {*MEASURED, lab.SHARED} < set(targets)


@pytest.mark.parametrize("format", ["diann", "spectronaut", "openswath"])
def test_alphabase(library, tmp_path, format):
    reader = pytest.importorskip("alphabase.spectral_library.reader").LibraryReaderBase()
    count = library.export(tmp_path / "a.tsv", format=format, top=6, predictions=True)
    rows = reader.import_file(str(tmp_path / "a.tsv"))
    assert len(rows) == count and set(rows["mods"]) == {"", "Oxidation@M"}
    for row in rows.to_dict("records"):
        accessions, genes = (";".join(names) for names in zip(*holders(row["sequence"]), strict=True))
        assert (row["proteins"], row["genes"]) == (accessions, genes) and 0.6 < row["mobility"] < 1.3
        if (sequence := row["sequence"]) in MEASURED:
            assert row["rt"] == pytest.approx(lab.STANDARDS[sequence], abs=0.1)
            table = reader.fragment_intensity_df[row["frag_start_idx"] : row["frag_stop_idx"]]
            bonds = [(series, bond, height) for series in "by" for bond, height in enumerate(table[f"{series}_z1"], 1)]
            found = {(s, bond if s == "b" else len(sequence) - bond): height for s, bond, height in bonds if height}
            assert found == pytest.approx(tallest(sequence, 6))
