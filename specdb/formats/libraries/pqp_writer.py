"""Writing OpenSWATH's PQP, version 3. SQLite gathers the peptides, proteins and genes on disk, so memory is bounded."""

import sqlite3

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.mobility import DRIFT_TIME, INVERSE_MOBILITY
from specdb.formats.libraries import sqlite
from specdb.formats.libraries.peptide_notation import OPENMS
from specdb.formats.libraries.transition_table import Transitions, transitions_of
from specdb.formats.libraries.writing import Batches, Writing
from specdb.formats.records import PREDICTED_VALUES

# SPECDB_PRECURSOR is ours, and OpenSWATH passes over it. These are its texts, with their names in a transition list.
OWN_COLUMNS = {
    "RT_SCALE": "RTScale",
    "MOBILITY_UNIT": "MobilityUnit",
    "INSTRUMENT_CLASS": "InstrumentClass",
    "ORIGIN": "Origin",
    "PREDICTED_VALUES": PREDICTED_VALUES,
}

_ID = "ID INTEGER PRIMARY KEY NOT NULL"
_TABLES = f"""
CREATE TABLE VERSION (ID INT NOT NULL);
INSERT INTO VERSION VALUES (3);
CREATE TABLE GENE ({_ID}, GENE_NAME TEXT NOT NULL, DECOY INT NOT NULL);
CREATE TABLE PEPTIDE_GENE_MAPPING (PEPTIDE_ID INT NOT NULL, GENE_ID INT NOT NULL);
CREATE TABLE PROTEIN ({_ID}, PROTEIN_ACCESSION TEXT NOT NULL, DECOY INT NOT NULL);
CREATE TABLE PEPTIDE_PROTEIN_MAPPING (PEPTIDE_ID INT NOT NULL, PROTEIN_ID INT NOT NULL);
CREATE TABLE PEPTIDE ({_ID}, UNMODIFIED_SEQUENCE TEXT NOT NULL, MODIFIED_SEQUENCE TEXT NOT NULL, DECOY INT NOT NULL);
CREATE TABLE PRECURSOR_PEPTIDE_MAPPING (PRECURSOR_ID INT NOT NULL, PEPTIDE_ID INT NOT NULL);
CREATE TABLE COMPOUND (
    {_ID}, COMPOUND_NAME TEXT NOT NULL, SUM_FORMULA TEXT NOT NULL, SMILES TEXT NOT NULL, ADDUCTS TEXT NOT NULL,
    DECOY INT NOT NULL);
CREATE TABLE PRECURSOR_COMPOUND_MAPPING (PRECURSOR_ID INT NOT NULL, COMPOUND_ID INT NOT NULL);
CREATE TABLE PRECURSOR (
    {_ID}, TRAML_ID TEXT, GROUP_LABEL TEXT, PRECURSOR_MZ REAL NOT NULL, CHARGE INT, LIBRARY_INTENSITY REAL,
    LIBRARY_RT REAL, LIBRARY_DRIFT_TIME REAL, DECOY INT NOT NULL);
CREATE TABLE TRANSITION_PRECURSOR_MAPPING (TRANSITION_ID INT NOT NULL, PRECURSOR_ID INT NOT NULL);
CREATE TABLE TRANSITION_PEPTIDE_MAPPING (TRANSITION_ID INT NOT NULL, PEPTIDE_ID INT NOT NULL);
CREATE TABLE TRANSITION (
    {_ID}, TRAML_ID TEXT, PRODUCT_MZ REAL NOT NULL, CHARGE INT, TYPE CHAR(1), ANNOTATION TEXT, ORDINAL INT,
    DETECTING INT NOT NULL, IDENTIFYING INT NOT NULL, QUANTIFYING INT NOT NULL, LIBRARY_INTENSITY REAL,
    DECOY INT NOT NULL);
CREATE TABLE SPECDB_PRECURSOR (
    PRECURSOR_ID INTEGER PRIMARY KEY, COLLISION_ENERGY REAL, {", ".join(f"{name} TEXT" for name in OWN_COLUMNS)});
PRAGMA temp_store = FILE;
CREATE TEMP TABLE peptides (precursor INTEGER PRIMARY KEY, sequence, modified, decoy);
CREATE TEMP TABLE proteins (precursor INT, name TEXT);
CREATE TEMP TABLE genes (precursor INT, name TEXT);
CREATE TEMP TABLE ions (id INTEGER PRIMARY KEY, charge INT, type, annotation, ordinal INT);
CREATE TEMP TABLE fragments (id INTEGER PRIMARY KEY, precursor INT, ion INT, mz, intensity);
"""
_FRAGMENTS = (
    """INSERT INTO TRANSITION SELECT f.id, f.id, mz, charge, type, annotation, ordinal, 1, 0, 1, intensity, decoy
    FROM fragments f CROSS JOIN ions ON ions.id = ion CROSS JOIN peptides USING (precursor)""",
    "INSERT INTO TRANSITION_PRECURSOR_MAPPING SELECT id, precursor FROM fragments",
    "DELETE FROM fragments",
    "DELETE FROM ions",
)
# A peptide has the id of its first precursor. OpenSWATH drops one without a protein or a gene, so that gets "NA".
_MAPPINGS = """
INSERT INTO PRECURSOR_PEPTIDE_MAPPING
SELECT precursor, min(precursor) OVER (PARTITION BY modified, decoy) FROM peptides ORDER BY precursor;
CREATE TEMP TABLE peptide_of (precursor INTEGER PRIMARY KEY, peptide INT);
INSERT INTO peptide_of SELECT * FROM PRECURSOR_PEPTIDE_MAPPING;
INSERT INTO PEPTIDE SELECT peptides.* FROM peptides JOIN peptide_of USING (precursor) WHERE precursor = peptide;
""" + "".join(
    f"""
    CREATE TEMP TABLE pairs AS SELECT peptide, name FROM {kind}s JOIN peptide_of USING (precursor)
    GROUP BY peptide, name ORDER BY peptide, min({kind}s.rowid);
    INSERT INTO pairs SELECT ID, 'NA' FROM PEPTIDE WHERE ID NOT IN (SELECT peptide FROM pairs);
    INSERT INTO {kind} SELECT row_number() OVER (ORDER BY name) - 1, name, min(DECOY)
    FROM pairs JOIN PEPTIDE ON ID = peptide GROUP BY name;
    INSERT INTO PEPTIDE_{kind}_MAPPING SELECT peptide, ID FROM pairs CROSS JOIN {kind} ON {column} = name;
    DROP TABLE pairs;
    """
    for kind, column in (("protein", "PROTEIN_ACCESSION"), ("gene", "GENE_NAME"))
)


def write(batches: Batches, writing: Writing) -> None:
    with sqlite.created(writing.path, _TABLES, _MAPPINGS) as connection:
        for table in transitions_of(batches, writing, OPENMS):
            _insert_precursors(connection, table, writing)
            _insert_fragments(connection, table)


def _insert_precursors(connection: sqlite3.Connection, table: Transitions, writing: Writing) -> None:
    columns = table.precursors
    ids, is_decoy = columns["number"], columns["is_decoy"].cast(pa.int8())
    mobility = table.mobilities(writing, INVERSE_MOBILITY, DRIFT_TIME)
    sqlite.insert_columns(
        connection,
        "PRECURSOR",
        *(ids, table.group_ids(), pa.repeat("", len(ids)), columns["precursor_mz"], columns["charge"]),
        *(pa.nulls(len(ids)), columns["retention_time"], mobility.fill_null(-1), is_decoy),
    )
    own = {
        name: table.marks() if text == PREDICTED_VALUES else columns[name.lower()] for name, text in OWN_COLUMNS.items()
    }
    own["MOBILITY_UNIT"] = pc.if_else(mobility.is_valid(), own["MOBILITY_UNIT"], None)
    sqlite.insert_columns(connection, "SPECDB_PRECURSOR", ids, columns["collision_energy"], *own.values())
    sqlite.insert_columns(connection, "peptides", ids, columns["sequence"], columns["spelled"], is_decoy)
    for name in ("proteins", "genes"):
        owners = ids.take(ragged.row_of_value(ragged.offsets_of(columns[name].value_lengths().fill_null(0).to_numpy())))
        sqlite.insert_columns(connection, name, owners, columns[name].flatten())


def _insert_fragments(connection: sqlite3.Connection, table: Transitions) -> None:
    series, number, loss, charge = (table.ions[role] for role in ("type", "number", "loss", "fragment_charge"))
    # The annotation is the only place for a loss.
    losses = pc.if_else(pc.equal(loss, ""), "", pc.binary_join_element_wise("-", loss, ""))
    annotations = pc.binary_join_element_wise(series, number, losses, "^", charge, "")
    sqlite.insert_columns(connection, "ions", np.arange(len(series)), charge, series, annotations, number)
    precursors = np.repeat(table.precursors["number"].to_numpy(), np.diff(table.offsets))
    ids = table.first + np.arange(len(precursors))
    sqlite.insert_columns(connection, "fragments", ids, precursors, table.ion, table.mz, table.intensity)
    for statement in _FRAGMENTS:
        connection.execute(statement)
