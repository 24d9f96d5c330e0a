"""Identifications on the real runs: specdb beside Comet, Comet with mokapot, and Sage.

    python benchmarks/sensitivity.py [--data ../shared/data] [--peer-python PATH] [--only hek293 scores ...]

Every tool runs as a whole process on the same cores. A count is of target PSMs, one a spectrum, at
(decoys + 1) / targets. The peers get MGF and plain FASTA, converted beforehand; specdb reads the files as they are.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from error_rates import HUMAN_RUNS
from peers import tools
from peers.inputs import plain_fasta, plain_mgf
from peers.outcomes import FDRS, Outcome, Table, agreement
from peers.tools import Peers, Window, skipping

from specdb.search.settings import SCORES


@dataclass(frozen=True)
class Sample:
    runs: Sequence[str]
    fasta: str
    libraries: Sequence[str]
    window: Window


TRAP, TRAP_LIBRARY = Window(ion_trap=True), "mouse-human-iontrap"
BSA = ("standards-and-sorangium", [TRAP_LIBRARY, "bsa-iontrap-nist"], TRAP)
SAMPLES = {
    "hek293": Sample([f"{name}.mzML" for name in HUMAN_RUNS[:2]], "human", ["hela-hcd"], Window()),
    "human": Sample([f"{name}.mzML" for name in HUMAN_RUNS], "human", ["hela-hcd"], Window()),
    "bsa-1": Sample(["bsa-iontrap-1.mzML.gz"], *BSA),
    "bsa-2": Sample(["bsa-iontrap-2.mzML.gz"], *BSA),
    "ecoli": Sample(["ecoli-iontrap.mzML"], "ecoli-with-decoys", [TRAP_LIBRARY], TRAP),
    "yeast": Sample(["yeast-iontrap.ms2"], "yeast", [TRAP_LIBRARY], Window(3, "Da", 0, ion_trap=True)),
}


@dataclass(frozen=True)
class Bench:
    data: Path
    peers: Peers
    folder: Path
    threads: int
    share: float

    def fasta(self, sample: Sample) -> Path:
        whole = self.data / f"fasta/{sample.fasta}.fasta.gz"
        return whole if self.share == 1 else plain_fasta(whole, self.folder / "part.fasta", self.share)

    def ours(self, sample: Sample, library: str | None, *options: object) -> Outcome:
        inputs = [self.data / "runs" / run for run in sample.runs]
        inputs += ["--library", self.data / f"libraries/{library}.msp.gz"] if library else []
        return tools.specdb_search(["run", *inputs, *options], self.folder, self.threads)

    def compare(self, name: str) -> None:
        sample, comet, folder = SAMPLES[name], None, self.folder / "comet"
        fasta, window = self.fasta(sample), sample.window
        plain = [plain_mgf(self.data / "runs" / run, self.folder) for run in sample.runs]
        inputs = plain, plain_fasta(fasta, self.folder / "targets.fasta")
        # The ion-trap runs are too short for any tool to reach 1%.
        fdr, tolerance = FDRS[window.ion_trap], f"{window.precursor:g}{window.unit}"
        table = Table(
            f"{name}: {', '.join(sample.runs)} against {sample.fasta}",
            f"agrees with Comet at {fdr:.0%}",
            lambda outcome: agreement(outcome.accepted[fdr], comet.accepted[fdr]) if comet else "",
        )
        with skipping("Comet", table):
            comet = self.peers.comet(*inputs, window, folder, self.threads)
            table.row(f"Comet, {tolerance}", comet, comet)
            with skipping("Comet + mokapot", table):
                table.row("Comet + mokapot", self.peers.mokapot(comet, folder, self.threads), comet)
            if not window.ion_trap:
                wide = self.peers.comet(*inputs, replace(window, precursor=200, isotopes=2), folder, self.threads)
                table.row("Comet, 200ppm, isotopes 0-2", wide, comet)
                with skipping("Comet + mokapot", table):
                    table.row(
                        "Comet + mokapot, 200ppm, isotopes 0-2", self.peers.mokapot(wide, folder, self.threads), comet
                    )
        with skipping("Sage", table):
            table.row(f"Sage, {tolerance}", self.peers.sage(*inputs, window, self.folder, self.threads), comet)
        rows = [("FASTA only", None, ["--fasta", fasta])]
        for library in sample.libraries:
            rows += [
                (f"measured only, {library}", library, []),
                (f"predicted only, {library}", library, ["--fasta", fasta, "--origin", "predicted"]),
                (f"hybrid, {library}", library, ["--fasta", fasta]),
                (f"hybrid at {tolerance}, {library}", library, ["--fasta", fasta, "--precursor-tol", tolerance]),
            ]
        for label, library, options in rows:
            with skipping(label, table):
                table.row(label, self.ours(sample, library, *options), comet)

    def scores(self) -> None:
        sample = SAMPLES["human"]
        table = Table("scores: the four human runs, hybrid, at 20ppm")
        common = [sample.libraries[0], "--fasta", self.fasta(sample), "--precursor-tol", "20ppm"]
        table.row(f"{SCORES[0]}, rescored", self.ours(sample, *common))
        for score in SCORES:
            with skipping(score, table):
                table.row(score, self.ours(sample, *common, "--score", score, "--no-rescore"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tools.add_arguments(parser)
    parser.add_argument("--only", nargs="+", choices=[*SAMPLES, "scores"], default=[*SAMPLES, "scores"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1, help="the share of each FASTA to search, for a quick trial")
    arguments = parser.parse_args()
    print(f"Real runs, on {arguments.threads} threads. Rows that name no peer are specdb; time is over Comet's.")
    if arguments.scale != 1:
        print(f"A trial on {arguments.scale:.0%} of each FASTA.")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data, Peers.find(arguments), Path(scratch), arguments.threads, arguments.scale)
        # Kernels are compiled by their first use, which no row should pay for.
        bench.ours(SAMPLES["hek293"], "hela-hcd", "--fasta", arguments.data / "fasta/contaminants.fasta")
        for part in arguments.only:
            if part == "scores":
                bench.scores()
            else:
                bench.compare(part)


if __name__ == "__main__":
    main()
