import numpy as np
import pyarrow as pa
import pytest

from specdb.formats.runs import read_run
from tests.formats.runs.samples import MZXML, array, arrays, encoded, mzml, read, spectrum, term

# Three ions: the N and C reporters of TMT 127, which are 50 ppm apart, and a fragment.
IONS, HEIGHTS = np.array([127.12476, 127.13108, 900.5]), np.array([10.0, 20.0, 30.0])
ERRORS = np.array([-12e-6, 0, 0, 0, 12e-6])  # in five mobility scans
MOBILITIES = [1.02, 1.01, 1.0, 0.99, 0.98]
TIME = term(16, 90, more='unitAccession="UO:0000010"')
MZ, INTENSITY = np.outer(1 + ERRORS, IONS).ravel(), np.tile(HEIGHTS, 5)


def combined(scan="", own=None):
    mobilities = array(3006, encoded(np.repeat(MOBILITIES, 3).astype("<f8").tobytes()), 523, 576)
    return spectrum(own=own, scan=scan, peaks=arrays(MZ, INTENSITY) + mobilities, length=15)


def scans(precursor=500.25):
    return [
        spectrum(
            native_id=f"frame=2 scan={number}",
            scan=TIME + term(2815, mobility),
            ion=term(744, precursor),
            peaks=arrays(IONS * (1 + error), HEIGHTS),
        )
        for number, (mobility, error) in enumerate(zip(MOBILITIES, ERRORS, strict=True))
    ]


def as_mgf(line):
    peaks = "".join(f"{mz} {intensity}\n" for mz, intensity in zip(MZ, INTENSITY, strict=True))
    return f"BEGIN IONS\nPEPMASS=500\n{line}\n{peaks}END IONS\n"


@pytest.mark.parametrize(
    "text",
    [mzml(combined(term(2815, 1.0))), mzml(combined()), mzml(*scans()), as_mgf('TITLE=x, IonMobility:"1.0"')],
    ids=["combined", "a mobility for each peak only", "a spectrum for each scan", "mgf"],
)
def test_mobility_scans_are_summed(tmp_path, text):
    (row,) = read(tmp_path, text)
    assert row["mz"] == pytest.approx(IONS, rel=2e-7)
    assert (row["intensity"], row["ion_mobility"], row["mobility_unit"]) == ([50, 100, 150], 1.0, "1/K0")


def test_only_the_scans_of_one_precursor_are_summed(tmp_path):
    rows = read(tmp_path, mzml(*scans(), *scans(600.5), spectrum(peaks=arrays(MZ, INTENSITY)), combined()))
    assert [(row["index"], len(row["mz"])) for row in rows] == [(0, 3), (5, 3), (10, 15), (11, 3)]


def test_a_profile_keeps_its_shape(tmp_path):
    (row,) = read(tmp_path, mzml(combined(own=term(511, 2) + term(128))))
    assert row["intensity"] == [10, 30, 10, 20, 60, 20, 30, 90, 30]


def test_a_row_of_close_peaks_is_not_chained_into_one(tmp_path):
    mz = 1000 * (1 + 20e-6 * np.arange(9))
    mobilities = array(3006, encoded(np.ones(9).tobytes()), 523, 576)
    (row,) = read(tmp_path, mzml(spectrum(peaks=arrays(mz, [1, 9, 1] * 3) + mobilities)))
    assert row["intensity"] == [11, 11, 11]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (mzml(spectrum(scan=term(1581, -45))), (None, None, -45)),
        (mzml(spectrum(scan=term(2476, -45))), (None, None, -45)),
        (mzml(spectrum(scan=term(512, "FTMS + c NSI cv=-60.00 d Full ms2 500.25@hcd28.00"))), (None, None, -60)),
        (mzml(spectrum(scan=term(2476, 2.5))), (2.5, "ms", None)),
        (MZXML.replace('collisionEnergy="27"', 'compensationVoltage="-50"'), (None, None, -50)),
        (as_mgf("ION_MOBILITY=-45"), (None, None, -45)),
        (as_mgf("ION_MOBILITY=25"), (25, "ms", None)),
    ],
    ids=range(7),
)
def test_a_voltage_is_no_mobility(tmp_path, text, expected):
    row = read(tmp_path, text)[0]
    assert (row["ion_mobility"], row["mobility_unit"], row["faims_voltage"]) == expected


def test_a_simulated_pasef_run(shared):
    table = pa.Table.from_batches(read_run(shared / "cases/runs/pasef.mzML"))
    assert len(table["mz"][1]) == pytest.approx(280, abs=3)
