"""Speed and memory at scale, beside SpectraST, ms-entropy, Comet and Sage. Large inputs are simulated and seeded.

    python benchmarks/scale.py [--spectrast PATH] [--peer-python PATH] [--work DIR] [--only narrow open ...]

Every tool runs as a whole process on the same cores; building a stored library is no part of a search's time. specdb
always does all of the work. Without --full, a slow peer does a subset, and its time is extrapolated. --work keeps the
inputs, the libraries and the peers' results, so that a second call times only specdb.
"""

import argparse
import shutil
import tempfile
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from peers import tools
from peers.extrapolation import Trials, bands
from peers.inputs import plain_mgf
from peers.outcomes import Outcome, Table
from peers.tools import Peers, Window, skipping
from peers.workload import THIN, Queries, Workload, stored

from specdb.chem.masses import mass_of
from specdb.chem.tolerance import Tolerance
from specdb.search import likelihood
from specdb.search.pruning import Contest
from specdb.search.sweep import PLACES_WITH_PEAKS
from specdb.spectra.peaks import Spectra

ROWS = ("narrow", "wide", "open", "real", "fasta", "threads", "growth", "proteome", "kernel")
RIGHT = "right at 1%, 5%"
SHIFT = 500
# SpectraST's window is in Th, and below 0.5 Th it also tries the first isotope. 0.015 Th is 20 ppm at m/z 750.
NARROW = ("--precursor-tol", "0.015Th", "--isotope-errors", "0,1", "--fragment-tol", "0.02Da")
WIDE = ("--precursor-tol", "3Th", "--isotope-errors", "0", "--fragment-tol", "0.5Da")
OPEN = (*NARROW, "--open-search", f"{SHIFT}Da")
AS_COMET = ("--precursor-tol", "20ppm", "--isotope-errors", "0,1")
PEAK_TO_PEAK = ("-s_NOB", "-s_BIN25")  # within 0.02


@dataclass(frozen=True)
class Bench:
    work: Workload
    peers: Peers
    full: bool
    open_count: int
    done: dict[tuple, Outcome] = field(default_factory=dict)

    @property
    def scratch(self) -> Path:
        return self.work.folder / "scratch"

    @cached_property
    def run(self) -> Path:
        return self.work.mgf("simulated", self.work.queries)

    def ours(self, threads: int, *arguments: object) -> Outcome:
        """Rows that need the same search share it."""
        if (key := (threads, *arguments)) not in self.done:
            self.done[key] = tools.specdb_search(arguments, self.scratch, threads)
        return self.done[key]

    def search(self, library: Path, run: Path, options: Sequence[str], threads: int = 1) -> Outcome:
        self.compile(*options)
        return self.ours(threads, "search", library, run, *options)

    def compile(self, *options: str) -> None:
        """Kernels are compiled by their first use, which no row should pay for."""
        queries = self.work.open_queries(self.open_count)
        run = self.work.mgf(f"first-{self.open_count}", queries, np.arange(min(self.open_count, 500)))
        self.ours(2, "search", self.work.library(THIN), run, *options)

    def from_fasta(self, run: Path, *options: str, threads: int = 2) -> Outcome:
        data = self.work.data
        self.ours(2, "run", data / "runs/hek293-hcd-a.mzML", "--fasta", data / "fasta/contaminants.fasta")
        return self.ours(threads, "run", run, "--fasta", self.work.fasta, *options)

    def table(self, title: str, queries: Queries) -> Table:
        return Table(f"{title}; {len(queries.sequences):,} simulated queries", RIGHT, queries.right)

    def trials(
        self, name: str, queries: Queries, rows: np.ndarray, peer: Callable[[Path], Outcome]
    ) -> tuple[Trials, Path]:
        """The peer on every twentieth of `rows` and on them all, and the file of the latter."""
        name = f"{name}-{len(rows)}"
        few, more = self.work.mgf(f"{name}-few", queries, rows[::20]), self.work.mgf(name, queries, np.sort(rows))
        trials = self.work.kept(name, lambda: Trials(len(rows[::20]), peer(few).cost.seconds, len(rows), peer(more)))
        return trials, more

    def start_up(self, name: str, peer: Callable[[Path], Outcome]) -> float:
        """The seconds that the peer takes with no query."""
        (empty := self.work.folder / "empty.mgf").write_bytes(b"")
        return self.work.kept(f"{name}-start", lambda: peer(empty).cost.seconds)

    def spectrast(
        self, name: str, library: Path, options: Sequence[str], where: str = "true"
    ) -> tuple[Callable[[Path], Outcome], float]:
        """SpectraST's search of our stored spectra, or some of them, and how many times as many we have in all."""
        self.peers.program("SpectraST")

        def make() -> int:
            msp, count = self.work.msp(name, library, where)
            self.peers.spectrast_import(msp)
            return count

        def search(run: Path) -> Outcome:
            splib = self.work.folder / f"{name}.splib"
            return self.peers.spectrast(splib, run, options, self.work.target_sequences, self.scratch)

        return search, stored(self.work.library()) / self.work.kept(f"{name}.splib", make)

    def against_spectrast(self, name: str, label: str, options: Sequence[str], theirs: Sequence[str]) -> None:
        work, library = self.work, self.work.library()
        table = self.table(f"{name}: {label}, one core, {stored(library):,} stored spectra", work.queries)
        table.row("specdb", ours := self.search(library, self.run, options), ours)
        with skipping("SpectraST", table):
            if self.full:
                peer, _ = self.spectrast("whole", library, theirs)
                table.row("SpectraST", work.kept(f"spectrast-{name}", lambda: peer(self.run)), ours)
                return
            mz = work.queries.run.precursor_mz
            parts = bands(mz, 0.03)
            where = " OR ".join(f"precursor_mz BETWEEN {mz[rows].min() - 3} AND {mz[rows].max() + 3}" for rows in parts)
            peer, factor = self.spectrast("bands", library, theirs, where)
            trials, subset = self.trials(f"spectrast-{name}", work.queries, np.concatenate(parts), peer)
            seconds, note = trials.extrapolate(len(mz), self.start_up("bands", peer), factor)
            table.time("SpectraST, extrapolated", seconds, ours, note)
            table.note(
                f"The subset: the queries in {len(parts)} ranges of m/z, and the 1/{factor:.1f} of the library there."
            )
            table.row("SpectraST, subset", trials.outcome)
            table.row("specdb, subset of the queries", self.search(library, subset, options))

    def narrow(self) -> None:
        self.against_spectrast("narrow", "0.015 Th, fragments 0.02", NARROW, ["-sM0.015", *PEAK_TO_PEAK])

    def wide(self) -> None:
        self.against_spectrast("wide", "SpectraST's defaults, 3 Th, fragments 0.5", WIDE, [])

    def open(self) -> None:
        work, library, count = self.work, self.work.library(), self.open_count
        queries = work.open_queries(count)
        run = work.mgf(f"modified-{count}", queries)
        table = self.table(f"open: +-{SHIFT} Da, one core, {stored(library):,} stored spectra", queries)
        table.row("specdb", ours := self.search(library, run, OPEN), ours)
        table.note(
            "specdb searches the narrow window first, and the open one for what is left; the peer, only the open."
        )
        with skipping("ms-entropy", table):
            self.peers.program("ms-entropy")
            index = work.folder / "entropy"
            work.kept("entropy-index", lambda: self.peers.entropy_index(work.arrays(library), index))
            self.on_fewer_queries(
                table,
                "ms-entropy",
                (run, queries, np.arange(min(count, 300))),
                lambda mgf: self.peers.entropy(index, mgf, SHIFT, self.scratch),
                lambda mgf: self.search(library, mgf, OPEN),
            )

    def on_fewer_queries(
        self,
        table: Table,
        name: str,
        inputs: tuple[Path, Queries, np.ndarray],
        peer: Callable[[Path], Outcome],
        ours: Callable[[Path], Outcome],
    ) -> None:
        """A peer that has the whole library. `inputs` are the run, its queries and the rows of the subset."""
        run, queries, rows = inputs
        if self.full:
            table.row(name, self.work.kept(f"{name}-{run.stem}", lambda: peer(run)), ours(run))
            return
        trials, subset = self.trials(f"{name}-{run.stem}", queries, rows, peer)
        seconds, note = trials.extrapolate(len(queries.sequences))
        table.time(f"{name}, extrapolated", seconds, ours(run), note)
        table.row(f"{name}, {len(rows):,} queries", trials.outcome)
        table.row(f"specdb, the same {len(rows):,}", ours(subset))

    def comet(self, run: Path) -> Outcome:
        return self.peers.comet([run], self.work.fasta, Window(), self.scratch / "comet", 2)

    def sage(self, run: Path) -> Outcome:
        return self.peers.sage([run], self.work.fasta, Window(), self.scratch, 2)

    def real(self) -> None:
        run = self.work.data / "runs/hek293-hcd-a.mzML"
        table, mgf = (
            Table(f"real: {run.name} from the human FASTA, 20 ppm, two cores"),
            plain_mgf(run, self.work.folder),
        )
        table.row("specdb", ours := self.from_fasta(run, *AS_COMET), ours)
        table.row("specdb, its own tolerances", self.from_fasta(run), ours)
        with skipping("Comet", table):
            table.row("Comet", self.work.kept("comet-real", lambda: self.comet(mgf)), ours)
        with skipping("Sage", table):
            table.row("Sage", self.work.kept("sage-real", lambda: self.sage(mgf)), ours)

    def fasta(self) -> None:
        queries = self.work.queries
        table = self.table("fasta: from the human FASTA, 20 ppm, two cores", queries)
        table.row("specdb", ours := self.from_fasta(self.run, *AS_COMET), ours)
        with skipping("Comet", table):
            rows = np.concatenate(bands(mass_of(queries.run.precursor_mz, queries.run.charges), 0.06))
            inputs = self.run, queries, rows
            self.on_fewer_queries(table, "Comet", inputs, self.comet, lambda mgf: self.from_fasta(mgf, *AS_COMET))
        with skipping("Sage", table):
            table.row("Sage", self.work.kept("sage-simulated", lambda: self.sage(self.run)), ours)

    def threads(self) -> None:
        library = self.work.library()
        table = self.table(f"threads: {stored(library):,} stored spectra", self.work.queries)
        for name, options in (("narrow", NARROW), ("wide", WIDE)):
            table.row(f"{name}, two threads", two := self.search(library, self.run, options, threads=2), two)
            table.row(f"{name}, one thread", self.search(library, self.run, options), two)

    def growth(self) -> None:
        work, count = self.work, len(self.work.queries.sequences)
        table = self.table("growth: the narrow search, one core", work.queries)
        tenth, library = work.mgf("tenth", work.queries, np.arange(count // 10)), work.library()
        whole = self.search(library, self.run, NARROW)
        table.row(f"{count // 10:,} queries", base := self.search(library, tenth, NARROW), base)
        table.row(f"{count:,} queries", whole, base)
        small = work.library(10)
        table.row(f"{stored(small):,} stored spectra", base := self.search(small, self.run, NARROW), base)
        table.row(f"{stored(library):,} stored spectra", whole, base)

    def proteome(self) -> None:
        table = self.table("proteome: the human FASTA predicted, stored and searched, two cores", self.work.queries)
        library, digest = self.work.folder / "proteome", ["--missed-cleavages", 1, "--charges", "2,3"]
        for fasta in (self.work.data / "fasta/contaminants.fasta", self.work.fasta):  # the first compiles the kernels
            shutil.rmtree(library, ignore_errors=True)
            steps = (["predict", library, "--fasta", fasta, "--instrument-class", "hcd", *digest], ["decoys", library])
            costs = {step[0]: tools.specdb(step, self.scratch, 2) for step in steps}
            if fasta != self.work.fasta:
                tools.specdb_search(["search", library, self.work.data / "runs/hek293-hcd-a.mzML"], self.scratch, 2)
        for name, cost in costs.items():
            table.note(f"{name}: {cost.seconds:,.1f} s, peak {cost.megabytes:,.0f} MB")
        count, size = stored(library), sum(path.stat().st_size for path in library.rglob("*") if path.is_file())
        table.note(f"{count:,} spectra with decoys; {size / 2**20:,.0f} MB on disk, {size / count:.0f} bytes each")
        table.row("search, default settings", self.ours(2, "search", library, self.run))

    def kernel(self) -> None:
        def fastest(work: Callable[[], object]) -> float:
            return min(timeit.repeat(work, number=1, repeat=4))

        words = np.ones(self.work.sized(1 << 26), np.uint64)
        bandwidth = words.nbytes / fastest(words.max)
        print(
            f"\nkernel: simulated spectra, on one core that reads {words.nbytes >> 20} MB at {bandwidth / 1e9:.1f} GB/s"
        )
        ions = likelihood.LibraryPeaks.of(Spectra.of(self.work.targets))
        rows, spectra = len(ions.offsets) - 1, self.work.queries.run.spectra
        for tolerance in ("20ppm", "0.5Da"):
            observed = likelihood.QueryPeaks.of(
                spectra.take(np.arange(min(len(spectra), 1000))), Tolerance.parse(tolerance)
            )
            for label, span in (("in cache", min(rows, 1000)), ("from memory", rows)):
                queries = np.arange(min(2 * rows // span, len(observed.offsets) - 1))
                ranges = queries, np.zeros_like(queries), np.full_like(queries, span)
                contest = Contest(observed, likelihood.Loaded.empty(), ions)
                unbeaten = np.full((len(queries), PLACES_WITH_PEAKS), -np.inf)
                seconds = fastest(partial(contest.contenders, *ranges, unbeaten)) / len(queries)
                peaks = ions.offsets[span] / seconds
                rate = peaks * (ions.mz.itemsize + ions.rows.itemsize) + span / seconds * ions.offsets.itemsize
                print(
                    f"  {tolerance}, {span:,} spectra {label}: {span / seconds / 1e6:.1f} million pairs/s, "
                    f"{peaks / 1e6:.0f} million library peaks/s, {rate / 1e9:.2f} GB/s, {rate / bandwidth:.0%} of that"
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tools.add_arguments(parser)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--scale", type=float, default=1, help="shrink the FASTA, the library and the runs, as 0.01")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keep what need not be made or timed again")
    parser.add_argument("--full", action="store_true", help="give the peers all of the work, which takes days")
    parser.add_argument("--open-queries", type=int, default=10_000)
    arguments = parser.parse_args()
    print(
        f"Scale {arguments.scale:g}. Counts are of target PSMs at (decoys + 1) / targets; time is over the 1.00x row's."
    )
    with tempfile.TemporaryDirectory() as scratch:
        work = Workload(
            arguments.data, Path(arguments.work or scratch).resolve() / f"scale-{arguments.scale:g}", arguments.scale
        )
        work.folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(work, Peers.find(arguments), arguments.full, max(work.sized(arguments.open_queries), 40))
        for row in arguments.only:
            getattr(bench, row)()


if __name__ == "__main__":
    main()
