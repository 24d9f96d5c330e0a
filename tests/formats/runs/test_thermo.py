"""Thermo .raw. No such file ships with the project, so without the real ones mzLib is given an mzML in its place."""

import gzip
import os
import tempfile

import pyarrow as pa
import pytest

from specdb.errors import SpecdbError
from specdb.formats import vendors
from specdb.formats.runs import read_run, thermo
from tests.formats.runs.samples import arrays, spectrum, term

pytest.importorskip("pymzlib")


def table(path, levels=(1, 2)):
    return pa.Table.from_batches(read_run(path, levels))


def scan(number, words, level=2, target=None):
    time = term(16, number, "scan start time", 'unitAccession="UO:0000031" unitName="minute"')
    text = spectrum(
        native_id=f"controllerType=0 controllerNumber=1 scan={number}",
        own=term(511, level) + term(127) + term(130),
        scan=time + term(512, words),
        window=term(827, target) + term(828, 1) + term(829, 1),
        ion=term(744, target) + term(41, 2),
        activation=term(422),
        peaks=arrays([100.5, 200.25, 300.125], [10, 20, 30]),
    )
    if level == 1:
        text = text[: text.index("<precursorList>")] + text[text.index("<binaryDataArrayList>") :]
    return text.replace("<spectrum ", f'<spectrum index="{number - 1}" ')


def test_what_mzlib_gives_becomes_spectra(tmp_path, monkeypatch):
    scans = [
        scan(1, "FTMS + p NSI cv=-45.00 Full ms [300.00-1500.00]", 1),
        scan(2, "FTMS + p NSI cv=-45.00 d Full ms2 500.25@hcd28.00 [100.00-990.00]", target=500.2512),
        scan(3, "ITMS + p NSI d Full ms2 600.5000@cid35.00 [100.00-990.00]", target=600.56),  # moved to a peak
        scan(4, "FTMS + c NSI Full msx ms2 410.00@hcd25.00 710.00@hcd25.00 [100.00-990.00]", target=410),
    ]
    (tmp_path / "run.mzML").write_text(
        f"""<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0"><fileDescription><fileContent/></fileDescription>
        <instrumentConfigurationList count="1"><instrumentConfiguration id="IC"/></instrumentConfigurationList>
        <run id="run" defaultInstrumentConfigurationRef="IC"><spectrumList count="4">{"".join(scans)}</spectrumList>
        </run></mzML>""",
        encoding="utf-8",
    )
    (tmp_path / "run.raw").write_bytes(vendors.THERMO_MAGIC)
    monkeypatch.setattr(thermo, "_plain", lambda *_: tmp_path / "run.mzML")
    rows = table(tmp_path / "run.raw").to_pylist()
    names = "scan", "level", "precursor_mz", "isolation_low", "analyzer", "fragmentation", "is_profile", "faims_voltage"
    assert [tuple(row[name] for name in names) for row in rows] == [
        (1, 1, None, None, "orbitrap", None, False, -45),
        (2, 2, 500.2512, 499.2512, "orbitrap", "HCD", False, -45),
        (3, 2, 600.5, 599.5, "iontrap", "trap-CID", True, None),
        (4, 2, 410, 409, "orbitrap", "HCD", False, None),
        (4, 2, 710, 709, "orbitrap", "HCD", False, None),
    ]
    assert (rows[1]["mz"], rows[1]["intensity"]) == ([100.5, 200.25, 300.125], [10, 20, 30])
    assert (rows[1]["charges"], rows[1]["collision_energy"], rows[1]["retention_time"]) == ([2], 28, 2)


def test_a_damaged_file_is_refused_and_leaves_nothing_behind(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (tmp_path / "run.raw.gz").write_bytes(gzip.compress(vendors.THERMO_MAGIC + bytes(999)))
    environment = dict(os.environ)
    with pytest.raises(SpecdbError, match=r"run\.raw\.gz: Thermo's reader cannot read it.*msconvert"):
        table(tmp_path / "run.raw.gz")
    assert not any((tmp_path / "temporary").iterdir()) and os.environ == environment


def test_a_real_file_equals_its_conversion(shared):
    ours, theirs = (table(shared / "formats/vendor" / name) for name in ("yeast.raw", "yeast.mzML.gz"))
    for name in ours.column_names:
        if pa.types.is_floating(ours[name].type):
            rounding = 0.01 if name.startswith("isolation") else 1e-4  # of the filter string, and of the scan's trailer
            assert ours[name].to_pylist() == pytest.approx(theirs[name].to_pylist(), abs=rounding), name
        else:
            assert ours[name].equals(theirs[name]), name


def test_a_fusion_file_has_ms2_scans(shared):
    spectra = table(shared / "formats/vendor/fusion-ethcd.raw", (2,))
    assert set(spectra["fragmentation"].to_pylist()) == {"HCD", "EThcD"}
    assert spectra.select(["scan", "precursor_mz", "charges"]).to_pylist()[0] == {
        "scan": 2, "precursor_mz": 1012.9329, "charges": [4]
    }  # fmt: skip
