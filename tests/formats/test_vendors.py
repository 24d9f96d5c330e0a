"""A vendor's data that is not read gets the command that suits it."""

import sys

import pytest

from specdb.errors import SpecdbError
from specdb.formats import vendors
from specdb.formats.runs import read_run

VENDOR, OWN = '--filter "peakPicking vendor msLevel=1-"', '--filter "peakPicking cwt msLevel=1-"'
COMBINED = "--combineIonMobilitySpectra"


@pytest.mark.parametrize(
    ("held", "given", "words", "command"),
    [
        ("a.d/analysis.baf", "a.d", "it is Bruker", f'"a.d" --mzML {VENDOR}'),
        ("a.d/analysis.tsf", "a.d/analysis.tsf", "part of Bruker", f'"a.d" --mzML {VENDOR}'),
        ("a.d/analysis.tdf", "a.d/analysis.tdf", "Give a.d", f'"a.d" --mzML {COMBINED}'),
        ("a.d/analysis.tdf", "a.d", 'the "bruker" extra', f'"a.d" --mzML {COMBINED}'),
        ("a.d/AcqData/MSScan.bin", "a.d", "an Agilent", f'"a.d" --mzML {VENDOR}'),
        ("a.d/AcqData/IMSFrame.bin", "a.d", "Agilent ion mobility", f"{COMBINED} {OWN}"),
        ("a.raw/_FUNC001.DAT", "a.raw", "Waters.*lockmassRefiner", f'"a.raw" --mzML {OWN}'),
        ("a.raw/_func001.cdt", "a.raw", "Waters ion mobility", f"{COMBINED} {OWN}"),
        ("a.WIFF", "a.WIFF", "SCIEX", f'"a.WIFF" --mzML {VENDOR}'),
        ("a.wiff.scan", "a.wiff.scan", "part of a SCIEX", f'"a.wiff" --mzML {VENDOR}'),
        ("a.lcd", "a.lcd", "Shimadzu", VENDOR),
        ("a.raw", "a.raw", r'the "thermo" extra.*\[thermo\].*ThermoRawFileParser', f'"a.raw" --mzML {VENDOR}'),
    ],
)
def test_the_advice(tmp_path, monkeypatch, held, given, words, command):
    monkeypatch.setitem(sys.modules, "pymzlib", None)
    monkeypatch.setitem(sys.modules, "opentimstdf", None)
    (tmp_path / held).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / held).write_bytes(vendors.THERMO_MAGIC)
    with pytest.raises(SpecdbError, match=words) as raised:
        read_run(tmp_path / given)
    assert command in str(raised.value)


def test_hdf5_is_named(tmp_path):
    (tmp_path / "a.mzMLb").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    with pytest.raises(SpecdbError, match=r"mzMLb or mz5.*msconvert"):
        read_run(tmp_path / "a.mzMLb")
