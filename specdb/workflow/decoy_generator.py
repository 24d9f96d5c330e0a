"""Decoys for library rows. `specdb decoys` stores them, and `specdb run` makes the same ones as it goes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.arrays.tables import with_columns
from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.peptides import Peptides
from specdb.decoys.imitation import Repertoire, imitate
from specdb.decoys.reposition import explain, reposition
from specdb.decoys.sequences import permute
from specdb.predict.best import FragmentNet
from specdb.predict.best.tuning import fine_tune, fitting_energy
from specdb.predict.interface import Measured
from specdb.search.library import Entries, take
from specdb.spectra.peaks import Spectra
from specdb.store.imported import IMPORTED
from specdb.store.snapshot import Snapshot
from specdb.system import progress

# The same rows in any container. They are chosen before their peaks are read.
_OF_SOURCE = (
    f"FROM stored_predictions WHERE instrument_class = $1 AND coalesce(source_id, '') = $2 AND model = '{IMPORTED}'"
)
_SAMPLE = f"""SELECT {", ".join(Measured.COLUMNS)} {_OF_SOURCE}
    AND peptide IN (SELECT peptide {_OF_SOURCE} ORDER BY md5(peptide) LIMIT 4000) ORDER BY peptide, charge"""


def stored_sequence_keys(snapshot: Snapshot) -> NDArray[np.uint64]:
    """Every target sequence that a library knows: measured, predicted or only digested."""
    keys = [np.zeros(0, np.uint64)]
    for table in ("consensus_spectra", "stored_predictions", "peptides"):
        keys += [sequence_keys(batch["sequence"]) for batch in snapshot.scan(table, ["sequence"])]
    ordered = np.sort(np.concatenate(keys))
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


@dataclass(frozen=True)
class StandIn:
    """Our default model, fine-tuned on the predictions of one imported file, in place of the tool that made them."""

    model: FragmentNet
    repertoire: Repertoire

    @classmethod
    def of(cls, snapshot: Snapshot, instrument_class: str, source_id: str, seed: int) -> "StandIn":
        rows = snapshot.query(_SAMPLE, [instrument_class, source_id]).combine_chunks()
        sample, start = Measured(rows, instrument_class), FragmentNet.shipped(instrument_class)
        mz, intensity, offsets = sample.peaks
        codes, _ = explain(sample.peptides, sample.charges, mz, intensity, offsets, instrument_class)
        start = start.at_energy(fitting_energy(start.state, sample) or start.state.energy)
        tuned = fine_tune(start.state, sample, seed)
        return cls(FragmentNet(tuned or start.state), Repertoire.of(codes, mz, sample.charges, offsets))

    def peaks(self, targets: Entries, decoys: Peptides, instrument_class: str) -> tuple[NDArray, NDArray]:
        spectra, predicted = Spectra.of(targets.table), self.model.predict(decoys, targets.charges).spectra
        peaks = spectra.mz, spectra.intensity, spectra.offsets
        codes, _ = explain(targets.peptides, targets.charges, *peaks, instrument_class)
        return imitate(decoys, predicted, self.repertoire.holds(predicted, targets.charges), codes, *peaks)


def stand_ins(snapshot: Snapshot, seed: int) -> dict[tuple[str, str], StandIn]:
    """By instrument class and source, for a library's imported predictions."""
    if not snapshot.count("stored_predictions"):
        return {}
    sql = (
        f"SELECT DISTINCT instrument_class, coalesce(source_id, '') FROM stored_predictions WHERE model = '{IMPORTED}'"
    )
    keys = list(zip(*(column.to_pylist() for column in snapshot.query(sql).columns), strict=True))
    with progress.task("Learning from the imported predictions"):
        return {(name, source): StandIn.of(snapshot, name, source, seed) for name, source in keys}


@dataclass(frozen=True)
class DecoyGenerator:
    taken: KeySet  # the sequences that no decoy may have
    method: str
    seed: int
    stand_ins: Mapping[tuple[str, str], StandIn]

    @property
    def reverses_proteins(self) -> bool:
        """Whether our own predictions get their decoys from reversed proteins, and not one each."""
        return self.method == "protein-reverse"

    def decoys(self, targets: Entries, instrument_class: str) -> Entries:
        """A decoy for each row that can have one. Those of our own predictions are still to be predicted."""
        peptides, found = permute(targets.peptides, self.taken, reverse=self.method != "shuffle", seed=self.seed)
        marks = {"peptide": peptides.proforma(), "target": targets.table["peptide"], "is_decoy": np.ones_like(found)}
        table = with_columns(targets.table, **marks)
        if targets.has_peaks:
            mz, intensity = self._spectra(targets, peptides, instrument_class).columns()
            table = with_columns(table, mz=mz, intensity=intensity)
        return Entries(table, peptides) if found.all() else Entries(table.filter(found), peptides.take(found))

    def _spectra(self, targets: Entries, decoys: Peptides, instrument_class: str) -> Spectra:
        spectra = Spectra.of(targets.table)
        if targets.table["model"][0].as_py() != IMPORTED:
            peaks = spectra.mz, spectra.intensity, spectra.offsets
            moved = reposition(targets.peptides, decoys, targets.charges, *peaks, instrument_class)
            return Spectra(*moved, spectra.offsets)
        mz, intensity = np.empty((2, len(spectra.mz)), np.float32)
        sources = ragged.whole(targets.table["source_id"].fill_null("")).dictionary_encode()
        for rows in rows_by_label(sources.indices.to_numpy()):
            stand_in = self.stand_ins[instrument_class, sources[rows[0]].as_py()]
            own, at = (
                Entries(take(targets.table, rows), targets.peptides.take(rows)),
                ragged.gather(spectra.offsets, rows)[0],
            )
            mz[at], intensity[at] = stand_in.peaks(own, decoys.take(rows), instrument_class)
        return Spectra(mz, intensity, spectra.offsets)
