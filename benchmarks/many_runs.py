"""A large study of simulated runs: how time and memory grow with the runs, and what adding one more costs.

python benchmarks/many_runs.py [--data ../shared/data] [--runs 100] [--spectra 10000] [--work DIR]
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from peers import tools
from peers.processes import Cost
from peers.workload import Workload, stored

THREADS = 2


def report(what: str, cost: Cost, out: Path) -> None:
    summary = json.loads((out / "summary.json").read_bytes())
    gigabytes = sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 2**30
    print(
        f"{what}: {cost.seconds:.1f} s, {cost.megabytes / 1024:.2f} GB of memory, {gigabytes:.1f} GB on disk; "
        f"{summary['accepted'][0]['psms']:,} PSMs at 1% among {summary['spectra']:,} spectra",
        *summary["warnings"],
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--spectra", type=int, default=10_000, help="in each run")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keeps the simulated files for the next call")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.work or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        workload, out = Workload(arguments.data.resolve(), folder, scale=1), Path(scratch, "results")
        library, (*runs, one_more) = workload.library(), workload.study(arguments.runs + 1, arguments.spectra)
        print(f"A simulated library of {stored(library):,} spectra, decoys included; {THREADS} threads.", flush=True)
        for count in sorted({max(len(runs) // divisor, 1) for divisor in (10, 3, 1)}):
            shutil.rmtree(out, ignore_errors=True)
            whole = tools.specdb(["search", library, *runs[:count], "--out", out], folder, THREADS)
            report(f"{count} runs, {whole.seconds / count:.2f} s each", whole, out)
        added = tools.specdb(["search", library, one_more, "--append", "--out", out], folder, THREADS)
        report(f"One more run, in {added.seconds / whole.seconds:.1%} of that time", added, out)


if __name__ == "__main__":
    main()
