"""Keeping the proteins of a library's spectra up to date.

They follow from a sequence alone: the proteins of the FASTA files that hold it, and all that sources reported for it.
So a write maps only the sequences of the rows that it has changed, unless it has changed the FASTA files too.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.locating import occurrences
from specdb.store.reports import REPORTS
from specdb.store.staleness import last_write
from specdb.store.transaction import Transaction
from specdb.workflow.protein_annotations import Annotations
from specdb.workflow.protein_catalog import Annotation, are_plain
from specdb.workflow.protein_files import has_unread_headers, read_headers, warn_of_partial_files

_SPECTRA = ("consensus_spectra", "replicate_spectra", "stored_predictions")
_DERIVED = ", ".join(["sequence", *Annotation._fields])
_REPORTING = (*_SPECTRA, REPORTS)
_REPORTED = "reported_proteins, reported_genes"
_POSITION = "hash(sequence, accession, start, source_id)"
_ROWS = 1 << 18
_NOTHING = pa.array([], pa.string())


class ProteinMap:
    """The proteins of a library's sequences: of all, or of the `touched`. Those that are `coming` have no row yet."""

    def __init__(self, tx: Transaction, touched: pa.Table | None, coming: pa.Array = _NOTHING) -> None:
        self._where, self._tables = _condition(touched)
        if touched is None:
            read_headers(tx)
        stored = (f"SELECT sequence FROM {table} WHERE {self._where}" for table in (*_SPECTRA, "peptides"))
        sql = f"SELECT DISTINCT sequence FROM ({' UNION ALL '.join(stored)} UNION ALL FROM coming) WHERE sequence <> ''"
        sequences = tx.query(sql, coming=pa.table({"sequence": coming}), **self._tables)[0].combine_chunks()
        proteins = tx.query(f"FROM proteins WHERE sequence <> '' AND {len(sequences)} > 0").combine_chunks()
        peptide, protein, start = occurrences(sequences, proteins["sequence"])
        self._store_positions(tx, sequences, proteins.select(["accession", "source_id"]), peptide, protein, start)
        if tx.count(REPORTS):  # they last as long as their sequence has a spectrum
            spectra = " UNION ALL ".join(f"SELECT sequence FROM {table}" for table in _SPECTRA)
            tx.delete(REPORTS, f"{self._where} AND sequence NOT IN ({spectra})", **self._tables)
        said = f"WHERE {self._where} AND (len(reported_proteins) > 0 OR len(reported_genes) > 0)"
        reports = (f"SELECT sequence, {_REPORTED} FROM {table} {said}" for table in _REPORTING)
        batches = tx.batches(" UNION ALL ".join(reports), rows=_ROWS, **self._tables)
        self.annotations = Annotations(sequences, proteins.drop_columns("sequence"), (peptide, protein), batches)

    def revise_stored(self, tx: Transaction) -> None:
        for table in filter(tx.count, _SPECTRA):
            sql = f"SELECT {_DERIVED}, hash({_DERIVED}) AS key FROM {table} WHERE {self._where}"
            batches = tx.batches(sql, (), _ROWS, **self._tables)
            keys = [rows["key"].filter(self.annotations.outdated(rows)) for rows in batches]
            if len(outdated := pa.table({"key": pa.chunked_array(keys, pa.uint64())})):
                where = f"{self._where} AND hash({_DERIVED}) IN (FROM outdated)"
                tx.amend(table, where, self.annotations.applied, (), outdated=outdated, **self._tables)

    def _store_positions(
        self,
        tx: Transaction,
        sequences: pa.Array,
        proteins: pa.Table,
        peptide: NDArray,
        protein: NDArray,
        start: NDArray,
    ) -> None:
        """Bring `peptide_proteins` to these rows, by adding those that it lacks and deleting those that are wrong."""

        def positions(rows: NDArray) -> Iterator[pa.Table]:
            for some in (rows[at : at + _ROWS] for at in range(0, len(rows), _ROWS)):
                held = proteins.take(protein[some]).append_column("sequence", sequences.take(peptide[some]))
                yield held.append_column("start", pa.array(start[some]))

        if not (len(peptide) or tx.count("peptide_proteins")):
            return
        stored = tx.query(f"SELECT {_POSITION} FROM peptide_proteins WHERE {self._where}", **self._tables)[0].to_numpy()
        found = (tx.query(f"SELECT {_POSITION} FROM found", found=rows) for rows in positions(np.arange(len(peptide))))
        right, first = np.unique(np.concatenate([stored[:0], *(keys[0].to_numpy() for keys in found)]), True)
        if len(wrong := np.setdiff1d(stored, right)):
            tx.delete("peptide_proteins", f"{_POSITION} IN (FROM wrong)", wrong=pa.table({"key": wrong}))
        tx.append("peptide_proteins", positions(np.sort(first[~np.isin(right, stored)])))


def map_proteins(tx: Transaction) -> None:
    """Bring up to date what this write has changed so far."""
    touched = None if _needs_all(tx) else _touched(tx)
    if (touched is None or len(touched)) and not _is_as_reported(tx, touched):
        ProteinMap(tx, touched).revise_stored(tx)
    if any(tx.count(table) > tx.base.count(table) for table in _SPECTRA):
        warn_of_partial_files(tx)


class ComingPredictions:
    """Gives predictions their proteins before they are written, through the several writes of one `predict`."""

    def __init__(self, listed: pa.Array = _NOTHING) -> None:
        """`listed` are the sequences to be predicted that no stored digest has."""
        self._listed = listed.cast(pa.string())
        self._is_whole = False  # whether the map has every sequence of the library

    def begin(self, tx: Transaction, *, is_digest: bool) -> None:
        self._is_whole = is_digest or _needs_all(tx)
        self._map_anew(tx)

    def include_stored(self, tx: Transaction) -> None:
        """Call this before stored predictions are deleted, to be made again."""
        if not self._is_whole:
            self._is_whole = True
            self._map_anew(tx)

    def revise_stored(self, tx: Transaction) -> None:
        self._map.revise_stored(tx)

    def append(self, tx: Transaction, pieces: Iterable[pa.Table]) -> int:
        """Add rows to stored_predictions, and return how many."""
        others = "FROM history WHERE version > ? AND (command <> 'predict' OR list_contains(tables, 'proteins'))"
        if len(tx.query(others, [self._version])):  # another command has written between two of our steps
            self._map_anew(tx)
        return tx.append("stored_predictions", map(self._map.annotations.applied, pieces))

    def _map_anew(self, tx: Transaction) -> None:
        self._map = ProteinMap(tx, None if self._is_whole else pa.table({"sequence": self._listed}), self._listed)
        self._version = last_write(tx.base)["version"] + 1


def _condition(touched: pa.Table | None) -> tuple[str, dict[str, pa.Table]]:
    return ("true", {}) if touched is None else ("sequence IN (SELECT sequence FROM touched)", {"touched": touched})


def _is_as_reported(tx: Transaction, touched: pa.Table | None) -> bool:
    """Whether there is nothing to map, to unite or to mend. So a plain import costs one query."""
    if any(map(tx.count, ("proteins", "peptide_proteins", REPORTS))):
        return False
    where, tables = _condition(touched)
    rows = " UNION ALL ".join(f"SELECT {_DERIVED}, {_REPORTED} FROM {table} WHERE {where}" for table in _SPECTRA)
    # A null stands for the sequences whose spectra differ from each other, or from what they reported.
    sql = f"""WITH spectra AS NOT MATERIALIZED ({rows}) SELECT NULL AS name FROM (
        SELECT sequence, hash({_REPORTED}) AS said, hash(proteins, genes) AS listed,
            coalesce(is_proteotypic, is_contaminant) AS flag FROM spectra
    ) GROUP BY sequence HAVING min(said) <> max(said) OR bool_or(said <> listed) OR count(flag) > 0
    UNION SELECT unnest(reported_proteins) FROM spectra"""
    names = tx.query(sql, **tables)[0]
    return not names.null_count and are_plain(names.to_pylist())


def _needs_all(tx: Transaction) -> bool:
    """Whether all spectra are new, the FASTA files have changed, or the rows were written by format version 1."""
    if not any(map(tx.base.count, _SPECTRA)):
        return True
    is_migrated = tx.base.format_version < tx.base.schema.version
    return is_migrated or tx.state.parts["proteins"] != tx.base.parts["proteins"] or has_unread_headers(tx)


def _touched(tx: Transaction) -> pa.Table:
    """The sequences whose rows differ from those before the write. Only the parts that differ are read."""
    compared = dict.fromkeys(_SPECTRA, f"{_DERIVED}, {_REPORTED}") | {REPORTS: _REPORTED}
    rows = " UNION ALL ".join(f"SELECT sequence, hash({names}) AS key FROM {t}" for t, names in compared.items())
    before = tx.base.apart_from(tx.state).query(rows)
    sql = f"""SELECT DISTINCT sequence FROM (
        SELECT sequence FROM (SELECT *, 1 AS sign FROM ({rows}) UNION ALL SELECT *, -1 FROM before)
        GROUP BY sequence, key HAVING sum(sign) <> 0
    )"""
    return tx.state.apart_from(tx.base).query(sql, before=before)
