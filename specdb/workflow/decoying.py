"""`decoys`: a stored decoy for every target."""

from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb import progress, resources
from specdb.chem.keys import KeySet
from specdb.errors import input_error
from specdb.predict.models import Models
from specdb.search.candidates import Candidates, with_columns
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.workflow import predicting
from specdb.workflow.mirror import Mirror, stored_sequence_keys
from specdb.workflow.predicting import BATCH, Forecaster
from specdb.workflow.proteome import Ions, Proteome

_INHERITED = (
    "peptide", "charge", "precursor_mz", "instrument_class", "mz", "intensity", "fragmentation", "analyzer",
    "collision_energy", "retention_time", "rt_scale", "ion_mobility", "source_id",
)  # fmt: skip


def write_decoys(store: Store, tx: Transaction, method: str, seed: int) -> dict[str, int]:
    """Replace the library's decoys."""
    targets = tx.count("consensus_spectra") + tx.count("stored_predictions")
    if not targets:
        raise input_error(store.path, "it has no spectra to mirror", fix="Import or predict some first.")
    if store.stale() - {"decoys"}:
        raise input_error(
            store.path, "its predictions are out of date", fix=f"Run `specdb predict {store.path}` first."
        )
    mirror = Mirror(KeySet(stored_sequence_keys(tx.base)), method, seed)

    @cache
    def forecaster(instrument_class: str, name: str) -> Forecaster:
        models = Models(store, instrument_class)
        return Forecaster(name, models.stored(name), models.retention, instrument_class)

    def jobs() -> Iterator[tuple[pa.Table, Forecaster | None]]:
        for rows in _alike(tx, mirror):
            own = rows["mz"].null_count > 0
            yield rows, forecaster(rows["instrument_class"][0].as_py(), rows["model"][0].as_py()) if own else None

    counts = Counter(measured=0, predicted=0, without_decoy=0)
    tx.delete("stored_decoys")
    with progress.task("Making decoys", targets) as advance:
        for size, origin, decoys in resources.ordered_map(lambda job: _mirrored(mirror, *job), jobs()):
            counts.update({origin: tx.append("stored_decoys", decoys), "without_decoy": size - len(decoys)})
            advance(size)
        if mirror.reverses_proteins:
            sql = "SELECT DISTINCT instrument_class, model FROM stored_predictions WHERE mz IS NULL ORDER BY ALL"
            casters = {row["instrument_class"]: forecaster(*row.values()) for row in store.query(sql).to_pylist()}
            for caster in casters.values():
                counts["predicted"] += tx.append("stored_decoys", _of_reversed_proteins(store, caster, mirror))
    return dict(counts)


def _alike(tx: Transaction, mirror: Mirror) -> Iterator[pa.Table]:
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
                if not (mirror.reverses_proteins and alike["mz"].null_count):
                    yield from (alike.slice(start, BATCH) for start in range(0, len(alike), BATCH))


def _mirrored(mirror: Mirror, targets: pa.Table, caster: Forecaster | None) -> tuple[int, str, pa.Table]:
    decoys = mirror.decoys(Candidates(targets), targets["instrument_class"][0].as_py())
    method = "shuffle" if mirror.method == "shuffle" else "reverse"
    rows = with_columns(decoys.table, sequence=decoys.peptides.sequences(), method=pa.repeat(method, len(decoys)))
    if caster and len(decoys):
        predicted = caster.rows(Ions(decoys.peptides, decoys.charges))
        rows = with_columns(rows, **{name: predicted[name] for name in ("ions", "levels", "shifts", "retention_time")})
    return len(targets), targets["origin"][0].as_py(), rows


def _of_reversed_proteins(store: Store, caster: Forecaster, mirror: Mirror) -> Iterator[pa.Table]:
    """Yen's decoys: the digest of the reversed proteins, less the peptides that are targets."""
    if not store.count("proteins"):
        raise input_error(
            store.path, "it has no proteins to reverse", fix="Predict from a FASTA, or choose another method."
        )
    proteome = Proteome(store.query("SELECT sequence FROM proteins")[0], predicting.stored_digestion(store)).reversed()
    for part in predicting.digest_parts(proteome):
        for rows in resources.ordered_map(caster.rows, filter(len, (ions.outside(mirror.taken) for ions in part()))):
            yield with_columns(rows, origin=np.full(len(rows), "predicted"), method=np.full(len(rows), mirror.method))
