"""Reading runs: specdb against pyteomics, on real runs and on seeded, simulated large ones.

    python benchmarks/reading.py [DATA_FOLDER] [--spectra 20000]

Both readers give the precursor and the peaks of every MS2 spectrum, on one thread, and the results are compared.
A time is the least CPU time of several tries, without imports or the loading of compiled code.
"""

import argparse
import base64
import gzip
import tempfile
import time
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyteomics import mgf, mzml

from specdb.arrays import ragged
from specdb.formats.runs import read_run
from specdb.system import resources

Spectrum = tuple[float, NDArray, NDArray]


def simulated(count: int) -> Iterator[Spectrum]:
    """Random spectra with about as many peaks as the real HCD runs have."""
    rng = np.random.default_rng(0)
    for size in rng.integers(50, 400, count):
        yield rng.uniform(350, 1400), np.sort(rng.uniform(100, 1800, size)), rng.lognormal(8, 1.5, size)


def write_mgf(path: Path, spectra: Iterator[Spectrum]) -> None:
    """With the fields and the ten digits that msconvert writes."""
    with path.open("w", encoding="ascii", newline="\n") as file:
        for scan, (precursor, mz, intensity) in enumerate(spectra, 1):
            title = f'run.{scan}.{scan}.2 File:"run.raw", NativeID:"controllerType=0 controllerNumber=1 scan={scan}"'
            file.write(f"BEGIN IONS\nTITLE={title}\nRTINSECONDS={scan / 7}\nPEPMASS={precursor} 41576.3\nCHARGE=2+\n")
            file.writelines(f"{x:.10g} {y:.10g}\n" for x, y in zip(mz.tolist(), intensity.tolist(), strict=True))
            file.write("END IONS\n")


def write_mzml(path: Path, spectra: Iterator[Spectrum]) -> None:
    """With the terms and the zlib arrays that msconvert writes for a Thermo run."""

    def term(accession: int, name: str, value: object = "", unit: str = "") -> str:
        return f'<cvParam cvRef="MS" accession="MS:{1000000 + accession}" name="{name}" value="{value}"{unit}/>\n'

    def array(values: NDArray, kind: str) -> str:
        text = base64.b64encode(zlib.compress(values.astype("<f8").tobytes())).decode()
        terms = term(523, "64-bit float") + term(574, "zlib compression") + kind
        return f'<binaryDataArray encodedLength="{len(text)}">\n{terms}<binary>{text}</binary>\n</binaryDataArray>\n'

    minutes = ' unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
    with path.open("w", encoding="ascii") as file:
        file.write('<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0"><run id="run"><spectrumList>\n')
        for index, (precursor, mz, intensity) in enumerate(spectra):
            parts = [
                f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(mz)}">\n',
                term(580, "MSn spectrum") + term(511, "ms level", 2) + term(130, "positive scan"),
                term(127, "centroid spectrum") + term(504, "base peak m/z", mz[intensity.argmax()]),
                term(505, "base peak intensity", intensity.max()) + term(285, "total ion current", intensity.sum()),
                term(528, "lowest observed m/z", mz[0]) + term(527, "highest observed m/z", mz[-1]),
                '<scanList count="1">' + term(795, "no combination") + "<scan>",
                term(16, "scan start time", index / 420, minutes) + term(927, "ion injection time", 22),
                term(512, "filter string", f"FTMS + c NSI d Full ms2 {precursor:.4f}@hcd28.00 [100.0-1800.0]"),
                '<scanWindowList count="1"><scanWindow>' + term(501, "scan window lower limit", 100),
                term(500, "scan window upper limit", 1800) + "</scanWindow></scanWindowList></scan></scanList>\n",
                '<precursorList count="1"><precursor><isolationWindow>',
                term(827, "isolation window target m/z", precursor) + term(828, "isolation window lower offset", 0.8),
                term(829, "isolation window upper offset", 0.8) + '</isolationWindow><selectedIonList count="1">',
                "<selectedIon>" + term(744, "selected ion m/z", precursor) + term(41, "charge state", 2),
                "</selectedIon></selectedIonList><activation>" + term(422, "beam-type collision-induced dissociation"),
                term(45, "collision energy", 28)
                + '</activation></precursor></precursorList><binaryDataArrayList count="2">',
                array(mz, term(514, "m/z array")) + array(intensity, term(515, "intensity array")),
                "</binaryDataArrayList></spectrum>\n",
            ]
            file.writelines(parts)
        file.write("</spectrumList></run></mzML>\n")


def with_pyteomics(path: Path, tuned: bool = False) -> list[Spectrum]:
    """With its defaults, or tuned: MGF with no index or fragment charges, and mzML without decoding MS1 peaks."""
    if path.suffix == ".mgf":
        options = {"use_index": False, "read_charges": False, "convert_arrays": 1} if tuned else {}
        with mgf.read(str(path), **options) as reader:
            return [(s["params"]["pepmass"][0], s["m/z array"], s["intensity array"]) for s in reader]
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        spectra = mzml.read(file, decode_binary=not tuned)
        found = [(selected_mz(s), s["m/z array"], s["intensity array"]) for s in spectra if s["ms level"] == 2]
    return [(precursor, mz.decode(), intensity.decode()) for precursor, mz, intensity in found] if tuned else found


def selected_mz(spectrum: dict) -> float:
    return spectrum["precursorList"]["precursor"][0]["selectedIonList"]["selectedIon"][0]["selected ion m/z"]


def with_specdb(path: Path) -> pa.Table:
    return pa.Table.from_batches(read_run(path))


def equal(ours: pa.Table, theirs: list[Spectrum]) -> bool:
    """The same precursors, and the same peaks to the last bit of a 32-bit float."""
    mz, intensity = (ragged.flatten(ours[name], np.float32)[0] for name in ("mz", "intensity"))
    peaks = np.hstack([np.array(s[1:], np.float32)[:, np.argsort(s[1], kind="stable")] for s in theirs])
    if ours["precursor_mz"].to_pylist() != [s[0] for s in theirs] or peaks.shape != (2, len(mz)):
        return False
    return np.allclose([mz, intensity], peaks, rtol=2**-23, atol=0)


def timed(path: Path, tries: int) -> list[float]:
    """The readers take turns, so that a busy machine slows them alike."""
    readers = (with_specdb, with_pyteomics, partial(with_pyteomics, tuned=True))
    times = np.zeros((tries, len(readers)))
    for attempt, place in np.ndindex(times.shape):
        start = time.process_time()
        readers[place](path)
        times[attempt, place] = time.process_time() - start
    return times.min(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description="Reading runs: specdb against pyteomics.")
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--spectra", type=int, default=20_000, help="spectra in each simulated run")
    parser.add_argument("--tries", type=int, default=3)
    options = parser.parse_args()
    resources.configure(threads=1)
    with tempfile.TemporaryDirectory() as folder:
        runs = sorted((options.data / "runs").glob("*.mzML*"))
        if runs:
            runs.append(Path(folder, "real-runs-as.mgf"))
            write_mgf(runs[-1], (spectrum for run in runs[:-1] for spectrum in with_pyteomics(run)))
        for name, write in (("simulated.mzML", write_mzml), ("simulated.mgf", write_mgf)):
            runs.append(Path(folder, name))
            write(runs[-1], simulated(options.spectra))
        print(f"{'run':24}{'MB':>7}{'MS2':>7}{'specdb s':>10}{'pyteomics s':>13}{'ratio':>7}{'tuned s':>9}{'ratio':>7}")
        for run in runs:
            table = with_specdb(run)
            if not equal(table, with_pyteomics(run)):
                raise SystemExit(f"{run.name}: the results differ")
            is_small = run.stat().st_size < 4e6 and run.suffix != ".gz"  # read in milliseconds, which one pause doubles
            ours, usual, tuned = timed(run, options.tries * (5 if is_small else 1))
            print(
                f"{run.name:24}{run.stat().st_size / 1e6:7.1f}{len(table):7}{ours:10.3f}"
                f"{usual:13.3f}{usual / ours:7.1f}{tuned:9.3f}{tuned / ours:7.1f}",
                flush=True,
            )
        print("The results are equal on every run.")


if __name__ == "__main__":
    main()
