"""The simulated libraries and runs of the speed benchmark. Each is made when first needed, and kept."""

import pickle
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from simulated_runs import Run, draw_ions, library_rows

import specdb
from peers import tools
from peers.inputs import plain_fasta
from peers.outcomes import FDRS, Outcome
from specdb.chem.peptides import Peptides
from specdb.spectra.peaks import Spectra
from specdb.workflow.proteome import Precursors

T = TypeVar("T")

THIN = 50  # the open search's peptides come from the first fiftieth of the library, which is a library too


@dataclass(frozen=True)
class Queries:
    run: Run
    sequences: np.ndarray  # the truth, with L for I

    def right(self, outcome: Outcome) -> str:
        counts = (
            sum(found == self.sequences[scan - 1] for (_, scan), found in outcome.accepted[fdr].items()) for fdr in FDRS
        )
        return ", ".join(f"{count:,}" for count in counts)


@dataclass(frozen=True)
class Workload:
    data: Path
    folder: Path
    scale: float

    def sized(self, count: int) -> int:
        return max(round(count * self.scale), 1)

    def kept(self, name: str, make: Callable[[], T]) -> T:
        """What `make` gave, now or on an earlier call with this folder."""
        path = self.folder / f"{name}.pickle"
        if not path.exists():
            path.with_suffix(".part").write_bytes(pickle.dumps(make()))
            path.with_suffix(".part").replace(path)
        return pickle.loads(path.read_bytes())

    @cached_property
    def fasta(self) -> Path:
        return plain_fasta(self.data / "fasta/human.fasta.gz", self.folder / "human.fasta", self.scale)

    @cached_property
    def targets(self) -> pa.Table:
        """The library's spectra, in random order."""

        def make() -> pa.Table:
            rng = np.random.default_rng(0)
            ions = draw_ions(self.fasta, self.sized(500_000), rng)
            pieces = np.array_split(np.arange(len(ions)), len(ions) // 50_000 + 1)
            rows = pa.concat_tables(library_rows(ions.take(piece), rng) for piece in pieces)
            return rows.take(rng.permutation(len(rows)))

        return self.kept("targets", make)

    @cached_property
    def target_sequences(self) -> set[str]:
        return set(Precursors.of(self.targets).peptides.sequences().to_pylist())

    @cached_property
    def queries(self) -> Queries:
        return self.kept("queries", lambda: self._simulate(self.sized(100_000), len(self.targets), modified=0))

    def open_queries(self, count: int) -> Queries:
        return self.kept(f"open-{count}", lambda: self._simulate(count, len(self.targets) // THIN, modified=0.5))

    def study(self, runs: int, spectra: int) -> list[Path]:
        """MGF files of different spectra."""
        paths = [self.folder / f"study-{spectra}-{number:03}.mgf" for number in range(runs)]
        for seed, path in enumerate(paths, 100):
            self.kept(path.name, partial(self._write_run, path, spectra, seed))
        return paths

    def _write_run(self, path: Path, spectra: int, seed: int) -> None:
        self._simulate(spectra, len(self.targets), modified=0, seed=seed).run.write_mgf(path)

    def _simulate(self, count: int, among: int, modified: float, seed: int = 1) -> Queries:
        """Seven tenths are of the library's first `among` ions, and the rest of yeast.

        The share `modified` of the former gains a phosphate on its first serine, if it has one.
        """
        rng = np.random.default_rng(seed)
        absent = draw_ions(self.data / "fasta/yeast.fasta.gz", count * 3 // 10, rng)
        present = Precursors.of(self.targets.take(rng.integers(among, size=count - len(absent))))
        changed = pc.replace_substring(present.proforma, "S", "S[Phospho]", max_replacements=1)
        texts = pc.if_else(rng.random(len(present)) < modified, changed, present.proforma)
        peptides = Peptides.parse(pa.concat_arrays([texts, absent.proforma]))
        truth = Precursors(peptides, np.concatenate([present.charges, absent.charges])).take(rng.permutation(count))
        sequences = pc.replace_substring(truth.peptides.sequences(), "I", "L").to_numpy(zero_copy_only=False)
        return Queries(Run.of(truth, absent, rng), sequences)

    def mgf(self, name: str, queries: Queries, rows: np.ndarray | None = None) -> Path:
        """A subset keeps the scan numbers of the whole."""
        path, rows = self.folder / f"{name}.mgf", np.arange(len(queries.sequences)) if rows is None else rows
        self.kept(path.name, lambda: queries.run.take(rows).write_mgf(path, rows + 1))
        return path

    def library(self, divisor: int = 1) -> Path:
        """The first 1 / `divisor` of the targets and their decoys, stored by specdb."""
        path = self.folder / f"library-{divisor}"

        def make() -> None:
            shutil.rmtree(path, ignore_errors=True)
            pq.write_table(self.targets.slice(0, len(self.targets) // divisor), source := self.folder / "rows.parquet")
            tools.specdb(["import", path, source], self.folder, 2)
            tools.specdb(["decoys", path], self.folder, 2)
            source.unlink()

        self.kept(path.name, make)
        return path

    def msp(self, name: str, library: Path, where: str = "true") -> tuple[Path, int]:
        """Stored targets and their decoys for SpectraST, and how many they are."""
        path = self.folder / f"{name}.msp"
        with specdb.open(library) as opened:
            return path, opened.export(path, where=where, decoys=True, force=True)

    def arrays(self, library: Path) -> Path:
        """Stored targets and their decoys for ms-entropy."""
        with specdb.open(library) as opened:
            rows = opened.sql(
                "SELECT sequence, charge, precursor_mz, is_decoy, mz, intensity FROM hybrid_library"
            ).arrow()
        spectra, path = Spectra.of(rows), self.folder / "spectra.npz"
        columns = {name: rows[name].to_numpy() for name in ("charge", "precursor_mz", "is_decoy")}
        peaks, sequences = np.column_stack([spectra.mz, spectra.intensity]), rows["sequence"].to_numpy().astype("S")
        np.savez(path, peaks=peaks, offsets=spectra.offsets, sequence=sequences, **columns)
        return path


def stored(library: Path) -> int:
    """How many spectra a search of it sees, decoys included."""
    with specdb.open(library) as opened:
        return opened.sql("SELECT count(*) AS spectra FROM hybrid_library").arrow()["spectra"][0].as_py()
