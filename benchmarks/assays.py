"""From a FASTA to a DIA-NN library: the time and the peak memory of the command that docs/assays.md gives.

    python benchmarks/assays.py FASTA [--out library.parquet] [--threads 2] [-- MORE FLAGS OF CONVERT]

It runs as a whole process, after an untimed one on the demo's proteins, since a first run compiles the kernels.
"""

import argparse
import tempfile
from pathlib import Path

import duckdb
from peers import tools

import specdb

FLAGS = ["--assay", "--missed-cleavages", "1", "--max-length", "30", "--charges", "2,3", "--precursor-mz", "300-1800"]
DEMO = Path(specdb.__file__).parent / "demo_data" / "proteins.fasta.gz"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("fasta", type=Path)
    parser.add_argument("--out", choices=["library.parquet", "library.tsv"], default="library.parquet")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("flags", nargs="*", help="more flags of convert")
    arguments = parser.parse_intermixed_args()
    flags = [*FLAGS, *arguments.flags]
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, arguments.out)
        tools.specdb(["convert", DEMO, f"warm-{out.name}", *flags], folder, arguments.threads)
        cost = tools.specdb(["convert", arguments.fasta.resolve(), out, *flags], folder, arguments.threads)
        precursor = '"Precursor.Id"' if out.suffix == ".parquet" else "transition_group_id"
        precursors, fragments = duckdb.sql(f"SELECT count(DISTINCT {precursor}), count(*) FROM '{out}'").fetchall()[0]
        print(f"specdb convert {arguments.fasta.name} {out.name} {' '.join(flags)} --threads {arguments.threads}")
        print(f"{precursors:,} precursors, {fragments:,} fragments, {out.stat().st_size / 1e6:,.0f} MB")
        print(f"{cost.seconds:.0f} s, peak memory {cost.megabytes:,.0f} MB")


if __name__ == "__main__":
    main()
