"""pyOpenMS and alphabase read our transition lists, DIA-NN libraries and PQP files, and we read OpenMS's PQP."""

import re

import pyarrow.parquet as pq
import pytest
from pyteomics import mass

from tests.formats.libraries import made

pytestmark = pytest.mark.filterwarnings("ignore")
MORE = [{"genes": ["ALB", "AFP"]}, {"genes": ["ACTB"]}, {"genes": None}]
ROWS = [row | MORE[i % 3] for i, row in enumerate(made.spectra(30, termini=False))]


def experiment_of(path):
    openms = pytest.importorskip("pyopenms")
    experiment = openms.TargetedExperiment()
    if path.suffix == ".pqp":
        openms.TransitionPQPFile().convertPQPToTargetedExperiment(str(path), experiment)
    else:
        openms.TransitionTSVFile().convertTSVToTargetedExperiment(str(path), experiment)
    return experiment


@pytest.mark.parametrize("format", ["diann", "openswath", "fragpipe", "pqp"])
def test_openms_reads_our_assays(tmp_path, format):
    openms = pytest.importorskip("pyopenms")
    rows = [ROWS[0] | {"proteins": None}, *ROWS[1:]]
    experiment = experiment_of(made.write(rows, tmp_path, format))
    peptides = {peptide.sequence: peptide for peptide in experiment.getPeptides()}
    assert len(peptides) == len(rows)
    light = openms.LightTargetedExperiment()
    openms.OpenSwathDataAccessHelper().convertTargetedExp(experiment, light)
    mobilities = {compound.id: max(compound.drift_time, 0) for compound in light.getCompounds()}
    for row in rows:
        peptide = peptides[row["sequence"]]
        theirs = openms.AASequence.fromString(peptide.getMetaValue("full_peptide_name"))
        assert theirs.getMZ(peptide.getChargeState()) == pytest.approx(row["precursor_mz"], abs=1e-3)
        assert peptide.getRetentionTime() == pytest.approx(row["retention_time"])
        assert set(peptide.protein_refs) - {"NA"} == set(row["proteins"] or ())
        if format != "diann":  # OpenMS does not know DIA-NN's names for these
            assert mobilities[peptide.id] == pytest.approx(row["ion_mobility"] or 0)
            genes = peptide.getMetaValue("GeneName") if peptide.metaValueExists("GeneName") else ""
            assert set(genes.split(";")) - {""} == set(row["genes"] or ())
        own = [t for t in experiment.getTransitions() if t.getPeptideRef() == peptide.id]
        assert [t.getProductMZ() for t in own] == pytest.approx(row["mz"])
        assert [t.getLibraryIntensity() for t in own] == pytest.approx(row["intensity"])
        assert {t.getDecoyTransitionType() == type(t.getDecoyTransitionType()).DECOY for t in own} == {row["is_decoy"]}
        ordinals = [t.getProduct().getInterpretationList()[0].ordinal for t in own]
        assert ordinals == [int(label[1:]) for label in row["annotations"]]


def test_we_read_the_pqp_that_openms_writes(tmp_path):
    openms = pytest.importorskip("pyopenms")
    path = tmp_path / "theirs"
    openms.TransitionPQPFile().convertTargetedExperimentToPQP(
        str(path), experiment_of(made.write(ROWS, tmp_path, "openswath"))
    )
    back = {row["peptide"]: row for row in made.read(path)}
    assert len(back) == len(ROWS)
    for row in ROWS:
        again = back[row["peptide"]]
        for name in ("charge", "is_decoy", "mz", "intensity", "annotations", "genes", "retention_time", "ion_mobility"):
            assert again[name] == row[name], name
        assert (sorted(again["proteins"]), again["rt_scale"]) == (sorted(row["proteins"]), "irt")


@pytest.mark.parametrize("format", ["diann", "diann-parquet", "spectronaut", "openswath", "fragpipe"])
def test_alphabase_reads_our_assays(tmp_path, format):
    reader = pytest.importorskip("alphabase.spectral_library.reader").LibraryReaderBase()
    # alphabase drops a peptide whose N-terminus is in OpenMS's notation, or with a Spectronaut name that it lacks.
    unknown = {"spectronaut": "Label:|->", "openswath": "]-|->", "fragpipe": "]-|->"}.get(format, "^$")
    rows = [row for row in ROWS if not re.search(unknown, row["peptide"])]
    rows[0] = rows[0] | {"ion_mobility": -45.0, "mobility_unit": "V"}
    reader.import_file(str(made.write(rows, tmp_path, format)))
    precursors = {precursor.sequence: precursor for precursor in reader.precursor_df.itertuples()}
    assert len(precursors) == len(rows) > 10
    for row in rows:
        theirs = precursors[row["sequence"]]
        proteins = [re.sub(r"sp\||\|X.", "", name) if format == "diann-parquet" else name for name in row["proteins"]]
        assert (theirs.proteins, theirs.genes) == (";".join(proteins), ";".join(row["genes"] or ()))
        assert theirs.charge == row["charge"]
        assert theirs.rt == pytest.approx(row["retention_time"])
        assert max(theirs.mobility, 0) == pytest.approx(max(row["ion_mobility"] or 0, 0))
        names = [name.partition("@")[0] for name in theirs.mods.split(";") if name]
        assert names == re.findall(r"\[(.*?)\]", row["peptide"])
        # alphabase computes each m/z from the peptide as it has read it, so these also check the sites.
        bonds = slice(theirs.frag_start_idx, theirs.frag_stop_idx)
        mz, intensity = (table.to_numpy()[bonds] for table in (reader.fragment_mz_df, reader.fragment_intensity_df))
        peaks = sorted(zip(mz[intensity > 0], intensity[intensity > 0], strict=True))
        assert [peak[0] for peak in peaks] == pytest.approx(row["mz"], abs=1e-3)
        assert [peak[1] for peak in peaks] == pytest.approx([i / max(row["intensity"]) for i in row["intensity"]], 1e-5)


def test_our_diann_library_has_the_columns_that_alphabase_writes_for_it(tmp_path):
    theirs = pytest.importorskip("alphabase.spectral_library.translate_diann").DIANN_PARQUET_SCHEMA
    kinds = {"string": "str", "int64": "int", "float": "float"}
    ours = pq.read_schema(made.write(ROWS, tmp_path, "diann-parquet"))
    assert [(field.name, kinds[str(field.type)]) for field in ours] == list(theirs)


@pytest.mark.parametrize("format", ["openswath", "pqp"])
def test_openms_weighs_the_sites_that_its_accessions_cannot_name(tmp_path, format):
    openms = pytest.importorskip("pyopenms")
    shifts = {
        "[TMT6plex]-PEPTIDEK[Label:13C(6)15N(2)][TMT6plex]": 2 * 229.162932 + 8.014199,
        "[Acetyl]-Q[Gln->pyro-Glu]PEPTIDEK": 42.010565 - 17.026549,
        "C[Ammonia-loss][Carbamidomethyl]PEPTIDEK": 57.021464 - 17.026549,
        "[Acetyl][Carbamyl]-SPEPTIDEK": 42.010565 + 43.005814,
        "PEPA[Oxidation]TIDEK": 15.994915,
        "PEPQ[Gln->pyro-Glu]TIDEK": -17.026549,
    }
    bare = {peptide: re.sub(r"\[.*?\]-?", "", peptide) for peptide in shifts}
    rows = [ROWS[0] | {"peptide": peptide, "sequence": bare[peptide]} for peptide in shifts]
    read = {
        peptide.sequence: openms.AASequence.fromString(peptide.getMetaValue("full_peptide_name")).getMonoWeight()
        for peptide in experiment_of(made.write(rows, tmp_path, format)).getPeptides()
    }
    weights = {bare[peptide]: mass.fast_mass(bare[peptide]) + shift for peptide, shift in shifts.items()}
    assert read == pytest.approx(weights, abs=1e-3)
