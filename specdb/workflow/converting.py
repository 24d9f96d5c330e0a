"""What `convert` does besides an import, a prediction and an export."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.keys import KeySet, text_keys
from specdb.formats.fasta import is_decoy_accession
from specdb.formats.libraries.entries import Reading
from specdb.formats.libraries.registry import format_of
from specdb.formats.libraries.units import with_true_units
from specdb.store.exporting import Selection
from specdb.store.measured import add_measured
from specdb.store.store import Store
from specdb.system.progress import log
from specdb.workflow.export_rows import marked_as_decoys
from specdb.workflow.upgrading import derived

# Without their own times and proteins, which would pass on to the predictions.
_LEARNED_FROM = (
    "peptide", "sequence", "charge", "precursor_mz", "instrument_class", "mz", "intensity", "fragmentation", "analyzer",
    "collision_energy", "irt", "ccs", "replicates", "source_id", "source_record", "attributes",
)  # fmt: skip


def add_training_spectra(store: Store, other: Store) -> None:
    with derived(other) as complete, store.write("merge", {}) as tx:
        add_measured(tx, complete.scan("consensus_spectra", _LEARNED_FROM))


def drop_training_spectra(store: Store) -> None:
    with store.write("remove", {}) as tx:
        for table in ("consensus_spectra", "replicate_spectra"):
            tx.delete(table)


def commonest_class(selection: Selection) -> str:
    """The instrument class with the most spectra, or hcd if there are none."""
    sql = "SELECT instrument_class FROM targets GROUP BY 1 ORDER BY count(*) DESC, 1"
    return next(iter(selection.query(sql)[0].to_pylist()), instruments.HCD)


def further_spectra(
    selection: Selection, reading: Reading, origin: str | None, instrument_class: str | None, *, repeats: bool
) -> Iterator[pa.Table]:
    """What an import has kept out of the selection, read from its file again: the decoys, and perhaps the `repeats`."""
    written = KeySet(text_keys(selection.query("SELECT source_record FROM targets")[0]))
    decoys, others, usual_class = 0, 0, commonest_class(selection)
    for batch in with_true_units(reading, format_of(reading.path).module.read):
        is_decoy = ragged.numbers(batch["is_decoy"], bool)
        is_repeat = ~(is_decoy | written.holds(text_keys(batch["source_record"])))
        decoys, others = decoys + int(is_decoy.sum()), others + int(is_repeat.sum())
        if len(rows := pa.table(batch.filter(is_decoy | (is_repeat & repeats)))):
            said = zip(
                *rows.select(["instrument_class", "fragmentation", "analyzer"]).to_pydict().values(), strict=True
            )
            classes = [instrument_class or name or instruments.class_of(*rest) or usual_class for name, *rest in said]
            origins = pa.repeat(origin, len(rows)) if origin else rows["origin"]
            yield marked_as_decoys(with_columns(rows, instrument_class=classes, origin=origins), _is_unmarked(rows))
    if decoys:
        log.info(f"The {decoys:,} decoys of {reading.path.name} are written all the same, after its targets.")
    if others and repeats:
        log.info(f"{others:,} spectra that repeat an ion are written too, after the others.")
    elif others:
        log.warning(f"Left out: {others:,} further spectra of an ion, as each precursor is written once.")


def _is_unmarked(rows: pa.Table) -> NDArray[np.bool_]:
    """The decoys whose proteins do not show them to be decoys."""
    is_marked = cache(is_decoy_accession)
    shown = [bool(names) and all(map(is_marked, names)) for names in rows["proteins"].to_pylist()]
    return ragged.numbers(pc.and_not(rows["is_decoy"], pa.array(shown)), bool)
