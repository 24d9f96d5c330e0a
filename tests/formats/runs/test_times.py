"""The unit of a run's times is checked against their values."""

import numpy as np
import pytest

from specdb.formats import source
from tests.formats.runs.samples import mzml, read, spectrum, term

SCANS = np.arange(1, 41)
MINUTES = 30 + SCANS / 600  # half an hour into a run of ten scans a second


def as_mgf(times, scans=SCANS, key="RTINSECONDS", title="scan"):
    return "".join(
        f"BEGIN IONS\nTITLE={title}={scan}\nPEPMASS=500\n{key}={time}\n100 1\nEND IONS\n"
        for scan, time in zip(scans, times, strict=True)
    )


def as_ms2(times):
    return "".join(f"S\t{n}\t{n}\t500\nI\tRetTime\t{time}\n100 1\n" for n, time in enumerate(times, 1))


def as_mzml(times, unit, **parts):
    scans = (term(16, time, more=unit and f'unitName="{unit}"') for time in times)
    return mzml(*(spectrum(native_id=f"scan={n}", scan=scan, **parts) for n, scan in enumerate(scans, 1)))


def minutes(tmp_path, text):
    return [row["retention_time"] for row in read(tmp_path, text)]


MISTAKEN = {
    "minutes in RTINSECONDS": (as_mgf(MINUTES), "minutes"),
    "seconds in RTINMINUTES": (as_mgf(60 * MINUTES, key="RTINMINUTES"), "seconds"),
    "seconds in MS2": (as_ms2(60 * MINUTES), "seconds"),
    "minutes as seconds": (as_mzml(MINUTES, "second"), "minutes"),
    "seconds as minutes": (as_mzml(60 * MINUTES, "minute"), "seconds"),
    "minutes with no unit": (as_mzml(MINUTES, ""), "minutes"),
    "seconds with no unit": (as_mzml(60 * MINUTES, ""), "seconds"),
}


@pytest.mark.parametrize("case", MISTAKEN)
def test_a_wrong_unit_is_corrected_and_told(tmp_path, caplog, case):
    caplog.set_level("INFO", "specdb")
    text, unit = MISTAKEN[case]
    assert minutes(tmp_path, text) == pytest.approx(MINUTES)
    assert f"read as {unit}" in caplog.text


TRUE = {
    "the first seconds of a run": (as_mgf(SCANS / 20), SCANS / 1200),
    "a fast instrument, late in a run": (as_mgf(1800 + SCANS / 200), 30 + SCANS / 12_000),
    "a fast TOF, early": (as_mzml(SCANS / 200, "second", configuration="QTOF"), SCANS / 12_000),
    "Agilent's ids": (as_mgf(SCANS / 2, 500 * SCANS, title="scanId"), SCANS / 120),
    "an extract of a long run": (as_mgf(20 * SCANS, 5000 * SCANS, "RTINMINUTES"), 20 * SCANS),
    "a slow instrument": (as_ms2(SCANS / 6), SCANS / 6),
}


@pytest.mark.parametrize("case", TRUE)
def test_an_odd_but_true_run_is_left_alone(tmp_path, caplog, case):
    text, expected = TRUE[case]
    assert minutes(tmp_path, text) == pytest.approx(expected)
    assert "read as" not in caplog.text


def test_times_that_fit_both_units_are_left_empty(tmp_path, caplog):
    assert set(minutes(tmp_path, as_mzml(SCANS / 10, ""))) == {None}
    assert "could be seconds or minutes" in caplog.text


def test_the_end_of_a_run_settles_what_its_start_leaves_open(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 4000)
    seconds = np.arange(1, 4001) / 5
    assert minutes(tmp_path, as_ms2(seconds)) == pytest.approx(seconds / 60)
    scans = np.r_[1:3001, 200_000]
    assert minutes(tmp_path, as_mgf(scans / 200, scans)) == pytest.approx(scans / 12_000)
