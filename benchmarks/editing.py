"""What an edit of one spectrum costs in a folder of a million simulated ones, against rewriting the table.

    python benchmarks/editing.py [--spectra 1000000] [--keep FOLDER]

The spectra are those of queries.py, with an iRT and a protein each, as an import leaves them: not compacted. Each
figure is the median of three, from opening the library to closing it, and each edit is undone. The rewrite only reads
every row, writes it again and commits; it runs no SQL and checks nothing.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from queries import spectra

import specdb
from specdb.arrays.tables import with_columns
from specdb.store.store import Store
from specdb.workflow.deriving import derive

TABLE = "consensus_spectra"
EDITS = {
    "Update every score": f"UPDATE {TABLE} SET score = length(?)",
    "Delete one": f"DELETE FROM {TABLE} WHERE peptide = ?",
    "Update its score": f"UPDATE {TABLE} SET score = 1 WHERE peptide = ?",
    "Update its peptide": f"UPDATE {TABLE} SET peptide = 'PEPTIDEK' WHERE peptide = ?",
}
_STEP = 20_000


def simulate(folder: Path, count: int) -> None:
    random = np.random.default_rng(0)

    def piece(first: int, source_id: str) -> pa.Table:
        size = min(_STEP, count - first)
        numbers, times = np.arange(first, first + size), random.uniform(-20, 140, size)
        accessions = pc.binary_join_element_wise("P", pa.array(numbers // 50).cast(pa.string()), "")
        return with_columns(
            spectra(size, random),
            retention_time=times,
            irt=times,
            rt_scale=pa.repeat("irt", size),
            reported_proteins=pa.ListArray.from_arrays(np.arange(size + 1, dtype=np.int32), accessions),
            source_id=pa.repeat(source_id, size),
            source_record=pa.array(numbers).cast(pa.string()),
        )

    with Store.create(folder, "simulate", {}) as tx:
        source_id = tx.add_source("simulated", "library", "table", "0" * 64)
        tx.append(TABLE, (piece(first, source_id) for first in range(0, count, _STEP)))
        derive(tx)


def rewrite(folder: Path) -> None:
    with closing(Store.open(folder)) as store, store.write("rewrite", {}) as tx:
        tx.delete(TABLE)
        tx.append(TABLE, tx.base.scan(TABLE))


def edit(folder: Path, sql: str, peptide: str) -> None:
    with specdb.open(folder) as library:
        assert library.sql(sql, [peptide], write=True).arrow()["rows"][0].as_py() > 0


def cost(folder: Path, work: Callable[..., None], *arguments: str) -> np.ndarray:
    """Seconds on the clock, seconds of CPU, and megabytes written."""
    costs = []
    for _ in range(3):
        before, start = set(folder.rglob("*")), np.array([time.perf_counter(), time.process_time()])
        work(folder, *arguments)
        seconds = [time.perf_counter(), time.process_time()] - start
        costs.append([*seconds, sum(file.stat().st_size for file in set(folder.rglob("*")) - before) / 1e6])
        with specdb.open(folder) as library:
            library.undo()
    return np.median(costs, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--spectra", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="make the library there, or use the one there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as place:
        if not (folder := options.keep or Path(place) / "library").exists():
            simulate(folder, options.spectra)
        with specdb.open(folder) as library:
            peptide = library.sql(f"SELECT min(peptide) FROM {TABLE}").arrow()[0][0].as_py()
        whole = cost(folder, rewrite)
        print(f"{'':<20}{'Clock, s':>18}{'CPU, s':>18}{'Written, MB':>18}")
        for name, sql in {"Rewrite the table": None, **EDITS}.items():
            costs = cost(folder, edit, sql, peptide) if sql else whole
            print(f"{name:<20}" + "".join(f"{a:>9.2f} ({a / b:>6.1%})" for a, b in zip(costs, whole, strict=True)))


if __name__ == "__main__":
    main()
