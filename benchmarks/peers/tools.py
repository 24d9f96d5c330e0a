"""Where the peers are, and each tool's search with its recommended settings. All paths are absolute."""

import argparse
import csv
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from peers.outcomes import Outcome, Scan, Table, scan_of
from peers.processes import Cost, ToolError, timed

_HERE = Path(__file__).resolve().parent
_MODULES = {"mokapot": "mokapot", "Sage": "sagepy", "ms-entropy": "ms_entropy"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), default="../shared/data")
    parser.add_argument("--comet", default="comet-ms", metavar="PATH", help="Comet 2019's binary")
    parser.add_argument("--spectrast", default="spectrast", metavar="PATH", help="SpectraST 5's binary")
    parser.add_argument("--peer-python", default=sys.executable, metavar="PATH", help="has requirements.txt installed")


def specdb(arguments: Sequence[object], folder: Path, threads: int) -> Cost:
    return timed([sys.executable, "-m", "specdb", *arguments, "--quiet", "--threads", threads], folder, threads)


def specdb_search(arguments: Sequence[object], folder: Path, threads: int) -> Outcome:
    """`run` or `search`, with all of its usual output."""
    cost = specdb([*arguments, "--out", "results", "--force"], folder, threads)
    columns = ["run", "scan", "sequence", "q_value"]
    psms = pq.read_table(folder / "results/psms.parquet", columns=columns, filters=[("is_decoy", "=", False)])
    rows = zip(*psms.to_pydict().values(), strict=True)
    return Outcome.of(cost, (((run, scan), sequence, q) for run, scan, sequence, q in rows))


@dataclass(frozen=True)
class Window:
    """A sequence search's tolerances. The digest is always specdb's default."""

    precursor: float = 20
    unit: str = "ppm"  # or "Da"; or "Th" for an isolation window, in which Comet tries charges 2 to 4
    isotopes: int = 1  # the highest isotope error
    ion_trap: bool = False


class Hit(NamedTuple):
    scan: Scan
    sequence: str
    is_decoy: bool
    score: float
    peptide: str  # with its variable modifications


@dataclass(frozen=True)
class Peers:
    """The program that runs each peer, by the peer's name. Those that are absent are left out."""

    programs: dict[str, Path]

    @classmethod
    def find(cls, arguments: argparse.Namespace) -> "Peers":
        found = {"Comet": shutil.which(arguments.comet), "SpectraST": shutil.which(arguments.spectrast)}
        if python := shutil.which(arguments.peer_python):
            for name, module in _MODULES.items():
                probe = f"import importlib.util as u, sys; sys.exit(not u.find_spec('{module}'))"
                found[name] = None if subprocess.run([python, "-c", probe]).returncode else python
        # Not resolved: a virtual environment's Python is a link.
        return cls({name: Path(path).absolute() for name, path in found.items() if path})

    def program(self, name: str) -> Path:
        if name not in self.programs:
            raise ToolError(f"{name} is absent")
        return self.programs[name]

    def comet(self, runs: Sequence[Path], fasta: Path, window: Window, folder: Path, threads: int) -> Outcome:
        """Ranked by e-value. It leaves the PIN files for `mokapot` in `folder`."""
        cost, hits = self.comet_hits(runs, fasta, window, folder, threads)
        return Outcome.competed(cost, (hit[:4] for hit in hits))

    def comet_hits(
        self, runs: Sequence[Path], fasta: Path, window: Window, folder: Path, threads: int, ranks: int = 1
    ) -> tuple[Cost, list[Hit]]:
        """The best `ranks` hits of each scan at each charge."""
        binary = self.program("Comet")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        subprocess.run([binary, "-p"], cwd=folder, capture_output=True)
        settings = {
            "database_name": fasta,
            "decoy_search": 1,
            "num_threads": threads,
            "peptide_mass_tolerance": window.precursor,
            "peptide_mass_units": 2 if window.unit == "ppm" else 0,
            "precursor_tolerance_type": int(window.unit != "Da"),
            "isotope_error": window.isotopes,
            "peptide_length_range": "7 40",
            "fragment_bin_tol": 1.0005 if window.ion_trap else 0.02,
            "fragment_bin_offset": 0.4 if window.ion_trap else 0.0,
            "theoretical_fragment_ions": int(window.ion_trap),
            "output_txtfile": 1,
            "output_percolatorfile": 1,
            "output_pepxmlfile": 0,
            "num_output_lines": ranks,
        }
        if window.unit == "Th":
            settings |= {"precursor_charge": "2 4", "override_charge": 1}
        text = (folder / "comet.params.new").read_text(encoding="utf-8")
        for name, value in settings.items():
            text = text.replace(re.findall(rf"(?m)^{name} =.*", text)[0], f"{name} = {value}")
        (folder / "comet.params").write_text(text, encoding="utf-8")
        for run in runs:  # Comet writes beside its input.
            (folder / run.name).symlink_to(run)
        cost = timed([binary, "-Pcomet.params", *(run.name for run in runs)], folder, threads)
        return cost, [
            Hit(
                (run.stem, int(row["scan"])),
                row["plain_peptide"],
                all(protein.startswith("DECOY_") for protein in row["protein"].split(",")),
                -float(row["e-value"]),
                row["modified_peptide"][2:-2],
            )
            for run in runs
            for row in _rows(folder / f"{run.stem}.txt", skip=1)
        ]

    def mokapot(self, comet: Outcome, folder: Path, threads: int) -> Outcome:
        """Rescore the search that `comet` made in `folder`. The cost is that of both."""
        cost, matches = self._python("mokapot", "mokapot_main.py", sorted(folder.glob("*.pin")), folder, threads)
        return Outcome.competed(comet.cost + cost, matches)

    def sage(self, runs: Sequence[Path], fasta: Path, window: Window, folder: Path, threads: int) -> Outcome:
        settings = [threads, window.precursor, window.unit, window.isotopes, int(window.ion_trap)]
        return Outcome.competed(*self._python("Sage", "sage_main.py", [*settings, fasta, *runs], folder, threads))

    def entropy_index(self, spectra: Path, index: Path) -> Cost:
        return timed([self.program("ms-entropy"), _HERE / "entropy_main.py", "index", spectra, index], index.parent, 1)

    def entropy(self, index: Path, run: Path, shift: float, folder: Path) -> Outcome:
        return Outcome.competed(
            *self._python("ms-entropy", "entropy_main.py", ["search", index, run, shift], folder, 1)
        )

    def spectrast_import(self, msp: Path) -> Cost:
        """Writes the .splib beside the MSP, with the peaks annotated, as its open search needs."""
        return timed([self.program("SpectraST"), f"-cN{msp.stem}", "-cIHCD", "-c_ANN", msp.name], msp.parent, 1)

    def spectrast(self, library: Path, run: Path, options: Sequence[str], targets: set[str], folder: Path) -> Outcome:
        """Ranked by its F value, with the library cached in memory. A sequence outside `targets` is a decoy's."""
        command = [self.program("SpectraST"), f"-sL{library}", "-sR", "-sExls", f"-sO{folder}", *options, run]
        cost = timed(command, folder, 1)
        matches = []
        for row in _rows(folder / f"{run.stem}.xls"):
            if sequence := re.sub(r"\[.*?\]|[^A-Z]", "", row["ID"] or ""):
                matches.append((scan_of(row["### Query"]), sequence, sequence not in targets, float(row["Fval"])))
        return Outcome.competed(cost, matches)

    def _python(
        self, name: str, script: str, arguments: Sequence[object], folder: Path, threads: int
    ) -> tuple[Cost, list[tuple[Scan, str, bool, float]]]:
        cost = timed([self.program(name), _HERE / script, *arguments], folder, threads)
        rows = _rows(folder / "matches.tsv")
        return cost, [(scan_of(r["title"]), r["sequence"], r["is_decoy"] == "True", float(r["score"])) for r in rows]


@contextmanager
def skipping(name: str, table: Table) -> Iterator[None]:
    """A tool that is absent or fails costs only its own row."""
    try:
        yield
    except ToolError as error:
        table.note(f"{name} is skipped: {error}")


def _rows(path: Path, skip: int = 0) -> list[dict[str, str]]:
    if not path.exists():
        raise ToolError(f"{path.name} was not written")
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()[skip:], delimiter="\t"))
