"""Bruker timsTOF folders of DDA-PASEF runs. OpenTimsTDF unpacks the frames and gives their m/z.

A precursor is fragmented in some mobility scans of one frame or of several. All of those make one spectrum, whose scan
number is the precursor's.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specdb.chem.mobility import INVERSE_MOBILITY
from specdb.errors import SpecdbError, input_error
from specdb.formats import vendors
from specdb.formats.runs.arrays import NO_VALUES
from specdb.formats.runs.spectra import CERTAIN, Chunk, Spectrum, WithPeaks, chunks
from specdb.system.paths import StrPath

Record = dict[str, Any]  # a row of analysis.tdf, by its columns' names in small letters

_MS1, _DDA_PASEF, _DIA_PASEF = 0, 8, 9  # a frame's MsMsType
_FLIGHT_MODEL, _VOLTAGE_MODEL = 1, 2  # the ModelType of the calibrations of m/z and of mobility


@dataclass
class _Precursor:
    record: Record
    windows: list[Record] = field(default_factory=list)  # where it was fragmented, in the order of the frames
    peaks: list[tuple[NDArray, NDArray]] = field(default_factory=list)


@dataclass
class _Tables:
    frames: dict[int, Record]
    precursors: dict[int, _Precursor]
    windows: dict[int, list[Record]]  # by frame
    mobility_calibrations: dict[int, Record]
    mz_calibrations: dict[int, Record]


def read(path: StrPath, levels: Collection[int]) -> Iterator[Chunk]:
    with _faults_worded(Path(path)):
        yield from chunks(_spectra(Path(path), _tables(Path(path)), levels))


@contextmanager
def _faults_worded(path: Path) -> Iterator[None]:
    try:
        yield
    except (SpecdbError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = f"it is damaged, or of a layout that specdb does not read ({' '.join(str(error).split())[:200]})"
        raise input_error(path, cause, fix=f"Copy it again, or convert it with {_conversion(path)}") from None


def _conversion(path: Path) -> str:
    return vendors.TIMSTOF.conversion(path)


def _tables(path: Path) -> _Tables:
    from specdb.formats.libraries import sqlite

    with sqlite.opened(path / vendors.TIMSTOF_FILES[0]) as database:

        def by_id(table: str) -> dict[int, Record]:
            rows = database.records(f"SELECT * FROM {table} ORDER BY Id") if table in database.tables else ()
            return {row["id"]: row for row in rows}

        frames = by_id("frames")
        kinds = {frame["msmstype"] for frame in frames.values()}
        if _DDA_PASEF not in kinds or "pasefframemsmsinfo" not in database.tables:
            cause = "it is a diaPASEF run" if _DIA_PASEF in kinds else "it has no DDA-PASEF frames"
            fix = f"Convert it to mzML with {_conversion(path)}"
            raise input_error(path, f"{cause}, and specdb reads only DDA-PASEF directly", fix=fix)
        precursors = {number: _Precursor(record) for number, record in by_id("precursors").items()}
        windows = defaultdict(list)
        for window in database.records("SELECT * FROM PasefFrameMsMsInfo ORDER BY Frame, ScanNumBegin"):
            if window["precursor"] is not None:
                windows[window["frame"]].append(window)
                precursors[window["precursor"]].windows.append(window)
        return _Tables(frames, precursors, windows, by_id("timscalibration"), by_id("mzcalibration"))


def _spectra(path: Path, tables: _Tables, levels: Collection[int]) -> Iterator[WithPeaks]:
    """The MS1 frames, and between them the precursors in their order, each once its last frame is read."""
    reader = _reader(path, tables)
    waiting, index = deque(each for each in tables.precursors.values() if each.windows), 0
    for number, frame in tables.frames.items():
        if frame["msmstype"] == _MS1:
            mz, intensity, _ = _peaks(reader, frame, tables) if 1 in levels else [NO_VALUES] * 3
            spectrum = _of_frame(Spectrum(index, number, 1, scan=number, native_id=f"frame={number}"), frame)
            yield spectrum, mz, intensity
            index += 1
        elif number in tables.windows and 2 in levels:
            mz, intensity, scans = _peaks(reader, frame, tables)
            for window in tables.windows[number]:
                inside = (window["scannumbegin"] <= scans) & (scans < window["scannumend"])
                tables.precursors[window["precursor"]].peaks.append((mz[inside], intensity[inside]))
        while waiting and waiting[0].windows[-1]["frame"] <= number:
            yield _fragments(index, waiting.popleft(), tables)
            index += 1
    if waiting:
        raise ValueError(f"frame {waiting[0].windows[-1]['frame']} is missing")


def _reader(path: Path, tables: _Tables) -> Any:
    """Without a calibration that it knows, OpenTimsTDF would give m/z that are off by up to 200 ppm."""
    import opentimstdf

    used = {frame["mzcalibration"] for frame in tables.frames.values()}
    if all(tables.mz_calibrations.get(number, {}).get("modeltype") == _FLIGHT_MODEL for number in used):
        reader = opentimstdf.Reader(str(path))
        if not reader.mz_calibration_fallback_reason():
            return reader
    cause = "specdb does not read its kind of m/z calibration"
    raise input_error(path, cause, fix=f"Convert it to mzML with {_conversion(path)}")


def _peaks(reader: Any, frame: Record, tables: _Tables) -> tuple[NDArray, NDArray, NDArray]:
    """A frame's m/z, as Bruker's own library gives them, its intensities, and the mobility scan of each peak."""
    peaks, line = reader.decode_spectrum(reader.frame(frame["id"])), reader.calibration()
    mz, calibration = peaks.mz, tables.mz_calibrations[frame["mzcalibration"]]
    scans = np.rint((peaks.inv_mobility - line.im_intercept) / line.im_slope)
    if reader.compression_type == 1:  # of the first instruments. OpenTimsTDF puts a scan's n-th peak n time bins early.
        bins = np.arange(1, len(scans) + 1) - scans.searchsorted(scans)
        mz = (np.sqrt(mz) + bins * calibration["digitizertimebase"] * np.sqrt(calibration["c1"] / 1e12)) ** 2
    # It also leaves out the drift with the flight tube's two temperatures, in ppm a degree.
    drift = sum(calibration[f"dc{n}"] * (calibration[f"t{n}"] - frame[f"t{n}"]) for n in (1, 2) if frame[f"t{n}"])
    return mz * (1 + 1e-6 * drift), peaks.intensity, scans


def _of_frame(spectrum: Spectrum, frame: Record) -> Spectrum:
    spectrum.retention_time, spectrum.time_unit = frame["time"] / 60, CERTAIN
    spectrum.negative, spectrum.analyzer = frame["polarity"] == "-", "tof"
    spectrum.is_profile, spectrum.spans_mobility = False, True
    return spectrum


def _fragments(index: int, precursor: _Precursor, tables: _Tables) -> WithPeaks:
    record, window = precursor.record, precursor.windows[0]
    frame, half = tables.frames[window["frame"]], window["isolationwidth"] / 2
    spectrum = Spectrum(
        index,
        record["id"],
        scan=record["id"],
        native_id=f"precursor={record['id']}",
        precursor_mz=record["monoisotopicmz"] or record["largestpeakmz"],
        charges=[record["charge"]] if record["charge"] else [],
        isolation_low=window["isolationmz"] - half,
        isolation_high=window["isolationmz"] + half,
        fragmentation="CID",
        collision_energy=window["collisionenergy"],
        ion_mobility=_mobility(record["scannumber"], tables.mobility_calibrations.get(frame["timscalibration"])),
        mobility_unit=INVERSE_MOBILITY,
    )
    mz, intensity = zip(*precursor.peaks or [(NO_VALUES, NO_VALUES)], strict=True)
    precursor.peaks = []
    return _of_frame(spectrum, frame), np.concatenate(mz), np.concatenate(intensity)


def _mobility(scan: float, calibration: Record | None) -> float | None:
    """1/K0 as Bruker's own library gives it. The straight line of the open readers can be off by 5%.

    The voltage falls from C2 to C3 in C1 scans, after a delay of C0 + C4, and K0 = C6 + C7 / voltage.
    """
    if not calibration or calibration["modeltype"] != _VOLTAGE_MODEL:
        return None
    c = [calibration[f"c{number}"] for number in range(8)]
    voltage = c[2] + (c[3] - c[2]) * (scan - c[0] - c[4]) / c[1]
    return float(voltage / (c[6] * voltage + c[7]))
