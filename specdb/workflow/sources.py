"""The hybrid library as a search reads it: from a store, or from a digest that is predicted only where needed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.fragments import ion_mz
from specdb.chem.keys import KeySet, text_keys
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import LEVEL_INTENSITIES
from specdb.predict.interface import Predictor
from specdb.search.library import ENTRIES, Entries, by_label, entry_table, take
from specdb.search.settings import SearchSettings
from specdb.search.windows import Windows, covered
from specdb.spectra.peaks import Spectra
from specdb.store import schema
from specdb.store.engine import damaged
from specdb.store.segments import Segment
from specdb.store.snapshot import Snapshot
from specdb.workflow.decoy_generator import DecoyGenerator
from specdb.workflow.proteome import Precursors, Proteome

_BATCH = 16384
_STORED_AS = {"precursor_mz": "calculated_mz"}


def ion_keys(snapshot: Snapshot, tables: Sequence[str], instrument_class: str) -> KeySet:
    """The (peptide, charge) of each row of one class."""
    keys = [np.zeros(0, np.uint64)]
    for table in tables:
        for batch in snapshot.scan(table, ["peptide", "charge", "instrument_class"]):
            own = ragged.numbers(pc.equal(batch["instrument_class"], instrument_class), bool)
            keys.append(text_keys(batch["peptide"], batch["charge"].to_numpy())[own])
    return KeySet(np.concatenate(keys))


class StoredSource:
    """The rows of `hybrid(min_confidence)`.

    With a `generator`, decoys are made on the way, not read. Those of our own predictions then come from `predictors`,
    by the row's `model`.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        instrument_class: str,
        settings: SearchSettings,
        generator: DecoyGenerator | None = None,
        predictors: Mapping[str, Predictor] | None = None,
    ) -> None:
        self.instrument_class = instrument_class
        self._snapshot, self._settings, self._generator = snapshot, settings, generator
        self._predictors = predictors or {}
        hides = settings.origin == "hybrid" and snapshot.count("stored_predictions")
        self._measured = ion_keys(snapshot, ["consensus_spectra"], instrument_class) if hides else None

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the same segments, which stay on disk while this process holds their snapshot."""
        snapshot = self._snapshot
        parts = {
            name: [replace(part, path=part.path.absolute()) for part in held if isinstance(part, Segment)]
            for name, held in snapshot.parts.items()
        }
        return self.__dict__ | {"_snapshot": (snapshot.path, parts)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        path, parts = state["_snapshot"]
        self.__dict__ = state | {"_snapshot": Snapshot(path, schema.current(), parts)}

    def entries(self, windows: Windows) -> Iterator[Entries]:
        for table in ("consensus_spectra", "stored_predictions", "stored_decoys")[: 2 if self._generator else 3]:
            stored = self._snapshot.schema.tables[table].names
            columns = [name for name in (*ENTRIES.names, *_STORED_AS, "instrument_class", "origin") if name in stored]
            for batch in _pooled(self._snapshot.scan(table, columns, windows.span)):
                for rows in self._alike(table, batch, windows):
                    yield rows
                    if self._generator and (rows.has_peaks or not self._generator.reverses_proteins):
                        yield self._generator.decoys(_without_ions(rows), self.instrument_class)

    def predicted(self, rows: pa.Table) -> pa.Table:
        models = pa.array(list(self._predictors), pa.string())
        model = pc.if_else(rows["ions"].is_null(), pc.index_in(rows["model"], models), -1).fill_null(-1).to_numpy()
        predictors = list(self._predictors.values())
        return by_label(rows, model, lambda i, part: self._decoded(part) if i < 0 else _predicted(predictors[i], part))

    def _decoded(self, rows: pa.Table) -> pa.Table:
        codes, offsets = ragged.flatten(rows["ions"], np.uint16)
        mz = ion_mz(Peptides.parse(rows["peptide"]), codes, offsets)
        if np.isnan(mz).any():
            raise damaged(self._snapshot.path, "a prediction has an ion that its peptide cannot give")
        intensity = LEVEL_INTENSITIES.take(ragged.flatten(rows["levels"], np.uint8)[0])
        return _with_spectra(rows, Spectra(mz.astype(np.float32), intensity, offsets))

    def confidences(self, rows: pa.Table) -> NDArray[np.float32]:
        return ragged.numbers(rows["confidence"], np.float32)

    def _alike(self, table: str, batch: pa.RecordBatch, windows: Windows) -> Iterator[Entries]:
        """The batch's rows that are wanted, in one piece for each origin and way of storing peaks."""
        size, columns = len(batch), {_STORED_AS.get(name, name): batch[name] for name in batch.column_names}
        charges = batch["charge"].to_numpy()
        reached = windows.reached(charges, batch["precursor_mz"].to_numpy())
        if not len(reached):
            return
        is_decoy = table == "stored_decoys"
        measured = (
            ragged.numbers(pc.equal(batch["origin"], "measured"), bool)
            if is_decoy
            else np.full(size, table == "consensus_spectra")
        )
        target = pc.coalesce(batch["target"], batch["peptide"]) if is_decoy else batch["peptide"]
        columns |= {"is_measured": measured, "is_decoy": is_decoy, "target": target}
        rows = entry_table(size, **{"confidence": 1.0} | columns)
        wanted = ragged.numbers(pc.equal(batch["instrument_class"], self.instrument_class), bool)
        trusted = np.nan_to_num(ragged.numbers(rows["confidence"], np.float32)) >= np.float32(
            self._settings.min_confidence
        )
        predicted = wanted & ~measured & trusted & (self._settings.origin != "measured")
        if self._measured and predicted.any():
            predicted &= ~self._measured.holds(text_keys(target, charges))
        compact = ragged.numbers(batch["mz"].is_null(), bool)
        for alike in (
            wanted & measured & (self._settings.origin != "predicted"),
            predicted & compact,
            predicted & ~compact,
        ):
            if len(chosen := reached[alike[reached]]):
                yield Entries(take(rows, chosen))


@dataclass(frozen=True)
class DigestSource:
    """What `predict` and `decoys` would add to a library, without storing it."""

    stored: StoredSource
    proteome: Proteome | None
    decoy_proteome: Proteome | None  # reversed proteins, where the decoys come from those
    predictor: Predictor
    generator: DecoyGenerator
    known: KeySet  # the ions that the library has a spectrum of
    min_confidence: float

    @property
    def instrument_class(self) -> str:
        return self.stored.instrument_class

    def entries(self, windows: Windows) -> Iterator[Entries]:
        yield from self.stored.entries(windows)
        for ions in _within(self.proteome, windows) if self.proteome else ():
            targets = self._rows(ions.take(~self.known.holds(text_keys(ions.proforma, ions.charges))), is_decoy=False)
            yield targets
            if not self.decoy_proteome and len(targets):
                yield self.generator.decoys(targets, self.instrument_class)
        for ions in _within(self.decoy_proteome, windows) if self.decoy_proteome else ():
            yield self._rows(ions.outside(self.generator.taken), is_decoy=True)

    def predicted(self, rows: pa.Table) -> pa.Table:
        is_stored = ragged.numbers(rows["model"].is_valid(), bool)
        return by_label(
            rows,
            is_stored,
            lambda stored, part: self.stored.predicted(part) if stored else _predicted(self.predictor, part),
        )

    def confidences(self, rows: pa.Table) -> NDArray[np.float32]:
        confidence = self.stored.confidences(rows).copy()
        # An imported prediction has no confidence, and is known; nor has a decoy of ours until its target is predicted.
        lacking = np.isnan(confidence) & ~self.known.holds(text_keys(rows["target"], rows["charge"].to_numpy()))
        if lacking.any():
            ions = Precursors.of(rows.filter(lacking), "target")
            confidence[lacking] = self.predictor.predict(ions.peptides, ions.charges).confidence
        return confidence

    def _rows(self, ions: Precursors, *, is_decoy: bool) -> Entries:
        if self.min_confidence and len(ions):
            ions = ions.take(
                self.predictor.predict(ions.peptides, ions.charges).confidence >= np.float32(self.min_confidence)
            )
        columns = {"peptide": ions.proforma, "target": ions.proforma, "charge": ions.charges, "calculated_mz": ions.mz}
        rows = entry_table(len(ions), is_measured=False, is_decoy=is_decoy, **columns)
        if (np.diff(ions.mz) >= 0).all():
            return Entries(rows, ions.peptides)
        order = np.argsort(ions.mz, kind="stable")
        return Entries(rows.take(order), ions.peptides.take(order))


def _predicted(predictor: Predictor, rows: pa.Table) -> pa.Table:
    """A decoy that mirrors a target keeps the target's confidence."""
    ions = Precursors.of(rows)
    prediction = predictor.predict(ions.peptides, ions.charges)
    spectra, own = prediction.spectra, pc.equal(rows["peptide"], rows["target"])
    confidence = pc.if_else(own, pa.array(prediction.confidence, pa.float32()), rows["confidence"])
    return _with_spectra(
        with_columns(rows, confidence=confidence), Spectra(spectra.mz, spectra.intensity, spectra.offsets)
    )


def _without_ions(rows: Entries) -> Entries:
    """A prediction's stored ions are not its decoy's."""
    nulls = {name: pa.nulls(len(rows), ENTRIES.field(name).type) for name in ("ions", "levels")}
    return Entries(with_columns(rows.table, **nulls), rows.peptides)


def _pooled(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Segments may overlap in m/z, and each batch costs the scorer a visit to every query that it touches."""
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= 2 * _BATCH:
            yield pa.concat_batches(held)
            held.clear()
    if held:
        yield pa.concat_batches(held)


def _within(proteome: Proteome, windows: Windows) -> Iterator[Precursors]:
    for charge in np.intersect1d(windows.charge, windows.digest_charges or windows.charge).tolist():
        own = windows.charge == charge
        forms = covered(*proteome.slices(charge, windows.low[own], windows.high[own]))
        for start in range(0, len(forms), _BATCH):
            yield Precursors.at(proteome.forms.take(forms[start : start + _BATCH]), charge)


def _with_spectra(rows: pa.Table, spectra: Spectra) -> pa.Table:
    mz, intensity = spectra.columns()
    return with_columns(rows, mz=mz, intensity=intensity)
