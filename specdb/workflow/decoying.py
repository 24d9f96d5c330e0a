"""`decoys`: a stored decoy for every target."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays.tables import with_columns
from specdb.chem.keys import KeySet
from specdb.errors import input_error
from specdb.predict.models import Models
from specdb.search.library import Entries
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.system import cluster, progress
from specdb.workflow import predicting
from specdb.workflow.decoy_check import decoy_problems
from specdb.workflow.decoy_generator import DecoyGenerator, stand_ins, stored_sequence_keys
from specdb.workflow.digests import DIGESTED_PROTEINS, stored_digestion
from specdb.workflow.predicting import BATCH, Forecaster
from specdb.workflow.proteome import Precursors, Proteome

_COORDINATES = "retention_time", "rt_scale", "irt", "ion_mobility", "mobility_unit", "ccs"
_INHERITED = (
    "peptide", "charge", "precursor_mz", "instrument_class", "mz", "intensity", "fragmentation", "analyzer",
    "collision_energy", "source_id", *_COORDINATES,
)  # fmt: skip
_TOO_PLAIN = (
    "Too many of its peptides are short, repetitive or anagrams of each other: leave those out with `specdb subset`."
)


def write_decoys(store: Store, tx: Transaction, method: str, seed: int) -> dict[str, int]:
    """Replace the library's decoys."""
    store.require_finished()
    targets = tx.count("consensus_spectra") + tx.count("stored_predictions")
    if not targets:
        raise input_error(store.path, "it has no spectra to mirror", fix="Import or predict some first.")
    if store.stale() - {"decoys"}:
        raise input_error(
            store.path, "its predictions are out of date", fix=f"Run `specdb predict {store.path}` first."
        )
    generator = DecoyGenerator(KeySet(stored_sequence_keys(tx.base)), method, seed, stand_ins(tx.base, seed))

    casters = {}
    for row in store.query(
        "SELECT DISTINCT instrument_class, model FROM stored_predictions WHERE mz IS NULL"
    ).to_pylist():
        models, name = Models(store, row["instrument_class"]), row["model"]
        casters[models.instrument_class, name] = Forecaster.of(models, name, models.stored(name))

    counts = Counter(measured=0, predicted=0, without_decoy=0)
    tx.delete("stored_decoys")
    with progress.task("Making decoys", targets) as advance:
        for size, origin, decoys in cluster.spread(_mirrored, (generator, casters), _alike(tx, generator)):
            counts.update({origin: tx.append("stored_decoys", decoys), "without_decoy": size - len(decoys)})
            advance(size)
        if generator.reverses_proteins:
            # One model a class predicts the reversed proteins, as they are no target's own decoys.
            for caster in {key[0]: casters[key] for key in sorted(casters)}.values():
                counts["predicted"] += tx.append("stored_decoys", _of_reversed_proteins(store, caster, generator))
    if problems := decoy_problems(tx.state):
        other = "--method shuffle gives each target a decoy like it." if generator.reverses_proteins else _TOO_PLAIN
        raise input_error(
            store.path, f"its decoys would not bear an FDR: {'; '.join(problems)}", fix=f"{other} Nothing was changed."
        )
    return dict(counts)


def _alike(tx: Transaction, generator: DecoyGenerator) -> Iterator[pa.Table]:
    """Targets in batches of one origin, class and model, about in order of m/z."""
    for table, origin in (("consensus_spectra", "measured"), ("stored_predictions", "predicted")):
        own = ["model", "confidence"] if origin == "predicted" else []
        for batch in tx.base.scan(table, [*_INHERITED, *own]):
            rows = pa.Table.from_batches([batch])
            constants = {"origin": origin} | ({} if own else {"model": pa.scalar(None, pa.string()), "confidence": 1.0})
            rows = with_columns(rows, **{name: pa.repeat(value, len(rows)) for name, value in constants.items()})
            compact = rows["mz"].is_null()
            sort = pc.binary_join_element_wise(
                rows["instrument_class"], rows["model"].fill_null(""), compact.cast(pa.string()), "|"
            )
            for label in sort.unique():
                alike = rows.filter(pc.equal(sort, label))
                if not (generator.reverses_proteins and alike["mz"].null_count):
                    yield from (alike.slice(start, BATCH) for start in range(0, len(alike), BATCH))


def _mirrored(
    shared: tuple[DecoyGenerator, dict[tuple[str, str], Forecaster]], targets: pa.Table
) -> tuple[int, str, pa.Table]:
    generator, casters = shared
    instrument_class, model = (targets[name][0].as_py() for name in ("instrument_class", "model"))
    decoys = generator.decoys(Entries(targets), instrument_class)
    method = "shuffle" if generator.method == "shuffle" else "reverse"
    rows = with_columns(decoys.table, sequence=decoys.peptides.sequences(), method=pa.repeat(method, len(decoys)))
    if len(decoys) and not decoys.has_peaks:
        predicted = casters[instrument_class, model].rows(Precursors(decoys.peptides, decoys.charges))
        # Predictions of format version 1 have no iRT, and times that today's model cannot match: their decoys inherit.
        anew = ("ions", "levels", "shifts", *(() if rows["irt"].null_count else _COORDINATES))
        rows = with_columns(rows, **{name: predicted[name] for name in anew})
    return len(targets), targets["origin"][0].as_py(), rows


def _of_reversed_proteins(store: Store, caster: Forecaster, generator: DecoyGenerator) -> Iterator[pa.Table]:
    """Yen's decoys: the digest of the reversed proteins, less the peptides that are targets."""
    if not len(proteins := store.query(f"SELECT sequence {DIGESTED_PROTEINS}")[0]):
        raise input_error(
            store.path, "it has no proteins to reverse", fix="Predict from a FASTA, or choose another method."
        )
    proteome = Proteome(proteins, stored_digestion(store)).reversed()
    for part in predicting.digest_parts(proteome):
        for rows in cluster.spread(
            Forecaster.rows, caster, filter(len, (ions.outside(generator.taken) for ions in part()))
        ):
            yield with_columns(
                rows, origin=np.full(len(rows), "predicted"), method=np.full(len(rows), generator.method)
            )
