"""The exact search for the 11 learned neighbors, in a simulated library of the size of Ji's.

    python benchmarks/neighbors.py [DATA_FOLDER] [--library 283122] [--queries 28000]

The library and the queries are seeded random peptides, spread evenly over the lengths 7 to 20. The pair weights are
learned from milk-hcd. Training, and whole predictions for the same queries, are timed on hela-hcd.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.formats.libraries import read_library
from specdb.predict.interface import Measured
from specdb.predict.neighbors import Neighbors
from specdb.predict.neighbors.model import K
from specdb.predict.neighbors.nearest import nearest
from specdb.system import resources

LENGTHS = range(7, 21)


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """The least of three tries, so compiling does not count."""
    times = []
    for _ in range(3):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--library", type=int, default=283_122)
    parser.add_argument("--queries", type=int, default=28_000)
    arguments = parser.parse_args()

    resources.configure(threads=1)
    hela, milk = (
        Measured(
            pa.Table.from_batches(read_library(arguments.data / "libraries" / name, instrument_class="hcd")), "hcd"
        )
        for name in ("hela-hcd.msp.gz", "milk-hcd.msp.gz")
    )
    model, scorers = Neighbors.train(hela, 0), Neighbors.train(milk, 0).scorers
    random = np.random.default_rng(0)
    library, queries = (
        {length: random.integers(0, 20, (size // len(LENGTHS), length), np.uint8) for length in LENGTHS}
        for size in (arguments.library, arguments.queries)
    )
    count = sum(map(len, queries.values()))

    def search() -> None:
        for length in LENGTHS:
            nearest(queries[length], library[length], scorers[2, length].pairs, K)

    print(f"Search of {arguments.library:,} simulated peptides, one core: {count / seconds(search):,.0f} peptides/s")
    residues = np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8)[
        np.concatenate([q.ravel() for q in queries.values()])
    ]
    peptides = Peptides.unmodified(residues, ragged.offsets_of(np.repeat(LENGTHS, count // len(LENGTHS))))
    rate = count / seconds(lambda: model.predict(peptides, np.full(count, 2)))
    print(f"Whole predictions from hela-hcd, one core: {rate:,.0f} spectra/s")
    print(f"Training on its {len(hela):,} spectra: {seconds(lambda: Neighbors.train(hela, 0)):.1f} s")
    resources.configure()
    print(f"The search on {resources.threads()} threads: {count / seconds(search, time.perf_counter):,.0f} peptides/s")


if __name__ == "__main__":
    main()
