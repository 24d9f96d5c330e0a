"""Joining libraries. What is there already is not added again, so a merge can be repeated."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from specdb.store import edited
from specdb.store.measured import FINGERPRINT, WITHOUT_CONSENSUS, add_measured, promote
from specdb.store.reports import REPORTS, keep_reports, reports_in
from specdb.store.schema import ION, MEASURED
from specdb.store.snapshot import Snapshot
from specdb.store.staleness import DECOYS, PREDICTIONS, marks_of, predicted_classes
from specdb.store.transaction import CONTAMINANTS, FASTA_TABLES, PART_ONLY, Transaction, orphaned
from specdb.store.unfinished import set_marks, unfinished_in
from specdb.store.user_tables import UserTable, name_among
from specdb.system.progress import log, task

_ROWS = 8192
_SUPERSEDED = f"{edited.KEY} IN (FROM superseded)"
_PREDICTION = f"hash({ION}, model, ions, levels, mz, intensity)"
# As in an import, an imported prediction outranks one of ours, which can be made again.
_MERIT = "CASE WHEN mz IS NULL THEN coalesce(confidence, 0) ELSE 2 END"
_FROM_HEADER = ("gene", "organism", "is_contaminant")  # a library of format version 1 has the same protein without
_DECOY_KEY = "hash(coalesce(target, peptide), target IS NULL, charge, instrument_class, origin)"


def merge(tx: Transaction, others: Sequence[Snapshot]) -> dict[str, int]:
    """Add each library in turn. Return how many measured ions and predictions were new, and how many conflicted."""
    counts = {"measured": 0, "predicted": 0, "conflicts": 0}
    with task("Merging", len(others)) as advance:
        for other in others:
            _add_sources(tx, other)
            measured = _add_measured(tx, other, edited.superseded(other, [tx.base, *others]))
            for table, (new, conflicts) in (("measured", measured), ("predicted", _add_predictions(tx, other))):
                counts[table] += new
                counts["conflicts"] += conflicts
            keep_reports(tx, other.query(reports_in(REPORTS)))
            _add_new(tx, other, "stored_decoys", _DECOY_KEY)
            for table in FASTA_TABLES:
                given = (name for name in other.schema.tables[table].names if name not in _FROM_HEADER)
                _add_new(tx, other, table, f"hash({', '.join(given)})")
            _add_new(tx, other, "alignments", "hash(source_id, run, rt_scale)")
            _add_new(tx, other, "models", "hash(model, instrument_class)")
            _add_new(tx, other, edited.TABLE, f"hash({edited.KEY}, time)")
            _add_user_tables(tx, other)
            advance(1)
    if tx.count(edited.TABLE):  # a consensus that was left out may have a decoy, and replicates that no edit has seen
        counts["measured"] += promote(tx, tx.query(WITHOUT_CONSENSUS))
        tx.delete("stored_decoys", orphaned("measured"))
    tx.staleness.stated = _marks(tx.state, [tx.base, *others])
    set_marks(tx, (each for library in (tx.base, *others) for each in unfinished_in(library)))
    _say_what_differs(tx.state, [tx.base, *others])
    return counts


def _add_new(tx: Transaction, other: Snapshot, table: str, key: str) -> None:
    if other.count(table):
        known = tx.query(f"SELECT {key} AS key FROM {table}")
        tx.append(table, other.batches(f"FROM {table} WHERE {key} NOT IN (FROM known)", rows=_ROWS, known=known))


def _add_sources(tx: Transaction, other: Snapshot) -> None:
    """A source takes along the title, authors and license of the library that it came in."""
    credit = {f"library_{row['key']}": row["value"] for row in other.query("FROM metadata").to_pylist()}
    known = {row["source_id"]: row for row in tx.query("FROM sources").to_pylist()}
    rows = other.query("FROM sources")
    added = []
    for row in rows.to_pylist():
        attributes = credit | dict(row["attributes"] or ())
        if ours := known.get(row["source_id"]):
            held = dict(ours["attributes"] or ())
            flag = {CONTAMINANTS: "true"} if CONTAMINANTS in held | attributes else {}
            if _extent(attributes) <= _extent(held):
                row, attributes = ours, held
            if (attributes := attributes | flag) == held:
                continue
            tx.delete("sources", "source_id = ?", [row["source_id"]])
        added.append(row | {"attributes": list(attributes.items())})
    tx.append("sources", pa.Table.from_pylist(added, rows.schema))


def _extent(attributes: Mapping[str, str]) -> tuple[bool, bool]:
    """How much of a source a library has. A FASTA file that was digested gave more than one that was only mapped."""
    return "digestion" in attributes, PART_ONLY not in attributes


def _add_user_tables(tx: Transaction, other: Snapshot) -> None:
    """A table that differs from ours of its name gets a number after that name."""
    for name, table in other.user_tables.items():
        ours = tx.state.user_tables
        for free in (name + f"_{number}" * (number > 1) for number in itertools.count(1)):
            if (taken := name_among(ours, free)) is None:
                tx.put_user_table(free, table.columns, other.user_rows(table))
                if free != name:
                    log.warning(
                        "%s: its table %r differs from the one here, and is added as %r.", other.path, name, free
                    )
                break
            if _content(tx.state, ours[taken]) == _content(other, table):
                break


def _content(library: Snapshot, table: UserTable) -> tuple[object, ...]:
    """Equal for tables with the same columns and rows, in any order."""
    digest = library.packed_query(f"SELECT sum(hash(row(*COLUMNS(*))))::VARCHAR FROM ({table.query()})")[0][0].as_py()
    return table.columns, table.rows, digest


def _add_measured(tx: Transaction, other: Snapshot, superseded: pa.Table) -> tuple[int, int]:
    """The spectra that another of the libraries has edited since are left out."""

    def fingerprints(table: str) -> str:
        return f"SELECT {FINGERPRINT} AS key FROM {table}"

    def unknown(table: str) -> Iterator[pa.RecordBatch]:
        sql = f"FROM {table} WHERE {FINGERPRINT} NOT IN (FROM known) AND NOT {_SUPERSEDED}"
        return other.batches(sql, rows=_ROWS, known=known, superseded=superseded)

    known = tx.query(f"{fingerprints('consensus_spectra')} UNION ALL {fingerprints('replicate_spectra')}")
    tx.append("replicate_spectra", unknown("replicate_spectra"))
    both = " UNION ALL ".join(f"SELECT 1 FROM {table} WHERE {_SUPERSEDED}" for table in MEASURED)
    if len(superseded) and (count := len(other.query(both, superseded=superseded))):
        log.info("%s: %s spectra are left out, since they were edited or deleted later.", other.path, f"{count:,}")
    return add_measured(tx, unknown("consensus_spectra"))


def _add_predictions(tx: Transaction, other: Snapshot) -> tuple[int, int]:
    """Of two predictions of an ion, an imported one stays, with its decoy; then the more confident; then the first."""
    if not other.count("stored_predictions"):
        return 0, 0
    keys = f"SELECT {ION}, {_MERIT} AS merit, {_PREDICTION} AS key FROM stored_predictions"
    sql = f"""SELECT {ION}, theirs.merit > ours.merit AS better, theirs.key != ours.key AS differs
        FROM ({keys}) ours JOIN theirs USING ({ION})"""
    shared = tx.query(sql, theirs=other.query(keys))
    better = f"(SELECT ({ION}) FROM shared WHERE better)"
    rivals = reports_in("stored_predictions", f"({ION}) IN (SELECT ({ION}) FROM shared)")
    reports = pa.concat_tables(library.query(rivals, shared=shared) for library in (tx.state, other))
    replaced = tx.delete("stored_predictions", f"({ION}) IN {better}", shared=shared)
    tx.delete(
        "stored_decoys", f"origin = 'predicted' AND (target, charge, instrument_class) IN {better}", shared=shared
    )
    wanted = f"FROM stored_predictions ANTI JOIN (FROM shared WHERE NOT better) USING ({ION})"
    added = tx.append("stored_predictions", other.batches(wanted, rows=_ROWS, shared=shared))
    keep_reports(tx, reports)
    return added - replaced, int(shared["differs"].to_numpy().sum())


def _marks(result: Snapshot, inputs: Sequence[Snapshot]) -> set[str]:
    """Predictions and decoys stay current only where the result has just the spectra that they were made from."""

    def digests(snapshot: Snapshot) -> set[tuple[str | None, int]]:
        sql = f"""SELECT '{PREDICTIONS}:' || instrument_class, bit_xor({FINGERPRINT}) FROM consensus_spectra GROUP BY 1
            UNION ALL SELECT NULL, bit_xor({_PREDICTION}) FROM stored_predictions HAVING count(*) > 0"""
        return set(zip(*(column.to_pylist() for column in snapshot.query(sql).columns), strict=True))

    marks: set[str] = set()
    derived = [each for each in inputs if each.count("stored_predictions") or each.count("stored_decoys")]
    final = digests(result) if derived else set()
    for each in derived:
        changed = {mark for mark, _ in digests(each) ^ final}
        marks |= marks_of(each) | (predicted_classes(each) & changed)
        if changed and each.count("stored_decoys"):
            marks.add(DECOYS)
    return marks


def _say_what_differs(result: Snapshot, inputs: Sequence[Snapshot]) -> None:
    def distinct(snapshot: Snapshot, column: str, where: str = "true") -> set[str]:
        tables = (
            f"SELECT {column} FROM {table} WHERE {where}" for table in ("consensus_spectra", "stored_predictions")
        )
        return set(snapshot.query(" UNION ".join(tables))[0].to_pylist())

    if len(classes := distinct(result, "coalesce(instrument_class, 'unknown')")) > 1:
        log.warning("The instrument classes differ (%s). Each keeps its own spectra.", ", ".join(sorted(classes)))
    timed = [distinct(each, "coalesce(rt_scale, 'unknown')", "retention_time IS NOT NULL") for each in inputs]
    if (scales := set().union(*timed)) != {"irt"} and sum(map(bool, timed)) > 1:
        listed = ", ".join(sorted(scales))
        log.warning("Each source keeps its own retention times (%s). Across sources, compare the column irt.", listed)
    sql = "SELECT value FROM metadata WHERE key = 'license'"
    if len(licenses := {text for each in inputs for text in each.query(sql)[0].to_pylist() if text}) > 1:
        log.warning("The licenses differ (%s). Each source's attributes hold its own.", "; ".join(sorted(licenses)))
