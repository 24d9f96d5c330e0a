"""Keeping part of a library: a subset by predicate, or all but one source."""

import pyarrow as pa

from specdb.errors import input_error
from specdb.store.inheriting import PREDICTED_FROM, hand_over
from specdb.store.measured import promote
from specdb.store.reports import REPORTS, all_reports, keep_reports
from specdb.store.schema import ION
from specdb.store.snapshot import Snapshot
from specdb.store.staleness import DECOYS, marks_of, predicted_classes
from specdb.store.transaction import PART_ONLY, Transaction
from specdb.store.unfinished import set_marks, unfinished_in
from specdb.system.progress import log

# The columns that a subset needs of what its condition has chosen.
CHOSEN = f"{ION}, sequence, origin, is_decoy"

_SEQUENCES = "(SELECT sequence FROM chosen)"
_KEPT = {
    "consensus_spectra": f"({ION}) IN (SELECT ({ION}) FROM chosen WHERE origin = 'measured' AND NOT is_decoy)",
    "replicate_spectra": f"({ION}) IN (SELECT ({ION}) FROM chosen WHERE origin = 'measured' AND NOT is_decoy)",
    "stored_predictions": f"({ION}) IN (SELECT ({ION}) FROM chosen WHERE origin = 'predicted' AND NOT is_decoy)",
    "stored_decoys": f"""(coalesce(target, peptide), charge, instrument_class, origin, target IS NULL)
        IN (SELECT ({ION}, origin, is_decoy) FROM chosen)""",
    REPORTS: f"sequence IN {_SEQUENCES}",
    "peptides": f"sequence IN {_SEQUENCES}",
    "peptide_proteins": f"sequence IN {_SEQUENCES}",
}
_UNUSED = """accession NOT IN (SELECT accession FROM (
    SELECT accession FROM peptide_proteins UNION SELECT unnest(proteins) FROM consensus_spectra
    UNION SELECT unnest(proteins) FROM stored_predictions
) WHERE accession IS NOT NULL)"""

_FILED_UNDER = "source_id IN (SELECT source_id FROM gone)"
# A built spectrum is filed under its identifications, and names its run.
_OF_RUN = "EXISTS (FROM gone WHERE kind = 'run' AND gone.attributes['run'] = run)"
_NAMESAKES = """SELECT s.name FROM sources s, gone
    WHERE s.kind = 'run' AND gone.kind = 'run' AND s.attributes['run'] = gone.attributes['run']"""
# The ions whose built consensus may owe something to the source: an imported spectrum joins the builds that follow it.
_BUILT_FROM = f"""SELECT DISTINCT {ION} FROM replicate_spectra WHERE {_OF_RUN} OR ({_FILED_UNDER} AND (run IS NOT NULL
    OR (SELECT added FROM gone) < (SELECT max(added) FROM sources WHERE kind = 'identifications')))"""
_OF_REVERSED_PROTEINS = "SELECT 1 FROM stored_decoys WHERE target IS NULL AND mz IS NULL LIMIT 1"


def subset(tx: Transaction, whole: Snapshot, chosen: pa.Table, where: str, *, in_place: bool) -> int:
    """Keep the targets that the condition `where` has chosen, with all that belongs to them. Return how many."""
    targets = len(chosen) - int(chosen["is_decoy"].to_numpy().sum())
    if not targets:
        raise input_error(whole.path, "no spectrum meets the condition", fix="Nothing was written.")
    tables = whole.parts.keys() - {"sources"}
    if in_place:
        tables = set(_KEPT)
        for table in (*tables, "sources"):
            tx.delete(table)
    for table in tables:
        tx.append(table, whole.batches(f"FROM {table} WHERE {_KEPT.get(table, 'true')}", rows=8192, chosen=chosen))
    keep_reports(tx, whole.query(all_reports(_KEPT[REPORTS]), chosen=chosen))
    if not in_place:
        for name, own in whole.user_tables.items():
            tx.put_user_table(name, own.columns, whole.user_rows(own))
    marked = f"map_concat(coalesce(attributes, MAP {{}}), MAP {{'{PART_ONLY}': ?}})"
    tx.append("sources", whole.query(f"SELECT * REPLACE ({marked} AS attributes) FROM sources", [where]))
    possible = predicted_classes(tx.state) | ({DECOYS} if tx.count("stored_decoys") else set())
    tx.staleness.stated = marks_of(whole) & possible
    set_marks(tx, unfinished_in(whole) if tx.count("stored_predictions") else ())
    return targets


def drop_unused_proteins(tx: Transaction) -> None:
    """End a subset, once its spectra have been mapped to all of the proteins."""
    tx.delete("proteins", _UNUSED)


def remove_source(tx: Transaction, source: str) -> dict[str, int]:
    """Delete what came from one source, named by its id or its file name. Return the rows that each table lost."""
    found = tx.query("FROM sources WHERE ? IN (source_id, name)", [source])
    if len(found) != 1:
        cause = f'{len(found)} sources are named "{source}"' if len(found) else f'no source is called "{source}"'
        raise input_error(tx.base.path, cause, fix="Give one of the ids that `specdb info` lists.")
    if len(namesakes := tx.query(_NAMESAKES, gone=found)) > 1:
        cause = f"{len(namesakes)} runs have the name of {found['name'][0]}, so their spectra cannot be told apart"
        raise input_error(tx.base.path, cause, fix="Remove the file of identifications that the run came with.")
    built = tx.query(_BUILT_FROM, gone=found)
    derived = f"{_FILED_UNDER} OR (method IS NOT NULL AND ({ION}) IN (SELECT ({ION}) FROM built))"
    ions = tx.query(f"SELECT {ION} FROM consensus_spectra WHERE {derived}", gone=found, built=built)
    inherited = hand_over(tx, found)
    wheres = {"consensus_spectra": derived, "replicate_spectra": f"{derived} OR {_OF_RUN}"}
    wheres["stored_predictions"] = PREDICTED_FROM  # the tables come in the schema's order, so `peptides` is still there
    removed = {
        table: tx.delete(table, wheres.get(table, _FILED_UNDER), gone=found, built=built) - inherited.get(table, 0)
        for table, columns in tx.base.schema.tables.items()
        if "source_id" in columns.names
    }
    if kept := inherited.get("stored_predictions"):
        log.info("%s predictions stay, since another FASTA file gives them too.", f"{kept:,}")
    tx.staleness.mirrored = not (removed["stored_predictions"] and len(tx.query(_OF_REVERSED_PROTEINS)))
    if removed["stored_predictions"] and found["kind"][0].as_py() in ("fasta", "peptides"):
        for name in tx.query("SELECT name FROM sources WHERE kind = 'peptides' ORDER BY name")[0].to_pylist():
            log.info("Any ions that %s shared with it may be gone too. `predict --peptides` brings them back.", name)
    set_marks(tx, (each.without(found["source_id"].to_pylist()) for each in unfinished_in(tx.base)))
    if promoted := promote(tx, ions):
        again = " Run `specdb build` again to make consensus spectra of what is left." if len(built) else ""
        log.info("%s ions now stand on the best of their other spectra.%s", f"{promoted:,}", again)
    return {table: count for table, count in removed.items() if count}
