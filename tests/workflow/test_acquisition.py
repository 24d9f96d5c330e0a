"""The collision energy, the scan range and the labels that `predict` and `run` predict for."""

import logging
import random
import re
import shutil

import numpy as np
import pytest

import specdb
from specdb import SpecdbError
from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.predict.acquisition import Acquired
from specdb.predict.best import FragmentNet
from specdb.predict.models import Models
from tests.compatibility import samples
from tests.workflow import sample as simulated


@pytest.fixture(params=["lib", "lib.specdb"])
def library(request, tmp_path):
    (tmp_path / "ions.txt").write_text("AAFNSGK/2\nKPKAKPTPPK/3\nLVNELTEFAGSDK/2\n", encoding="utf-8")
    with specdb.open(tmp_path / request.param, create=True) as library:
        library.predict(peptides=tmp_path / "ions.txt")
        yield library


def peaks(library, table="predicted_spectra"):
    rows = library.sql(f"SELECT mz, intensity FROM {table} ORDER BY peptide").arrow().to_pydict()
    return np.concatenate(rows["mz"]), np.concatenate(rows["intensity"])


def test_settings_stay_until_others_are_given(library, tmp_path):
    usual = peaks(library)
    assert usual[0].min() >= 100
    assert library.predict(collision_energy=24, scan_range=(200.3, 900))["refreshed"] == 3
    assert library.predict()["refreshed"] == library.predict(scan_range="200.3-900")["refreshed"] == 0
    library.import_(simulated.write_msp(tmp_path / "more.msp", ["AGLQFPVGR"], random.Random(0)), instrument_class="hcd")
    gentle = peaks(library)
    assert library.predict()["refreshed"] == 3
    assert np.array_equal(peaks(library), gentle)
    library.decoys()
    for mz, _ in (gentle, peaks(library, "decoy_spectra WHERE origin = 'predicted'")):
        assert mz.min() >= 200.3 and mz.max() <= 900
    library.predict(collision_energy=40)
    assert np.average(peaks(library)[0], weights=peaks(library)[1]) < np.average(gentle[0], weights=gentle[1]) - 50
    library.predict(collision_energy="auto", scan_range="auto")
    assert np.array_equal(peaks(library), usual)


@pytest.mark.parametrize(
    "bad",
    [{"collision_energy": value} for value in (0.27, 70, "high", float("nan"), [25, 30])]
    + [{"scan_range": value} for value in ("900-200", "200", (1, 2, 3), 200, "a-b", (100, float("inf")))],
)
def test_a_bad_setting_is_refused(tmp_path, bad):
    with specdb.open(tmp_path / "lib", create=True) as library, pytest.raises(SpecdbError, match="must be auto, or"):
        library.predict(**bad)


def test_a_prediction_without_a_library_takes_the_same_settings(library, cli, caplog):
    listed = ["AAFNSGK/2", "KPKAKPTPPK/3", "LVNELTEFAGSDK/2"]
    for settings in ({}, {"collision_energy": 24, "scan_range": (200, 900)}):
        library.predict(**settings)
        found = specdb.predict_spectra(listed, **settings)
        assert np.concatenate(found["intensity"].to_pylist()) == pytest.approx(peaks(library)[1], abs=1e-6)
    assert cli("predict-spectra", listed[0], "--collision-energy", "25", "--scan-range", "200-900").exit_code == 0
    specdb.predict_spectra("[iTRAQ4plex]-AVTEGLSR/2")
    assert "untested on iTRAQ" in caplog.text


def test_an_energy_that_has_no_effect_is_said_to_have_none(library, caplog):
    library.predict(collision_energy=25, instrument_class="iontrap")
    assert "no effect on the iontrap spectra" in caplog.text


def test_itraq_is_said_to_be_untested_and_tmt_is_not(sample, tmp_path, caplog):
    for label in ("TMTpro", "iTRAQ4plex", "iTRAQ8plex"):
        (tmp_path / "ions.txt").write_text(f"[{label}]-AVTEGLSR/2\n", encoding="utf-8")
        with specdb.open(tmp_path / label, create=True) as library:
            library.predict(peptides=tmp_path / "ions.txt")
        assert (f"{label} are predicted by the model of TMT, which is untested" in caplog.text) == ("iTRAQ" in label)
    found = specdb.run(sample.runs[0], fasta=sample.fasta, variable_mods=["iTRAQ4plex@K"], missed_cleavages=0)
    assert any("untested on iTRAQ" in warning for warning in found.summary["warnings"])


def test_a_run_reports_the_energy_that_its_spectra_were_simulated_at(sample, tmp_path, caplog):
    chosen = [peptide for peptide in simulated.peptides_of(sample.proteins) if "C" not in peptide][:60]
    spectra = FragmentNet.shipped("hcd").at_energy(25).predict(Peptides.parse(chosen), np.full(60, 2)).spectra
    with (tmp_path / "gentle.mgf").open("w", encoding="utf-8") as stream:
        for peptide, start, stop in zip(chosen, spectra.offsets, spectra.offsets[1:], strict=False):
            lines = (f"{spectra.mz[i]:.4f} {1000 * spectra.intensity[i]:.2f}\n" for i in range(start, stop))
            stream.write(f"BEGIN IONS\nPEPMASS={simulated.mz(peptide)}\nCHARGE=2+\n{''.join(lines)}END IONS\n")
    with caplog.at_level(logging.INFO, "specdb"):
        specdb.run(tmp_path / "gentle.mgf", fasta=sample.fasta, instrument_class="hcd")
    assert float(re.search(r"gentle.* collision energy of ([\d.]+)\.", caplog.text)[1]) == pytest.approx(25, abs=1)


@pytest.fixture
def first_version(tmp_path):
    folder = shutil.copytree(samples.HERE / "format-1", tmp_path / "sample")
    with specdb.open(folder / samples.FOLDER) as library:
        yield library


def test_a_model_of_format_version_1_still_gives_its_stored_predictions(first_version):
    sql = "SELECT peptide, charge, ions, levels FROM stored_predictions WHERE model = 'best' ORDER BY ALL"
    stored = first_version.sql(sql).arrow()
    model = Models(first_version._store, "hcd").stored("best")
    spectra = model.predict(Peptides.parse(stored["peptide"]), stored["charge"].to_numpy().astype(np.int64)).spectra
    assert np.array_equal(spectra.ions, np.concatenate(stored["ions"].to_pylist()))
    assert np.abs(spectra.levels - np.concatenate(stored["levels"].to_pylist())).max() <= 1
    assert spectra.mz[ions.ordinal(spectra.ions) == 1].min() < 100


def test_predict_replaces_it_with_its_predictions_and_decoys(first_version):
    assert first_version.predict()["refreshed"]
    assert isinstance(Models(first_version._store, "hcd").stored("best"), Acquired)
    assert peaks(first_version, "predicted_spectra WHERE model = 'best'")[0].min() >= 100
    assert not first_version.sql("FROM stored_decoys").arrow().num_rows


@pytest.mark.parametrize("method", ["shuffle", "protein-reverse"])
def test_a_fasta_beside_it_does_not_change_who_predicts_its_decoys(first_version, method, tmp_path):
    """The FASTA is the library's own, so it adds no target."""
    fasta = simulated.write_fasta(
        tmp_path / "own.fasta", first_version.sql("SELECT sequence FROM proteins").arrow()[0].to_pylist()
    )
    rules = {"missed_cleavages": 0, "charges": (2,), "max_variable_mods": 1, "decoy_method": method, "rescore": False}
    rules |= {"library": first_version.path, "precursor_tol": "30Da", "fdr_method": "separate", "origin": "predicted"}
    run = first_version.path.parent / samples.RUN
    alone, beside = (
        specdb.run(run, **rules, **more).psms.select(["peptide", "is_decoy", "score"])
        for more in ({}, {"fasta": fasta})
    )
    assert any(alone["is_decoy"].to_pylist())
    assert beside.equals(alone)
