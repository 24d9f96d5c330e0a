"""Does a library pay? PSMs on the real runs from the FASTA alone and with a library, over several decoy seeds.

python benchmarks/hybrid.py [--data ../shared/data] [--seeds 5] [--only human bsa-3 ...]
"""

import argparse
import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from error_rates import HUMAN_RUNS
from numpy.typing import NDArray

import specdb


@dataclass(frozen=True)
class Sample:
    runs: list[str]
    fasta: str
    libraries: list[str]
    siblings: tuple[str, ...] = ()  # other runs of the sample, whose matches at 1% are built into a library


BSA = [f"bsa-iontrap-{number}.mzML.gz" for number in (1, 2, 3)]
SAMPLES = {
    "human": Sample([f"{name}.mzML" for name in HUMAN_RUNS], "human", ["hela-hcd"]),
    "hek293-b": Sample(["hek293-hcd-b.mzML"], "human", ["hela-hcd"], ("hek293-hcd-a.mzML",)),
    "qe": Sample(["qe-annotated.mgf.gz"], "human", ["hela-hcd"]),
    "bsa-3": Sample(BSA[2:], "standards-and-sorangium", ["bsa-iontrap-nist"], tuple(BSA[:2])),
    "ups": Sample(["ups1-iontrap.mgf.gz"], "yeast-ups", ["mouse-human-iontrap"]),
    "ecoli": Sample(["ecoli-iontrap.mzML"], "ecoli-with-decoys", ["mouse-human-iontrap"]),
    "yeast": Sample(["yeast-iontrap.ms2"], "yeast", ["mouse-human-iontrap"]),
}


def accepted(runs: list[Path], fasta: Path, library: Path | None, seeds: int) -> NDArray[np.int64]:
    """Target PSMs at 1% and at 5%, a row a seed."""
    summaries = (specdb.run(runs, library=library, fasta=fasta, seed=seed).summary for seed in range(seeds))
    return np.array([[level["psms"] for level in summary["accepted"]] for summary in summaries])


def built_from(runs: list[Path], fasta: Path, folder: Path) -> Path:
    specdb.run(runs, fasta=fasta, out=folder / "results")
    with specdb.open(folder / "library", create=True) as library:
        library.build(folder / "results/psms.tsv", runs)
    return folder / "library"


def print_row(name: str, label: str, counts: NDArray[np.int64], alone: NDArray[np.int64]) -> None:
    cells = []
    for own, without in zip(counts.T, alone.T, strict=True):
        gain = f"{own.mean() / without.mean() - 1:+.1%}" if counts is not alone and without.any() else ""
        cells.append(f"{own.mean():6.0f} ± {own.std(ddof=1):<4.1f} {f'{own.min()}-{own.max()}':>9} {gain:>7}")
    print(f"{name:9} {label:20}", *cells, flush=True)


def compare(name: str, data: Path, scratch: Path, seeds: int) -> None:
    sample = SAMPLES[name]
    runs, fasta = [data / "runs" / run for run in sample.runs], data / f"fasta/{sample.fasta}.fasta.gz"
    libraries = {library: data / f"libraries/{library}.msp.gz" for library in sample.libraries}
    if sample.siblings:
        libraries["the other runs"] = built_from([data / "runs" / run for run in sample.siblings], fasta, scratch)
    alone = accepted(runs, fasta, None, seeds)
    print_row(name, "none", alone, alone)
    for label, library in libraries.items():
        print_row(name, label, accepted(runs, fasta, library, seeds), alone)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=SAMPLES, default=SAMPLES)
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("a spread takes at least 2 seeds")
    logging.getLogger("specdb").addHandler(logging.NullHandler())
    print(f"Target PSMs over {arguments.seeds} decoy seeds: mean ± standard deviation, range, gain over no library")
    print(f"{'Runs':9} {'Library':20} {'1% FDR':>13} {'5% FDR':>31}")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            compare(name, arguments.data, Path(scratch), arguments.seeds)


if __name__ == "__main__":
    main()
