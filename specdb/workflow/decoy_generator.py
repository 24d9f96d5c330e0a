"""Decoys for library rows. `specdb decoys` stores them, and `specdb run` makes the same ones as it goes."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays.tables import with_columns
from specdb.chem.keys import KeySet, sequence_keys
from specdb.decoys.reposition import reposition
from specdb.decoys.sequences import permute
from specdb.search.library import Entries
from specdb.spectra.peaks import Spectra
from specdb.store.snapshot import Snapshot


def stored_sequence_keys(snapshot: Snapshot) -> NDArray[np.uint64]:
    """Every target sequence that a library knows: measured, predicted or only digested."""
    keys = [np.zeros(0, np.uint64)]
    for table in ("consensus_spectra", "stored_predictions", "peptides"):
        keys += [sequence_keys(batch["sequence"]) for batch in snapshot.scan(table, ["sequence"])]
    ordered = np.sort(np.concatenate(keys))
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


@dataclass(frozen=True)
class DecoyGenerator:
    taken: KeySet  # the sequences that no decoy may have
    method: str
    seed: int

    @property
    def reverses_proteins(self) -> bool:
        """Whether our own predictions get their decoys from reversed proteins, and not one each."""
        return self.method == "protein-reverse"

    def decoys(self, targets: Entries, instrument_class: str) -> Entries:
        """A decoy for each row that can have one. Rows with peaks have them moved; others are still to be predicted."""
        peptides, found = permute(targets.peptides, self.taken, reverse=self.method != "shuffle", seed=self.seed)
        columns = {"peptide": peptides.proforma(), "is_decoy": pa.repeat(True, len(targets))}
        if targets.has_peaks:
            spectra = Spectra.of(targets.table)
            peaks = spectra.mz, spectra.intensity, spectra.offsets
            moved = reposition(targets.peptides, peptides, targets.charges, *peaks, instrument_class)
            columns["mz"], columns["intensity"] = Spectra(*moved, spectra.offsets).columns()
        table = with_columns(targets.table, target=targets.table["peptide"], **columns)
        return Entries(table, peptides) if found.all() else Entries(table.filter(found), peptides.take(found))
