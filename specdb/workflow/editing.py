"""Deleting, changing and adding measured spectra, with all that follows for the others of their ion.

An entry of the library is an ion: its replicates go where its consensus goes. A consensus that was built from
replicates is made again when they change.
"""

import hashlib
import itertools
from collections.abc import Iterable, Iterator

import pyarrow as pa

from specdb.arrays.tables import in_pieces, with_columns
from specdb.consensus.remaking import remake
from specdb.store import edited
from specdb.store.measured import add_measured, promote
from specdb.store.schema import ION, MEASURED
from specdb.store.snapshot import PLACE, Snapshot
from specdb.store.staleness import last_write
from specdb.store.transaction import Transaction
from specdb.system.progress import log
from specdb.workflow.edited_rows import ION_COLUMNS, RowChecker, differs

CONSENSUS, REPLICATES = MEASURED

_ROWS = 8192
_LONGEST_SQL = 1000
_WITH_METHOD = [*ION_COLUMNS, "method"]
_OF_ENTRY = (*ION_COLUMNS, "reported_proteins", "reported_genes")  # what replicates share with their consensus


def delete(tx: Transaction, table: str, places: pa.Table) -> None:
    """Delete the rows at these places."""
    if not len(places):
        return
    before = tx.state.branch()
    ions = _delete(tx, table, places)
    if table == REPLICATES:
        _mend_consensus(tx, before, ions)
    elif len(replicates := before.places(REPLICATES, ions.select(ION_COLUMNS), ION)):
        _delete(tx, REPLICATES, replicates)
        log.info(f"Replicates deleted with their consensus: {len(replicates):,}.")


def update(tx: Transaction, table: str, places: pa.Table, changes: Iterable[pa.Table]) -> None:
    """Give the rows at these places new values. `changes` has each place again, in order, with its values."""
    if not len(places):
        return
    before, checker = tx.state.branch(), RowChecker()
    tx.delete_at(table, places)
    if table == CONSENSUS:
        _update_entries(tx, before, changes, checker)
    else:
        ions = []
        for old, new in _revised(tx, before, table, changes, checker):
            tx.append(table, new)
            ions += [old.select(_WITH_METHOD), new.select(_WITH_METHOD)]
        _mend_consensus(tx, before, pa.concat_tables(ions))
    checker.report()


def insert(tx: Transaction, table: str, rows: Iterable[pa.Table], sql: str, digest: str) -> None:
    """Add rows under a source of their own. `digest` stands for their content."""
    before, checker = tx.state.branch(), RowChecker()
    source_id = _new_source(tx, sql, digest)
    classes = before.query(f"SELECT DISTINCT instrument_class FROM {CONSENSUS}")[0].to_pylist()
    checked = checker.inserted(rows, source_id, classes)
    if table == CONSENSUS:
        _tell_of_conflicts(add_measured(tx, checked)[1])
    else:
        ions = []
        for piece in checked:
            tx.append(table, piece)
            ions.append(piece.select(_WITH_METHOD))
        _mend_consensus(tx, before, pa.concat_tables(ions))
    checker.report()


def _delete(tx: Transaction, table: str, places: pa.Table) -> pa.Table:
    """Return the ion and the method of each row."""
    gone = tx.state.take(table, places, [*edited.IDENTITY, "method", *(("run", "scan") if table == REPLICATES else ())])
    edited.record(tx, gone)
    tx.delete_at(table, places)
    return gone.select(_WITH_METHOD)


def _revised(
    tx: Transaction, before: Snapshot, table: str, changes: Iterable[pa.Table], checker: RowChecker
) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Rows as they were and as they will be."""
    for piece in changes:
        old = before.take(table, piece)
        new = checker.updated(old, piece.drop_columns(list(PLACE)))
        edited.record(tx, old.filter(differs(old, new, [*ION_COLUMNS, "mz", "intensity"])))
        yield old, new


def _update_entries(tx: Transaction, before: Snapshot, changes: Iterable[pa.Table], checker: RowChecker) -> None:
    """One that moves to another ion competes there as an imported spectrum does, and takes its replicates along."""
    shared: list[pa.Table] = []

    def moved() -> Iterator[pa.Table]:
        for old, new in _revised(tx, before, CONSENSUS, changes, checker):
            if columns := checker.assigned_among(_OF_ENTRY):
                both = with_columns(old.select(ION_COLUMNS), **{f"new_{name}": new[name] for name in columns})
                shared.append(both.filter(differs(old, new, columns)))
            has_moved = differs(old, new, ION_COLUMNS)
            tx.append(CONSENSUS, new.filter(~has_moved))
            yield new.filter(has_moved)

    _tell_of_conflicts(add_measured(tx, moved())[1])
    if not shared or not before.count(REPLICATES):
        return
    # The replicates have only been added to since `before`, so its places still hold.
    following = before.places(REPLICATES, pa.concat_tables(shared), ION)
    if len(following := following.rename_columns([name.removeprefix("new_") for name in following.column_names])):
        tx.delete_at(REPLICATES, following)
        for _, new in _revised(tx, before, REPLICATES, in_pieces(following, _ROWS), RowChecker()):
            tx.append(REPLICATES, new)
        log.info(f"Replicates changed with their consensus: {len(following):,}.")


def _mend_consensus(tx: Transaction, before: Snapshot, ions: pa.Table) -> None:
    """After a change to the replicates of these ions. An imported consensus owes them nothing, and stays."""
    if remade := remake(tx, before, ions.filter(ions["method"].is_null())):
        log.info(f"Consensus spectra made again from their replicates, or deleted with the last: {remade:,}.")
    vacant = tx.query(f"SELECT DISTINCT {ION} FROM ions ANTI JOIN {CONSENSUS} USING ({ION})", ions=ions)
    if len(vacant) and (promoted := promote(tx, vacant)):
        log.info(f"Ions that now have their best replicate as their consensus: {promoted:,}.")


def _tell_of_conflicts(count: int) -> None:
    if count:
        log.info(
            f"Spectra that met another of their ion: {count:,}. The one with more replicates, then more peaks, then "
            "the earlier, is the consensus, and the other is kept in replicate_spectra."
        )


def _new_source(tx: Transaction, sql: str, digest: str) -> str:
    taken = set(tx.query("SELECT name FROM sources")[0].to_pylist())
    first = f"insert-{last_write(tx.base)['version'] + 1}"
    name = next(name for n in itertools.count(1) if (name := first + f"-{n}" * (n > 1)) not in taken)
    sha256 = hashlib.sha256(f"{name} {digest}".encode()).hexdigest()
    return tx.add_source(name, "library", "sql", sha256, {"sql": sql[:_LONGEST_SQL]})
