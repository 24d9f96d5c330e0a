from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass

import specdb
from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.report import matches, spectra
from specdb.report.peaks import Peaks
from tests.report import simulated

MEASURED, PREDICTED = simulated.PEPTIDES[:2]


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def labelled(peptide, mz, intensity):
    lists = (pa.array([values], pa.list_(pa.float32())) for values in (mz, intensity))
    return Peaks.labelled(Peptides.parse([peptide]), np.array([2]), *lists, Tolerance(da=0.5), "hcd")


def test_only_the_tallest_peak_of_an_ion_is_named_and_small_ions_are_kept():
    y3, y4 = (mass.fast_mass("PEPTIDEK"[-n:], ion_type="y", charge=1) for n in (3, 4))
    peaks = labelled("PEPTIDEK", [30, 40, y3 - 0.2, y3 + 0.1, y4], [80, 20, 10, 40, 1])
    assert [ions.label(code, 8) for code in peaks.codes] == ["?", "?", "?", "y3", "y4"]
    assert peaks.tallest(1).heights.tolist() == pytest.approx([1, 0.5, 1 / 80])


def test_electron_transfer_spectra_are_named_by_c_ions():
    c3 = mass.fast_mass("PEP", ion_type="c", charge=1)
    row = {"peptide": "PEPTIDEK", "charge": 2, "mz": [c3], "intensity": [1], "instrument_class": "etd"}
    assert ions.label(spectra.peaks_of(row).codes[0], 8) == "c3"


def test_an_open_match_is_named_with_its_shift():
    psms = pa.table({"peptide": ["PEPTM[Oxidation]K"] * 2, "shift_site": [4, 0], "mass_shift": [79.96633, 1.0]})
    assert matches.shifted_peptides(psms).to_pylist() == ["PEPT[+79.9663]M[Oxidation]K", "PEPTM[Oxidation]K"]


def test_names_stand_at_their_ions_and_the_mirror_points_down(library):
    axes = library.plot(MEASURED, mirror=True).figure.axes[0]
    names = [(text.get_text(), *text.xy) for text in axes.texts if hasattr(text, "xy")]
    above = {name: mz for name, mz, height in names if height > 0}
    assert len(above) > 10
    assert above == pytest.approx({name: simulated.ladder(MEASURED)[name] for name in above}, abs=1e-3)
    assert sorted(height for name, _, height in names if name == "y5") == [-1, 1]


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_each_format_is_written_the_same_twice_and_not_over_a_file(cli, library, tmp_path, suffix, start):
    arguments = "plot", library.path, f"{PREDICTED}/2", "--out", tmp_path / f"plot.{suffix}"
    assert cli(*arguments).exit_code == 0
    first = arguments[-1].read_bytes()
    assert first.startswith(start)
    assert "exists already" in cli(*arguments).stderr
    assert cli(*arguments, "--force").exit_code == 0
    assert arguments[-1].read_bytes() == first


def test_a_match_is_found_by_scan_or_peptide_and_its_run_stays_text(cli, folder, tmp_path):
    assert cli("plot", folder, "--scan", 2, "--out", tmp_path / "match.svg").exit_code == 0
    drawn = texts((tmp_path / "match.svg").read_bytes())
    assert {f"{PREDICTED}/2", "Observed", "Library (predicted)"} <= set(drawn)
    assert any(text.startswith(f"{simulated.RUN}, scan 2") for text in drawn)
    assert ", scan 1," in specdb.SearchResult.load(folder).plot(MEASURED).title


def test_a_prediction_is_made_where_the_library_has_none(tmp_path):
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.import_(simulated.write_library(tmp_path / "one.msp", [MEASURED]), instrument_class="hcd")
        assert {"Measured", "Predicted (best)"} <= set(texts(lab.plot(MEASURED, mirror=True)._repr_svg_()))
        assert lab.info()["counts"]["predicted_spectra"] == 0


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("lab", [f"{MEASURED}/5"], f"It has {MEASURED}/2."),
        ("lab", ["PEPTIDEK"], "no spectrum of PEPTIDEK"),
        ("lab", ["PEP!"], "Write a peptide as"),
        ("lab", [PREDICTED, "--mirror"], "no measured spectrum"),
        ("lab", [MEASURED, "--out", "plot.gif"], "SVG, PNG or PDF"),
        ("lab", ["--scan", 1], "no search result"),
        ("results", ["--scan", 999], "no match with scan 999"),
        ("results", ["--scan", 1, "--run", "other"], 'no run "other"'),
        ("results", [], "name a match"),
    ],
)
def test_a_wrong_request_gets_one_line(cli, folder, tmp_path, source, arguments, message):
    out = [] if "--out" in arguments else ["--out", tmp_path / "plot.svg"]
    result = cli("plot", folder.parent / source, *out, *arguments)
    assert result.exit_code == 1 and message in result.stderr and result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_library_and_a_result_show_themselves_in_a_notebook(library, folder):
    assert f'<td>consensus_spectra</td><td class="n">{len(simulated.MEASURED)}</td>' in library._repr_html_()
    result = specdb.SearchResult.load(folder)
    result.summary["warnings"] = [simulated.MARKUP]
    assert "of 160 spectra" in result._repr_html_() and "<img" not in result._repr_html_()
