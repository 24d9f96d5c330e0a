"""What runs are searched against: a stored library, or one that `run` completes as it goes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.alignment.gradients import TimeScale
from specdb.chem.keys import KeySet
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError, input_error
from specdb.predict.interface import Predictor
from specdb.predict.models import Models
from specdb.predict.retention import RetentionModel
from specdb.search.library import Retention, Source
from specdb.search.settings import SearchSettings
from specdb.store.store import Store
from specdb.system import resources
from specdb.system.progress import log
from specdb.workflow.decoy_generator import DecoyGenerator, stand_ins, stored_sequence_keys
from specdb.workflow.digests import DIGESTED_PROTEINS, stored_digestion
from specdb.workflow.predicting import classes_of, modification_names
from specdb.workflow.proteome import Proteome
from specdb.workflow.sources import DigestSource, StoredSource, ion_keys

_SEARCHED_TABLES = ["consensus_spectra", "stored_predictions", "stored_decoys", "proteins", "models", "alignments"]
_PROTEINS = pa.schema([("accession", pa.string()), ("sequence", pa.string())])


@dataclass(frozen=True)
class _ExpectedTimes:
    model: RetentionModel
    scale: TimeScale

    def expected(self, peptides: pa.ChunkedArray, irts: NDArray) -> tuple[NDArray, NDArray]:
        shipped, tuned = self.model.shipped_and_tuned(Peptides.parse(peptides))
        return self.scale.times(np.where(np.isfinite(irts), irts, tuned)), shipped


class HybridLibrary:
    """A `SearchSpace` over a store that has its own decoys."""

    defaults: Sequence[str] = ()  # the rules of the digest that nobody has fixed, and that a run's data may change

    def __init__(self, store: Store, settings: SearchSettings, digestion: Digestion, proteins: pa.Table) -> None:
        self.store, self.settings, self.digestion = store, settings, digestion
        self.proteins = proteins  # those that matched peptides are looked up in
        self._sources: dict[str, Source] = {}
        self._retention: dict[str, Retention] = {}
        if settings.min_confidence and settings.origin != "measured":
            self._warn_of_unrated()

    @cached_property
    def described(self) -> dict[str, Any]:
        """What settings.json says of the library. `library_version` changes with its content."""
        return {"library_version": content_version(self.store)}

    @cached_property
    def built_from(self) -> set[str]:
        """The SHA-256 of each run that gave it spectra."""
        return runs_behind(self.store)

    @property
    def remedy(self) -> str:
        """The way to sound decoys."""
        return f"`specdb decoys {self.store.path}` gives each target a decoy like it."

    @property
    def remedy_for_digest(self) -> str:
        """The way to another enzyme or other fixed modifications."""
        return f"Give that to `specdb predict {self.store.path} --fasta`, or search with `specdb run`."

    @cached_property
    def digested(self) -> pa.ChunkedArray | None:
        """The sequences of the proteins whose digest is searched, if any is."""
        return self._searched_digest([digested_proteins(self.store)])

    def digested_by(self, digestion: Digestion) -> "HybridLibrary":
        """The library with other values for its `defaults`."""
        return self

    def _searched_digest(self, proteins: Sequence[pa.Table]) -> pa.ChunkedArray | None:
        sequences = _proteins(proteins)["sequence"]
        return sequences if len(sequences) and self.settings.origin != "measured" else None

    def source(self, instrument_class: str) -> Source:
        if instrument_class not in self._sources:
            self._sources[instrument_class] = self._new_source(instrument_class)
        return self._sources[instrument_class]

    def retention(self, instrument_class: str) -> Retention:
        if instrument_class not in self._retention:
            model = Models(self.store, instrument_class).retention
            self._retention[instrument_class] = _ExpectedTimes(model, TimeScale.of(self.store.snapshot))
        return self._retention[instrument_class]

    def warn_of_class(self, wanted: str) -> None:
        """Say if the library's spectra are of another kind of instrument than the run's."""
        if wanted not in (held := self._classes(wanted)):
            log.warning(
                f"The run is {wanted}, but the library holds only {' and '.join(held)} spectra, which fragment "
                f"differently. Give a FASTA to `specdb run`, or predict with --instrument-class {wanted}."
            )

    @cached_property
    def charges(self) -> list[int]:
        held = self.store.query("SELECT charge FROM consensus_spectra UNION SELECT charge FROM stored_predictions")
        return sorted({*held["charge"].to_pylist(), *self.digestion.charges})

    def _new_source(self, instrument_class: str) -> Source:
        return StoredSource(self.store.snapshot, self._nearest_class(instrument_class), self.settings)

    def _classes(self, wanted: str) -> list[str]:
        held = classes_of(self.store, "consensus_spectra")
        return held if wanted in held else sorted({*held, *classes_of(self.store, "stored_predictions")})

    def _nearest_class(self, wanted: str) -> str:
        held = self._classes(wanted)
        return wanted if wanted in held else min(held, key=lambda name: (name == "etd", name))

    def _warn_of_unrated(self) -> None:
        unrated = self.store.query("SELECT count(*) FROM stored_predictions WHERE confidence IS NULL")[0][0].as_py()
        if unrated:
            log.warning(
                f"--min-confidence leaves out {unrated:,} imported predictions, as they have no confidence. "
                "Drop the flag to search them."
            )


def stored_library(store: Store, settings: SearchSettings) -> HybridLibrary:
    """A library as it is stored, unless it is not fit to be searched."""
    store.refresh()
    store.require_finished()
    if not _spectra_of(store, settings.origin):
        what = "" if settings.origin == "hybrid" else f"{settings.origin} "
        raise input_error(store.path, f"it has no {what}spectra", fix="Import or predict some first.")
    stale, again = store.stale(), f"`specdb decoys {store.path}`"
    if "predictions" in stale:
        fix = f"Run `specdb predict {store.path}`, then {again}."
        raise input_error(store.path, "its predictions are stale: spectra have changed since", fix=fix)
    if settings.fdr_method != "standard" and ("decoys" in stale or not store.count("stored_decoys")):
        cause = (
            "its decoys are stale: spectra have come since" if stale else "it has no decoys to estimate the FDR with"
        )
        raise input_error(store.path, cause, fix=f"Run {again}.")
    return HybridLibrary(store, settings, stored_digestion(store), stored_proteins(store))


def stored_proteins(store: Store) -> pa.Table:
    return store.query("SELECT DISTINCT accession, sequence FROM proteins ORDER BY ALL").cast(_PROTEINS)


def digested_proteins(store: Store) -> pa.Table:
    return store.query(f"SELECT DISTINCT accession, sequence {DIGESTED_PROTEINS} ORDER BY ALL").cast(_PROTEINS)


def content_version(store: Store) -> str:
    """The same until a write changes what a search reads, in any container and under any name."""
    writes = "SELECT version, time, command FROM history WHERE list_has_any(tables, ?) ORDER BY ALL"
    return digest_of([store.query(writes, [_SEARCHED_TABLES]).to_pydict(), [*map(store.count, _SEARCHED_TABLES)]])


def digest_of(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:16]


def runs_behind(store: Store) -> set[str]:
    return set(store.query("SELECT sha256 FROM sources WHERE kind = 'run'")[0].to_pylist())


def _spectra_of(store: Store, origin: str) -> int:
    measured, predicted = store.count("consensus_spectra"), store.count("stored_predictions")
    return measured * (origin != "predicted") + predicted * (origin != "measured")


@dataclass(frozen=True)
class Ingredients:
    """What `run` was given, read and brought together."""

    store: Store  # the spectra
    models: Mapping[str, tuple[Store, str]]  # for each `model` of our own predictions: its library, and its name there
    digested: Sequence[pa.Table]  # proteins whose digest is to be added
    predicted: Sequence[pa.Table]  # proteins that the store has the predictions of
    known: Sequence[pa.Table]  # all of the libraries' proteins, also those that their spectra were only mapped to
    digestion: Digestion
    built_from: set[str]
    version: str


class OnDemandLibrary(HybridLibrary):
    """Stored spectra and a digest. Decoys and predictions are made only where some query needs them."""

    def __init__(
        self, given: Ingredients, settings: SearchSettings, recipe: Mapping[str, Any], defaults: Sequence[str] = ()
    ) -> None:
        """`recipe` has the `model`, the `decoy_method`, the `decoy_tag` and the `seed`."""
        self._predicts = bool(given.digested) and settings.origin != "measured"
        if not (self._predicts or _spectra_of(given.store, settings.origin)):
            origin = settings.origin
            raise SpecdbError(f"there is nothing to search with --origin {origin}. Give a --library or a --fasta.")
        super().__init__(given.store, settings, given.digestion, _proteins([*given.digested, *given.known]))
        self._given, self._recipe, self.defaults = given, recipe, defaults
        self._variant: OnDemandLibrary | None = None
        self.described, self.built_from = {**recipe, "library_version": given.version}, given.built_from

    @property
    def remedy(self) -> str:
        if self._recipe["decoy_method"] == "protein-reverse":
            return "--decoy-method shuffle gives each target a decoy like it."
        return "Check that the FASTA and the library hold real peptides, and no decoys or very short ones."

    @property
    def remedy_for_digest(self) -> str:
        return "Give that to search with it."

    @cached_property
    def digested(self) -> pa.ChunkedArray | None:
        return self._searched_digest([*self._given.digested, *self._given.predicted])

    def digested_by(self, digestion: Digestion) -> "OnDemandLibrary":
        """The latest is kept, since the runs of a search mostly agree, and only that, since a digest is large."""
        if digestion == self.digestion:
            return self
        if self._variant is None or self._variant.digestion != digestion:
            given = replace(self._given, digestion=digestion)
            self._variant = OnDemandLibrary(given, self.settings, self._recipe, self.defaults)
        return self._variant

    def warn_of_class(self, wanted: str) -> None:
        if not self._predicts:
            super().warn_of_class(wanted)
        elif (held := self._classes(wanted)) and wanted not in held:
            log.warning(
                f"The run is {wanted}, but the library holds only {' and '.join(held)} spectra. "
                "They fragment differently, and are not used. Give a library of the run's class."
            )

    @cached_property
    def _proteome(self) -> Proteome | None:
        return Proteome.of([_proteins(self._given.digested)], self.digestion) if self._given.digested else None

    @cached_property
    def _generator(self) -> DecoyGenerator:
        digested = self._proteome.keys if self._proteome else np.zeros(0, np.uint64)
        taken = KeySet(np.concatenate([stored_sequence_keys(self.store.snapshot), digested]))
        method, seed = self._recipe["decoy_method"], self._recipe["seed"]
        imitated = {} if self.settings.origin == "measured" else stand_ins(self.store.snapshot, seed)
        return DecoyGenerator(taken, method, seed, imitated)

    def _new_source(self, instrument_class: str) -> Source:
        snapshot, settings = self.store.snapshot, self.settings
        if not self._predicts:
            instrument_class = self._nearest_class(instrument_class)
        # Training takes one thread, so the digest has another meanwhile.
        generator, trained = resources.side_by_side(lambda: self._generator, lambda: self._trained(instrument_class))
        restored = self._restored(instrument_class)
        stored = StoredSource(snapshot, instrument_class, settings, generator, restored)
        if not (trained or (restored and generator.reverses_proteins)):
            return stored
        tables = ["stored_predictions", *(["consensus_spectra"] if settings.origin == "hybrid" else [])]
        searched = _proteins([*self._given.digested, *self._given.predicted])["sequence"]
        predictor = trained or restored[max(restored)]
        if trained and restored and generator.reverses_proteins:
            # One model predicts all the reversed proteins, so it must be one that made the stored targets.
            predictor = restored[max(restored)]
            log.info("With reversed proteins as decoys, the model of the stored predictions predicts the FASTA too.")
        return DigestSource(
            stored,
            self._proteome if trained else None,
            Proteome(searched, self.digestion).reversed() if generator.reverses_proteins else None,
            predictor,
            generator,
            ion_keys(snapshot, tables, instrument_class),
            settings.min_confidence,
        )

    def _trained(self, instrument_class: str) -> Predictor | None:
        if not self._predicts:
            return None
        models = Models(self.store, instrument_class, self._recipe["seed"])
        name, predictor = models.predictor(self._recipe["model"])
        models.warn_of_limits(name, modification_names(self.digestion))
        return predictor

    def _restored(self, instrument_class: str) -> dict[str, Predictor]:
        """The models that made the stored predictions, which must make their decoys too."""
        if not self._given.models or self.settings.origin == "measured":
            return {}
        used = "SELECT DISTINCT model FROM stored_predictions WHERE mz IS NULL AND instrument_class = ?"
        labels = self.store.query(used, [instrument_class])[0].to_pylist()
        makers = {label: self._given.models[label] for label in labels}
        return {label: Models(store, instrument_class).stored(name) for label, (store, name) in makers.items()}


def _proteins(tables: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables([_PROTEINS.empty_table(), *(table.select(_PROTEINS.names) for table in tables)])
