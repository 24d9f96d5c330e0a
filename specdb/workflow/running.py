"""`run`: a search of libraries and proteins that have not been made into one stored library."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.chem.keys import KeySet
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError
from specdb.predict.interface import Predictor
from specdb.predict.models import Models
from specdb.results.result import SearchResult
from specdb.search.candidates import Source
from specdb.store.measured import add_measured
from specdb.store.store import Store
from specdb.system import progress, resources
from specdb.workflow.decoy_generator import DecoyGenerator, stored_sequence_keys
from specdb.workflow.predicting import classes_of
from specdb.workflow.proteome import Proteome
from specdb.workflow.searching import Job, nearest_class
from specdb.workflow.sources import DigestSource, StoredSource, ion_keys

_NO_PROTEINS = pa.schema([("accession", pa.string()), ("description", pa.string()), ("sequence", pa.string())])


@dataclass(frozen=True)
class Recipe:
    """How the hybrid library is made."""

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
        return [proteins.cast(_NO_PROTEINS)] if len(proteins) else []
    finally:
        other.close()


def run_search(store: Store, job: Job, queries: pa.Table, proteins: Sequence[pa.Table], recipe: Recipe) -> SearchResult:
    """`store` holds spectra, but no decoys and no predictions of ours."""
    settings = job.settings
    stored = store.count("consensus_spectra") * (settings.origin != "predicted")
    stored += store.count("stored_predictions") * (settings.origin != "measured")
    predicts = bool(proteins) and settings.origin != "measured"
    if not (stored or predicts):
        raise SpecdbError(f"there is nothing to search with --origin {settings.origin}. Give a --library or a --fasta.")

    def train(instrument_class: str) -> Predictor:
        return Models(store, instrument_class, recipe.seed).predictor(recipe.model)[1]

    # Training takes one thread, so the digest has another meanwhile.
    with ThreadPoolExecutor(min(resources.threads(), 2)) as pool:
        digesting = pool.submit(Proteome.of, proteins, recipe.digestion) if proteins else None
        classes = queries["instrument_class"].unique().to_pylist() if predicts else []
        predictors = dict(zip(classes, pool.map(train, classes), strict=True))
        proteome = digesting.result() if digesting else None
    taken = np.concatenate(
        [stored_sequence_keys(store.snapshot), proteome.keys if proteome else np.zeros(0, np.uint64)]
    )
    mirror = DecoyGenerator(KeySet(taken), recipe.decoy_method, recipe.seed)
    decoy_proteome = proteome.reversed() if proteome and mirror.reverses_proteins else None

    def source_of(instrument_class: str) -> Source:
        if not (proteome and predicts):
            return StoredSource(store.snapshot, nearest_class(store, instrument_class), settings, mirror)
        if (held := classes_of(store, "consensus_spectra")) and instrument_class not in held:
            progress.log.warning(
                f"The run is {instrument_class}, but the library holds only {' and '.join(held)} spectra. "
                "They fragment differently, and are not used. Give a library of the run's class."
            )
        tables = ["stored_predictions", *(["consensus_spectra"] if settings.origin == "hybrid" else [])]
        known = ion_keys(store.snapshot, tables, instrument_class)
        spectra = StoredSource(store.snapshot, instrument_class, settings, mirror)
        return DigestSource(
            spectra, proteome, decoy_proteome, predictors[instrument_class], mirror, known, settings.min_confidence
        )

    return job.search(
        store, queries, source_of, pa.concat_tables([_NO_PROTEINS.empty_table(), *proteins]), recipe.digestion
    )
