"""Other people's readers accept what we write. SPECDB_SPECTRAST names SpectraST's binary, if there is one."""

import os
import sqlite3
import subprocess
from contextlib import closing

import pytest
from pyteomics import mgf, ms2, proforma

from tests.formats.libraries import made

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = made.spectra(12, termini=False)


@pytest.mark.parametrize(
    "format, backend",
    [
        ("mzspeclib", "text"), ("mzspeclib-json", "json"), ("msp", "msp"), ("sptxt", "sptxt"),
        ("blib", "bibliospec"), ("dlib", "encyclopedia"), ("diann", "dia-nn.tsv"),
    ],
)  # fmt: skip
def test_mzspeclib_reads_our_files(tmp_path, format, backend):
    mzspeclib = pytest.importorskip("mzspeclib")
    # mzspeclib 1.0 indexes text by characters, so it needs ASCII; and it misreads these in other tools' formats.
    unknown = {"msp": ("Label:", "->"), "sptxt": ("Label:", "->"), "diann": ("]-",)}.get(format, ())
    rows = [r | {"attributes": r["attributes"][:1]} for r in ROWS if not any(u in r["peptide"] for u in unknown)]
    library = mzspeclib.SpectrumLibrary(filename=str(made.write(rows, tmp_path, format)), format=backend)
    for spectrum, row in zip(library, rows, strict=True):
        assert [peak[0] for peak in spectrum.peak_list] == pytest.approx(row["mz"], rel=1e-6)
        assert [peak[1] for peak in spectrum.peak_list] == pytest.approx(row["intensity"], rel=1e-6)
        (analyte,) = spectrum.analytes.values()
        assert analyte.peptide.mass / row["charge"] + 1.007276 == pytest.approx(row["precursor_mz"], abs=1e-3)


def test_pyteomics_reads_our_mgf(tmp_path):
    with mgf.MGF(str(made.write(ROWS, tmp_path, "mgf")), encoding="utf-8") as spectra:
        for spectrum, row in zip(spectra, ROWS, strict=True):
            assert spectrum["params"]["charge"] == [row["charge"]]
            assert spectrum["params"]["pepmass"][0] == pytest.approx(row["precursor_mz"])
            assert "".join(r for r, _ in proforma.ProForma.parse(spectrum["params"]["seq"])) == row["sequence"]
            assert spectrum["m/z array"] == pytest.approx(row["mz"])


def test_pyteomics_reads_our_ms2(tmp_path):
    with ms2.MS2(str(made.write(ROWS, tmp_path, "ms2")), encoding="utf-8") as spectra:
        for spectrum, row in zip(spectra, ROWS, strict=True):
            assert spectrum["params"]["charge"] == [row["charge"]]
            assert spectrum["params"]["precursor m/z"] == pytest.approx(row["precursor_mz"])
            assert spectrum["intensity array"] == pytest.approx(row["intensity"])


def test_openms_reads_our_msp_and_mgf(tmp_path):
    openms = pytest.importorskip("pyopenms")
    # OpenMS takes any modification of the first residue in MSP for one of the terminus.
    rows = [row for row in ROWS if row["peptide"][1] != "["]
    from_msp, from_mgf = openms.MSExperiment(), openms.MSExperiment()
    identifications = openms.PeptideIdentificationList()
    openms.MSPFile().load(str(made.write(rows, tmp_path, "msp")), identifications, from_msp)
    openms.MascotGenericFile().load(str(made.write(rows, tmp_path, "mgf")), from_mgf)
    for experiment in (from_msp, from_mgf):
        for spectrum, row in zip(experiment, rows, strict=True):
            assert spectrum.get_peaks()[0] == pytest.approx(row["mz"])
    masses = [
        found.getHits()[0].getSequence().getMZ(r["charge"]) for found, r in zip(identifications, rows, strict=True)
    ]
    assert masses == pytest.approx([row["precursor_mz"] for row in rows], abs=1e-3)


@pytest.mark.skipif("SPECDB_SPECTRAST" not in os.environ, reason="SpectraST is absent")
@pytest.mark.parametrize("format", ["msp", "sptxt", "ms2"])
def test_spectrast_imports_our_files(tmp_path, format):
    rows = made.spectra(30) if format in ("msp", "sptxt") else [r for r in ROWS if not r["peptide"].startswith("[")]
    path = made.write([row | {"intensity": [100.0] * len(row["mz"])} for row in rows], tmp_path, format)
    subprocess.run(
        [os.environ["SPECDB_SPECTRAST"], "-cNtheirs", path.name], cwd=tmp_path, check=True, capture_output=True
    )
    theirs = made.read(tmp_path / "theirs.sptxt")
    assert [(r["peptide"], r["charge"]) for r in theirs] == [(r["peptide"], r["charge"]) for r in rows]
    assert [r["reported_mz"] for r in theirs] == pytest.approx([r["precursor_mz"] for r in rows], abs=0.01)


@pytest.mark.parametrize(
    "format, sample", [("blib", "data/libraries/hela-hcd-full.blib"), ("dlib", "formats/dlib/BCS_hela.elib")]
)
def test_our_tables_are_those_of_a_file_that_the_owner_wrote(shared, tmp_path, format, sample):
    def layout(path):
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
            found = {name: database.execute(f"PRAGMA table_info({name})").fetchall() for name in tables}
            lists = [name for name in tables if name.endswith("Types")]
            return found | {f"{name} rows": database.execute(f"SELECT * FROM {name}").fetchall() for name in lists}

    ours, theirs = layout(made.write(ROWS, tmp_path, format)), layout(shared / sample)
    names = theirs if format == "blib" else ("metadata", "entries", "peptidetoprotein")
    assert {name: ours[name] for name in names} == {name: theirs[name] for name in names}
