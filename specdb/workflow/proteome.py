"""FASTA files as proteins, and as the peptide ions that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.digest import Digest, digest
from specdb.chem.forms import Forms
from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.masses import mass_of, mz_of
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError
from specdb.formats.decoy_entries import read_targets
from specdb.system import progress

_SLACK = 1e-5  # Da. A form's mass is summed in another order than a peptide's, so their last digits may differ.


def read_proteins(path: Path, decoy_tag: str | None = None, *, entrapment: bool = False) -> pa.Table:
    """A file's target proteins. `decoy_tag` names the mark of its decoys, or is "none" if it has none.

    `entrapment` proteins are often shuffled on purpose, so there a shuffled entry is no decoy.
    """
    return read_targets([path], decoy_tag, keep_shuffled=entrapment)[path]


def read_all_proteins(paths: Sequence[Path], decoy_tag: str | None = None) -> dict[Path, pa.Table]:
    """The target proteins of each file. A decoy is also found where its target is in another of the files."""
    return read_targets(paths, decoy_tag) if paths else {}


@dataclass(frozen=True, eq=False)
class Proteome:
    sequences: pa.ChunkedArray
    digestion: Digestion

    @classmethod
    def of(cls, proteins: Sequence[pa.Table], digestion: Digestion) -> "Proteome":
        """Digested, with a word on what came of it."""
        proteome = cls(pa.concat_tables(proteins)["sequence"], digestion)
        for line in digestion.describe():
            progress.log.info(line)
        with progress.task("Digesting"):
            cut, forms = proteome.digest, proteome.forms
        if not len(forms):
            raise SpecdbError("the proteins give no peptide within the limits. Check --enzyme and the lengths.")
        left_out = f"; left out {cut.ambiguous:,} with an ambiguous residue such as X" if cut.ambiguous else ""
        counts = f"{len(cut.sequences):,} peptides in {len(forms):,} modified forms"
        progress.log.info(f"Digested {len(proteome.sequences):,} proteins: {counts}{left_out}.")
        return proteome

    @cached_property
    def digest(self) -> Digest:
        return digest(self.sequences, self.digestion)

    @cached_property
    def forms(self) -> Forms:
        return Forms(self.digest, self.digestion)

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        return sequence_keys(self.digest.sequences)

    def reversed(self) -> "Proteome":
        return Proteome(pc.utf8_reverse(self.sequences), self.digestion)

    def slices(self, charge: int, low: NDArray, high: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The slices of the forms that hold each range of m/z, and perhaps a form just outside it."""
        masses = self.forms.masses
        firsts = np.searchsorted(masses, mass_of(low, charge) - _SLACK)
        return firsts, np.maximum(firsts, np.searchsorted(masses, mass_of(high, charge) + _SLACK))


@dataclass(frozen=True, eq=False)
class Precursors:
    """Peptides, each at one charge."""

    peptides: Peptides
    charges: NDArray[np.int64]

    @classmethod
    def at(cls, peptides: Peptides, charge: int) -> "Precursors":
        return cls(peptides, np.full(len(peptides), charge, np.int64))

    @classmethod
    def of(cls, rows: pa.Table | pa.RecordBatch, column: str = "peptide") -> "Precursors":
        return cls(Peptides.parse(rows[column]), ragged.numbers(rows["charge"], np.int64))

    def __len__(self) -> int:
        return len(self.charges)

    @cached_property
    def proforma(self) -> pa.StringArray:
        return self.peptides.proforma()

    @cached_property
    def mz(self) -> NDArray[np.float64]:
        return mz_of(self.peptides.masses, self.charges)

    def take(self, rows: NDArray) -> "Precursors":
        if rows.dtype == bool and rows.all():
            return self
        return Precursors(self.peptides.take(rows), self.charges[rows])

    def outside(self, sequences: KeySet) -> "Precursors":
        return self.take(~sequences.holds(sequence_keys(self.peptides.sequences())))
