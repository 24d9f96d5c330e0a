"""SQL on a million simulated measured spectra, in a folder and in a packed file.

    python benchmarks/queries.py [--spectra 1000000] [--keep FOLDER]

The peptides are seeded random ones of 7 to 25 residues, at charges 2 and 3, with 40 random peaks each. The folder is
compacted. The SVM's weights are random too, which takes nothing from the work of a lookup. Each time is the median,
over different arguments, of `Library.sql` from the text to the last row with all of its columns. The full scan reads
every row and column of `hybrid_library` in the same way, without keeping them.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

import specdb
from specdb.arrays import ragged
from specdb.chem.masses import STANDARD_RESIDUES, mz_of
from specdb.chem.peptides import Peptides
from specdb.store.store import Store
from specdb.system import resources

LENGTHS, CHARGES, PEAKS = range(7, 26), (2, 3), 40
_STEP = 100_000


def peptides(count: int, random: np.random.Generator) -> Peptides:
    offsets = ragged.offsets_of(random.choice(LENGTHS, count))
    return Peptides.unmodified(random.choice(np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8), offsets[-1]), offsets)


def spectra(count: int, random: np.random.Generator) -> pa.Table:
    made, charges, offsets = peptides(count, random), random.choice(CHARGES, count), np.arange(count + 1) * PEAKS
    mz = np.sort(random.uniform(100, 1800, (count, PEAKS)).astype(np.float32))
    return pa.table(
        {
            "peptide": made.sequences(),
            "sequence": made.sequences(),
            "charge": charges,
            "precursor_mz": mz_of(made.masses, charges),
            "instrument_class": pa.repeat("hcd", count),
            "mz": ragged.lists(mz.ravel(), offsets),
            "intensity": ragged.lists(random.lognormal(8, 1, mz.size).astype(np.float32), offsets),
        }
    )


def simulate(folder: Path, count: int) -> None:
    random, arrays = np.random.default_rng(0), {}
    for charge in CHARGES:
        for length in LENGTHS:
            arrays[f"pairs_{charge}_{length}"] = random.integers(-1000, 1000, length * 400).tolist()
            arrays[f"sigmoid_{charge}_{length}"] = [1e-4, 0]
    models = [{"model": "neighbors", "instrument_class": "hcd", "name": n, "values": v} for n, v in arrays.items()]
    with Store.create(folder, "simulate", {}) as tx:
        tx.append("consensus_spectra", (spectra(min(_STEP, count - at), random) for at in range(0, count, _STEP)))
        tx.append("models", pa.Table.from_pylist(models))


def milliseconds(work: Callable[..., object], arguments: Iterable[object]) -> NDArray[np.float64]:
    """The median on the clock, and that of the CPU time of all threads."""
    times = []
    for argument in arguments:
        start = np.array([time.perf_counter(), time.process_time()])
        work(argument)
        times.append([time.perf_counter(), time.process_time()] - start)
    return 1000 * np.median(times, axis=0)


def measure(library: specdb.Library) -> None:
    random = np.random.default_rng(1)
    sequences = peptides(15, random).sequences().to_pylist()

    def timed(query: str, arguments: Iterable[object]) -> NDArray[np.float64]:
        return milliseconds(lambda argument: library.sql(query, [argument]), arguments)

    def show(label: str, figures: NDArray[np.float64]) -> None:
        print(f"  {label:<48}{figures[0]:>8,.0f}{figures[1]:>8,.0f}")

    print(f"  {'':<48}{'clock':>8}{'CPU':>8}")
    show("first query, which checks the library, ms", timed("SELECT ?", [1]))
    everything = library.connection.sql("FROM hybrid_library")
    scan = milliseconds(lambda _: sum(map(len, everything.to_arrow_reader(8192))), range(3))
    show("full scan, ms", scan)
    centres = random.uniform(400, 1200, 25).tolist()
    windows = {
        "BETWEEN": "FROM hybrid_library WHERE precursor_mz BETWEEN $1 * (1 - 20e-6) AND $1 * (1 + 20e-6)",
        "precursor_window": "FROM precursor_window(?, '20ppm')",
    }
    for name, query in windows.items():
        show(f"window of 20 ppm by {name}, ms", window := timed(query, centres))
        show("  such windows to a scan", scan / window)
    for macro in ("hamming_neighbors", "learned_neighbors"):
        show(f"{macro}, k = 11, ms", timed(f"FROM {macro}(?, 2, 11)", sequences))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--spectra", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, help="keep the libraries in this folder, and use them again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)) / f"simulated-{arguments.spectra}"
        packed = folder.with_suffix(".specdb")
        if not packed.exists():
            simulate(folder, arguments.spectra)
            with specdb.open(folder) as library:
                library.compact()
                library.pack(packed)
        for name, path in (("Folder", folder), ("Packed file", packed)):
            print(f"{name} of {arguments.spectra:,} simulated spectra, {resources.threads()} threads:")
            with specdb.open(path) as library:
                measure(library)


if __name__ == "__main__":
    main()
