"""What runs are searched against: a stored library, or one that `run` makes as it goes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.chem.keys import KeySet
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError, input_error
from specdb.predict.interface import Predictor
from specdb.predict.models import Models
from specdb.search.library import Retention, Source
from specdb.search.settings import SearchSettings
from specdb.store.measured import add_measured
from specdb.store.store import Store
from specdb.system import resources
from specdb.system.progress import log
from specdb.workflow.decoy_generator import DecoyGenerator, stored_sequence_keys
from specdb.workflow.predicting import classes_of, stored_digestion
from specdb.workflow.proteome import Proteome
from specdb.workflow.sources import DigestSource, StoredSource, ion_keys

_PROTEINS = pa.schema([("accession", pa.string()), ("description", pa.string()), ("sequence", pa.string())])


class HybridLibrary:
    """A `SearchSpace` over a store. `proteins` are those that matched peptides are looked up in."""

    def __init__(self, store: Store, settings: SearchSettings, digestion: Digestion, proteins: pa.Table) -> None:
        self.store, self.settings, self.digestion, self.proteins = store, settings, digestion, proteins
        self._sources: dict[str, Source] = {}
        self._retention: dict[str, Retention] = {}
        if settings.min_confidence and settings.origin != "measured":
            self._warn_of_unrated()

    def source(self, instrument_class: str) -> Source:
        if instrument_class not in self._sources:
            self._sources[instrument_class] = self._new_source(instrument_class)
        return self._sources[instrument_class]

    def retention(self, instrument_class: str) -> Retention:
        if instrument_class not in self._retention:
            self._retention[instrument_class] = Models(self.store, instrument_class).retention
        return self._retention[instrument_class]

    def warn_of_class(self, wanted: str) -> None:
        """Say if the library's spectra are of another kind of instrument than the run's."""
        if wanted not in (held := self._classes(wanted)):
            log.warning(
                f"The run is {wanted}, but the library holds only {' and '.join(held)} spectra, which fragment "
                f"differently. Give a FASTA to `specdb run`, or predict with --instrument-class {wanted}."
            )

    def _new_source(self, instrument_class: str) -> Source:
        return StoredSource(self.store.snapshot, self._nearest_class(instrument_class), self.settings)

    def _classes(self, wanted: str) -> list[str]:
        held = classes_of(self.store, "consensus_spectra")
        return held if wanted in held else sorted({*held, *classes_of(self.store, "stored_predictions")})

    def _nearest_class(self, wanted: str) -> str:
        held = self._classes(wanted)
        return wanted if wanted in held else min(held, key=lambda name: (name == "etd", name))

    def _warn_of_unrated(self) -> None:
        if unrated := self.store.query("SELECT count(*) FROM stored_predictions WHERE confidence IS NULL")[0][
            0
        ].as_py():
            log.warning(
                f"--min-confidence leaves out {unrated:,} imported predictions, as they have no confidence. "
                "Drop the flag to search them."
            )


def stored_library(store: Store, settings: SearchSettings) -> HybridLibrary:
    """A library with its own decoys, unless it is not fit to be searched."""
    store.refresh()
    tables = {"measured": "consensus_spectra", "predicted": "stored_predictions"}
    if not any(store.count(table) for origin, table in tables.items() if settings.origin in (origin, "hybrid")):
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
    proteins = store.query("SELECT DISTINCT accession, sequence FROM proteins")
    return HybridLibrary(store, settings, stored_digestion(store), proteins)


@dataclass(frozen=True)
class Recipe:
    """How `run` makes its hybrid library."""

    digestion: Digestion
    model: str
    decoy_method: str
    seed: int


def copy_spectra(store: Store, path: Path) -> list[pa.Table]:
    """Take another library's measured and imported spectra, and return the proteins that it has predicted from."""
    other = Store.open(path)
    try:
        with store.write("merge", {}) as tx:
            add_measured(tx, other.scan("consensus_spectra"))
            tx.append("stored_predictions", other.batches("FROM stored_predictions WHERE mz IS NOT NULL"))
        proteins = other.query("SELECT DISTINCT accession, description, sequence FROM proteins ORDER BY ALL")
        return [proteins.cast(_PROTEINS)] if len(proteins) else []
    finally:
        other.close()


class OnDemandLibrary(HybridLibrary):
    """Stored spectra and a digest, with decoys and predictions that are made only where some query needs them."""

    def __init__(self, store: Store, settings: SearchSettings, proteins: Sequence[pa.Table], recipe: Recipe) -> None:
        stored = store.count("consensus_spectra") * (settings.origin != "predicted")
        stored += store.count("stored_predictions") * (settings.origin != "measured")
        self._predicts = bool(proteins) and settings.origin != "measured"
        if not (stored or self._predicts):
            origin = settings.origin
            raise SpecdbError(f"there is nothing to search with --origin {origin}. Give a --library or a --fasta.")
        super().__init__(store, settings, recipe.digestion, pa.concat_tables([_PROTEINS.empty_table(), *proteins]))
        self._recipe = recipe

    def warn_of_class(self, wanted: str) -> None:
        if not self._predicts:
            super().warn_of_class(wanted)
        elif (held := classes_of(self.store, "consensus_spectra")) and wanted not in held:
            log.warning(
                f"The run is {wanted}, but the library holds only {' and '.join(held)} spectra. "
                "They fragment differently, and are not used. Give a library of the run's class."
            )

    @cached_property
    def _proteome(self) -> Proteome | None:
        return Proteome.of([self.proteins], self.digestion) if len(self.proteins) else None

    @cached_property
    def _generator(self) -> DecoyGenerator:
        digested = self._proteome.keys if self._proteome else np.zeros(0, np.uint64)
        taken = KeySet(np.concatenate([stored_sequence_keys(self.store.snapshot), digested]))
        return DecoyGenerator(taken, self._recipe.decoy_method, self._recipe.seed)

    def _new_source(self, instrument_class: str) -> Source:
        snapshot, settings = self.store.snapshot, self.settings
        if not self._predicts:
            return StoredSource(snapshot, self._nearest_class(instrument_class), settings, self._generator)
        # Training takes one thread, so the digest has another meanwhile.
        generator, predictor = resources.side_by_side(lambda: self._generator, lambda: self._train(instrument_class))
        assert self._proteome
        decoy_proteome = self._proteome.reversed() if generator.reverses_proteins else None
        tables = ["stored_predictions", *(["consensus_spectra"] if settings.origin == "hybrid" else [])]
        known = ion_keys(snapshot, tables, instrument_class)
        stored = StoredSource(snapshot, instrument_class, settings, generator)
        return DigestSource(
            stored, self._proteome, decoy_proteome, predictor, generator, known, settings.min_confidence
        )

    def _train(self, instrument_class: str) -> Predictor:
        return Models(self.store, instrument_class, self._recipe.seed).predictor(self._recipe.model)[1]
