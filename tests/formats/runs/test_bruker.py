"""A simulated timsTOF folder, with the calibration of a real one."""

import sqlite3
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest

import specdb
from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.formats.runs import read_run

pytest.importorskip("opentimstdf")

SCANS = 985
TABLES = f"""
CREATE TABLE GlobalMetadata (Key, Value);
INSERT INTO GlobalMetadata VALUES ('SchemaType', 'TDF'), ('SchemaVersionMajor', '3'), ('SchemaVersionMinor', '1'),
    ('TimsCompressionType', '2'), ('DigitizerNumSamples', '396896'), ('MzAcqRangeLower', '100'),
    ('MzAcqRangeUpper', '1700'), ('OneOverK0AcqRangeLower', '0.578'), ('OneOverK0AcqRangeUpper', '1.543'),
    ('AcquisitionSoftware', 'timsTOF'), ('AcquisitionSoftwareVersion', '6'), ('InstrumentName', 'timsTOF'),
    ('MaxNumPeaksPerScan', '9');
CREATE TABLE MzCalibration (Id, ModelType, DigitizerTimebase, DigitizerDelay, T1, T2, dC1, dC2, C0, C1, C2, C3, C4);
INSERT INTO MzCalibration VALUES (1, 1, 0.2, 24832.0, 25.1, 25.0, 30.0, 0.0, 319.2, 157987.1, 0.0, 0.0, 0.0);
CREATE TABLE TimsCalibration (Id, ModelType, C0, C1, C2, C3, C4, C5, C6, C7, C8, C9);
INSERT INTO TimsCalibration VALUES (1, 2, 1, 984, 214.692293, 75.208773, 33, 1, 0.00759248, 132.552636, 13.06, 2046.6);
CREATE TABLE Frames (Id, Time, MsMsType, TimsId, NumPeaks, Polarity DEFAULT '+', ScanMode DEFAULT 8,
    NumScans DEFAULT {SCANS}, MzCalibration DEFAULT 1, TimsCalibration DEFAULT 1, T1 DEFAULT 25.0, T2 DEFAULT 25.0,
    MaxIntensity DEFAULT 1, SummedIntensities DEFAULT 1, AccumulationTime DEFAULT 100.0, RampTime DEFAULT 100.0);
CREATE TABLE Precursors (Id, LargestPeakMz, AverageMz, MonoisotopicMz, Charge, ScanNumber, Intensity, Parent);
INSERT INTO Precursors VALUES (1, 465.25, 465.0, 464.7347, 2, 241.233573, 9.0, 1),
    (2, 700.5, 700.6, NULL, NULL, 410, 9.0, 1);
CREATE TABLE PasefFrameMsMsInfo (Frame, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth, CollisionEnergy,
    Precursor);
INSERT INTO PasefFrameMsMsInfo VALUES (2, 229, 254, 465.0, 2.0, 42.0, 1), (2, 400, 425, 700.5, 3.0, 35.0, 2),
    (3, 229, 254, 465.0, 2.0, 42.0, 1);
"""
# Each frame's type, and its peaks as (scan, time bin, intensity).
FRAMES = [
    (0, [(240, 150_000, 7), (241, 150_000, 8)]),
    (8, [(228, 50_000, 99), (229, 100_000, 10), (253, 100_000, 20), (254, 60_000, 99), (410, 200_000, 5)]),
    (8, [(240, 100_000, 30), (240, 120_000, 4)]),
]


def mz_at(time_bin):
    """The time of flight in ns is C0 + sqrt(1e12 m/z / C1). A tube that is 0.1 degrees colder adds 3 ppm."""
    return pytest.approx((0.2 * time_bin + 24832 - 319.2) ** 2 * 157987.1 / 1e12 * (1 + 3e-6), rel=2e-7)


def packed(peaks):
    """The sizes of the scans, then steps in time bins with intensities, as bytes that are regrouped and zstd-packed."""
    sizes = 2 * np.bincount([scan for scan, _, _ in peaks], minlength=SCANS)
    values, last = [SCANS, *sizes[:-1]], {}
    for scan, time_bin, intensity in peaks:
        values += [time_bin - last.get(scan, -1), intensity]
        last[scan] = time_bin
    data = pa.compress(np.array(values, "<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), "zstd", asbytes=True)
    return np.array([len(data) + 8, SCANS], "<u4").tobytes() + data


def packed_by_scan(peaks):
    """The older layout: for each scan, in LZF, an intensity for each time bin or a negative count of empty bins."""
    scans, last = [b""] * SCANS, {}
    for scan, time_bin, intensity in peaks:
        scans[scan] += b"\x07" + np.array([last.get(scan, -1) + 1 - time_bin, intensity], "<i4").tobytes()
        last[scan] = time_bin
    offsets = np.cumsum([8 + 4 * (SCANS + 1), *map(len, scans)])
    return np.array([offsets[-1], SCANS, *offsets], "<u4").tobytes() + b"".join(scans)


def folder(tmp_path, change="", pack=packed):
    (path := tmp_path / "my rün.d").mkdir()
    with closing(sqlite3.connect(path / "analysis.tdf")) as database, (path / "analysis.tdf_bin").open("wb") as frames:
        database.executescript(TABLES)
        for number, (kind, peaks) in enumerate(FRAMES, 1):
            row = number, 60.0 * number, kind, frames.tell(), len(peaks)
            database.execute("INSERT INTO Frames (Id, Time, MsMsType, TimsId, NumPeaks) VALUES (?, ?, ?, ?, ?)", row)
            frames.write(pack(peaks))
        database.executescript(change)
        database.commit()
    return path


@pytest.mark.parametrize(("layout", "pack"), [(2, packed), (1, packed_by_scan)])
def test_a_precursor_is_summed_over_its_scans_and_frames(tmp_path, layout, pack):
    path = folder(tmp_path, f"UPDATE GlobalMetadata SET Value = '{layout}' WHERE Key = 'TimsCompressionType'", pack)
    before = source.sha256(path)
    survey, first, second = rows = pa.Table.from_batches(read_run(path, (1, 2))).to_pylist()
    assert (survey["level"], survey["mz"], survey["intensity"]) == (1, [mz_at(150_000)], [15])
    assert (first["mz"], first["intensity"]) == ([mz_at(100_000), mz_at(120_000)], [60, 4])
    names = "scan", "precursor_mz", "charges", "isolation_low", "retention_time", "collision_energy"
    assert [[row[name] for name in names] for row in (first, second)] == [
        [1, 464.7347, [2], 464, 2, 42],
        [2, 700.5, [], 699, 2, 35],
    ]
    assert first["ion_mobility"] == pytest.approx(1.383376, abs=1e-6)  # by Bruker's library, through ProteoWizard
    assert pa.Table.from_batches(read_run(path)).to_pylist() == rows[1:]
    assert source.sha256(path) == before and len(list(path.iterdir())) == 2


def test_a_library_built_from_it_has_the_cross_section(tmp_path, cli):
    (tmp_path / "ids.ssl").write_text("file\tscan\tcharge\tsequence\nmy rün.d\t1\t2\tPEPTIDEK\n", encoding="utf-8")
    assert cli("build", tmp_path / "lib", "--ids", tmp_path / "ids.ssl", "--spectra", folder(tmp_path)).exit_code == 0
    (row,) = specdb.open(tmp_path / "lib").sql("FROM consensus_spectra").arrow().to_pylist()
    # Mason-Schamp: 1059.87 z / sqrt(reduced mass) / K0, with 929.47 Da against nitrogen.
    assert (row["mobility_unit"], row["ccs"]) == ("1/K0", pytest.approx(562.3, abs=0.1))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE Frames SET MsMsType = 9 WHERE MsMsType = 8", "diaPASEF.*--combineIonMobilitySpectra"),
        ("UPDATE MzCalibration SET ModelType = 2", "m/z calibration"),
        ("UPDATE Frames SET TimsId = 99999", "damaged"),
        ("DELETE FROM Frames WHERE Id = 3", "frame 3 is missing"),
        ("DROP TABLE Precursors", "damaged"),
    ],
)
def test_refusals(tmp_path, change, cause):
    with pytest.raises(SpecdbError, match=cause):
        list(read_run(folder(tmp_path, change)))
