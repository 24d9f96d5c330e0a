"""OpenSWATH's SQLite libraries. Their transitions are read as those of a transition list."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from specdb import limits
from specdb.formats.libraries import sqlite, transitions
from specdb.formats.libraries.entries import Reading
from specdb.formats.libraries.pqp_writer import OWN_COLUMNS, write
from specdb.formats.libraries.transition_table import LACKS
from specdb.formats.peaks import too_many_peaks

__all__ = ["LACKS", "matches", "read", "write"]

_ROWS = 2**15
_NEEDED = ("precursor", "transition", "transition_precursor_mapping")
_PEPTIDES = {"peptide", "precursor_peptide_mapping"}
# Each table's alias, and the tables and the join that give it. A file may lack any but the first.
_JOINS = {
    "t": (
        {"transition"},
        """LEFT JOIN TRANSITION_PRECURSOR_MAPPING tp ON tp.PRECURSOR_ID = p.ID
        LEFT JOIN TRANSITION t ON t.ID = tp.TRANSITION_ID""",
    ),
    "e": (
        _PEPTIDES,
        "LEFT JOIN PRECURSOR_PEPTIDE_MAPPING pe ON pe.PRECURSOR_ID = p.ID LEFT JOIN PEPTIDE e ON e.ID = pe.PEPTIDE_ID",
    ),
    "c": (
        {"compound", "precursor_compound_mapping"},
        """LEFT JOIN (SELECT PRECURSOR_ID, min(COMPOUND_NAME) AS COMPOUND_NAME
        FROM PRECURSOR_COMPOUND_MAPPING JOIN COMPOUND ON ID = COMPOUND_ID GROUP BY 1) c ON c.PRECURSOR_ID = p.ID""",
    ),
    **{
        table: (
            {*_PEPTIDES, table, f"peptide_{table}_mapping"},
            f"""LEFT JOIN (SELECT PEPTIDE_ID, group_concat(nullif({name}, 'NA'), ';') AS {name}
            FROM (SELECT * FROM PEPTIDE_{table}_MAPPING m JOIN {table} ON ID = {table}_ID ORDER BY PEPTIDE_ID, m.rowid)
            GROUP BY 1) {table} ON {table}.PEPTIDE_ID = e.ID""",
        )
        for table, name in (("protein", "PROTEIN_ACCESSION"), ("gene", "GENE_NAME"))
    },
    "s": ({"specdb_precursor"}, "LEFT JOIN SPECDB_PRECURSOR s ON s.PRECURSOR_ID = p.ID"),
}
_TABLES = {"p": "precursor", "t": "transition", "e": "peptide", "c": "compound", "s": "specdb_precursor"}
# The name that a transition list has for each column.
_NUMBERS = {
    "PrecursorMz": "p.precursor_mz",
    "NormalizedRetentionTime": "p.library_rt",
    "PrecursorIonMobility": "p.library_drift_time",
    "ProductMz": "t.product_mz",
    "LibraryIntensity": "t.library_intensity",
    "CollisionEnergy": "s.collision_energy",
}
_TEXTS = {
    "TransitionGroupId": "p.id",
    "PrecursorCharge": "p.charge",
    "Decoy": "p.decoy",
    "PeptideGroupLabel": "p.group_label",
    "ModifiedPeptideSequence": "e.modified_sequence",
    "CompoundName": "c.compound_name",
    "ProteinId": "protein.protein_accession",
    "GeneName": "gene.gene_name",
    "FragmentType": "t.type",
    "FragmentSeriesNumber": "t.ordinal",
    "ProductCharge": "t.charge",
    "Annotation": "t.annotation",
    "DetectingTransition": "t.detecting",
    **{name: f"s.{column.lower()}" for column, name in OWN_COLUMNS.items()},
}
_REQUIRED = ("TransitionGroupId", "ModifiedPeptideSequence", "ProductMz", "LibraryIntensity")


def matches(path: Path, head: str) -> bool:
    return sqlite.has_table(path, head, "transition_precursor_mapping")


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    with sqlite.opened(reading.path) as database:
        if missing := [name.upper() for name in _NEEDED if name not in database.tables]:
            raise reading.error(f"it has no table {missing[0]}")
        known = {name for needs, _ in _JOINS.values() for name in needs}
        reading.not_kept |= database.unread_tables(*known, *_NEEDED, "version")
        names, sql = _query(database)
        place = names.index("TransitionGroupId")
        held: list[tuple] = []
        for rows in database.chunks(sql, _ROWS):
            held += rows
            # The last precursor's rows may go on in the next chunk.
            whole = len(held) if len(rows) < _ROWS else _start_of_last(held, place)
            if len(held) - whole > limits.PEAKS_A_SPECTRUM:
                raise reading.error(f"precursor {held[-1][place]}: {too_many_peaks()}")
            if whole:
                yield transitions.spectra_of(reading, _by_role(held[:whole], names), "precursor", names)
            held = held[whole:]


def _by_role(rows: list[tuple], names: list[str]) -> pa.Table:
    *columns, faults = zip(*rows, strict=True)
    types = {name: pa.float64() if name in _NUMBERS else pa.string() for name in names}
    batch = pa.record_batch(columns, schema=pa.schema(types))
    table = pa.table(transitions.by_role(batch, batch["TransitionGroupId"].fill_null("")))
    return table.append_column("fault", pa.array(faults, pa.string()))


def _start_of_last(rows: list[tuple], place: int) -> int:
    start = len(rows) - 1
    while start and rows[start - 1][place] == rows[-1][place]:
        start -= 1
    return start


def _query(database: sqlite.Database) -> tuple[list[str], str]:
    """A row for each transition, a precursor at a time, with the columns that this file has and then any fault."""
    joins = {alias: sql for alias, (needs, sql) in _JOINS.items() if needs <= database.tables}
    columns = {f"{a}.{name}" for a in ("p", *joins) for name in database.columns(_TABLES.get(a, a))}
    selected = dict.fromkeys(_REQUIRED, "NULL")
    # SQLite lets any column hold any value.
    selected |= {
        name: f"CASE WHEN typeof({column}) IN ('real', 'integer') THEN CAST({column} AS REAL) END"
        for name, column in _NUMBERS.items()
        if column in columns
    }
    selected |= {name: f"nullif(CAST({column} AS TEXT), '')" for name, column in _TEXTS.items() if column in columns}
    if "DetectingTransition" in selected:  # or every spectrum would get this as an attribute
        selected["DetectingTransition"] = "CASE WHEN t.detecting = 0 THEN '0' END"
    faults = [
        f"WHEN {column} IS NOT NULL AND ({selected[name]}) IS NULL THEN '{column[2:].upper()} is no number'"
        for name, column in _NUMBERS.items()
        if column in columns
    ]
    fault = f"CASE WHEN t.ID IS NULL THEN 'it has no transition' {' '.join(faults)} END"
    listed = ", ".join([*selected.values(), fault])
    return list(selected), f"SELECT {listed} FROM PRECURSOR p {' '.join(joins.values())} ORDER BY p.ID"
