"""Writing transition lists: precursors a second in each format, on one core, from simulated assays in memory.

    python benchmarks/exporting.py [--precursors 200000] [--formats diann diann-parquet pqp]

Each precursor has 12 labelled fragments, a protein, a gene, an iRT and a 1/K0; half have a modification. The time is
the writer's CPU time, without that of reading a library or choosing fragments.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.formats.libraries.registry import format_for
from specdb.formats.libraries.writer import write_library
from specdb.formats.records import LIBRARY_SPECTRA

FILES = {"diann": "x.tsv", "spectronaut": "x.csv", "openswath": "x.tsv", "diann-parquet": "x.parquet", "pqp": "x.pqp"}
BATCH, FRAGMENTS = 2048, 12
LETTERS = np.array(list("AAACDDEEEFGGHILLLMNPPQSSTTVVWY"))
LABELS = [f"{series}{number}{charge}" for series in "by" for number in range(3, 9) for charge in ("", "^2")]


def simulated(rng: np.random.Generator) -> pa.RecordBatch:
    sequences = ["".join(rng.choice(LETTERS, rng.integers(8, 22))) + "K" for _ in range(BATCH)]
    offsets, proteins = np.arange(BATCH + 1) * FRAGMENTS, rng.integers(20_000, size=BATCH)
    ions = rng.random((BATCH, len(LABELS))).argsort()[:, :FRAGMENTS].ravel()
    columns = {
        "peptide": [s.replace("C", "C[Carbamidomethyl]").replace("M", "M[Oxidation]", 1) for s in sequences],
        "sequence": sequences,
        "charge": rng.integers(2, 5, BATCH),
        "precursor_mz": rng.uniform(300, 1800, BATCH),
        "is_decoy": np.zeros(BATCH, bool),
        "proteins": [[f"sp|P{number:05}|SIM{number}_HUMAN"] for number in proteins],
        "genes": [[f"SIM{number}"] for number in proteins],
        "retention_time": rng.uniform(-30, 150, BATCH),
        "ion_mobility": rng.uniform(0.6, 1.5, BATCH),
        "mz": ragged.lists(np.sort(rng.uniform(200, 1800, (BATCH, FRAGMENTS))).ravel(), offsets),
        "intensity": ragged.lists(rng.uniform(0.01, 1, BATCH * FRAGMENTS), offsets),
        "annotations": ragged.lists(pa.array(LABELS).take(ions), offsets),
    }
    same = {"instrument_class": "hcd", "origin": "predicted", "rt_scale": "irt", "mobility_unit": "1/K0"}
    arrays = [pa.array(columns.get(f.name, [same.get(f.name)] * BATCH)).cast(f.type) for f in LIBRARY_SPECTRA]
    return pa.record_batch(arrays, schema=LIBRARY_SPECTRA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--precursors", type=int, default=200_000)
    parser.add_argument("--formats", nargs="+", choices=FILES, default=list(FILES))
    arguments = parser.parse_args()
    logging.disable()
    rng = np.random.default_rng(0)
    batches = [simulated(rng) for _ in range(max(arguments.precursors // BATCH, 1))]
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.formats:
            path = Path(folder, FILES[name])
            write_library(batches[:1], path, format_for(path, name), force=True)  # loads the kernels
            start = time.process_time()
            count = write_library(batches, path, format_for(path, name), force=True)
            rate, size = count / (time.process_time() - start), path.stat().st_size / count
            print(f"{name:14} {rate:9,.0f} precursors a second, {size:5,.0f} bytes each")


if __name__ == "__main__":
    main()
