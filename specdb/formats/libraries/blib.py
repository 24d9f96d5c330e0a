"""BiblioSpec and Skyline's SQLite libraries. Any version is read; schema version 10 is written."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.mobility import unit_by_size
from specdb.errors import SpecdbError
from specdb.formats import spellings
from specdb.formats.libraries import fields, sqlite
from specdb.formats.libraries.entries import SMALL_MOLECULE, Entry, Reading
from specdb.formats.libraries.fields_writer import held_attributes, source_of
from specdb.formats.libraries.mirrored import BLIB_UNITS, fill_columns
from specdb.formats.libraries.sqlite import Record, insert
from specdb.formats.libraries.writing import Batches, Row, Writing, peak_arrays, rows_of, shift_spelling
from specdb.formats.records import PREDICTED_VALUES

LACKS = (
    *("annotations", "fragmentation", "analyzer", "collision_energy"),
    *("instrument_class", "rt_scale", "reported_mz", PREDICTED_VALUES, "genes"),
)

_TABLES = """
CREATE TABLE LibInfo (libLSID TEXT, createTime TEXT, numSpecs INTEGER, majorVersion INTEGER, minorVersion INTEGER);
CREATE TABLE RefSpectra (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, peptideSeq VARCHAR(150), precursorMZ REAL, precursorCharge INTEGER,
    peptideModSeq VARCHAR(200), prevAA CHAR(1), nextAA CHAR(1), copies INTEGER, numPeaks INTEGER, ionMobility REAL,
    collisionalCrossSectionSqA REAL, ionMobilityHighEnergyOffset REAL, ionMobilityType TINYINT, retentionTime REAL,
    startTime REAL, endTime REAL, totalIonCurrent REAL, moleculeName VARCHAR(128), chemicalFormula VARCHAR(128),
    precursorAdduct VARCHAR(128), inchiKey VARCHAR(128), otherKeys VARCHAR(128), fileID INTEGER,
    SpecIDinFile VARCHAR(256), score REAL, scoreType TINYINT);
CREATE TABLE Modifications (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, RefSpectraID INTEGER, position INTEGER, mass REAL);
CREATE TABLE RefSpectraPeaks (RefSpectraID INTEGER, peakMZ BLOB, peakIntensity BLOB);
CREATE TABLE Proteins (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, accession VARCHAR(200));
CREATE TABLE RefSpectraProteins (RefSpectraId INTEGER NOT NULL, ProteinId INTEGER NOT NULL);
CREATE TABLE RefSpectraPeakAnnotations (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, RefSpectraID INTEGER NOT NULL, peakIndex INTEGER NOT NULL,
    name VARCHAR(256), formula VARCHAR(256), inchiKey VARCHAR(256), otherKeys VARCHAR(256), charge INTEGER,
    adduct VARCHAR(256), comment VARCHAR(256), mzTheoretical REAL NOT NULL, mzObserved REAL NOT NULL);
CREATE TABLE SpectrumSourceFiles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, fileName VARCHAR(512), idFileName VARCHAR(512), cutoffScore REAL);
CREATE TABLE ScoreTypes (id INTEGER PRIMARY KEY, scoreType VARCHAR(128), probabilityType VARCHAR(128));
CREATE TABLE IonMobilityTypes (id INTEGER PRIMARY KEY, ionMobilityType VARCHAR(128));
CREATE TABLE RetentionTimes (
    RefSpectraID INTEGER, RedundantRefSpectraID INTEGER, SpectrumSourceID INTEGER, ionMobility REAL,
    collisionalCrossSectionSqA REAL, ionMobilityHighEnergyOffset REAL, ionMobilityType TINYINT, retentionTime REAL,
    startTime REAL, endTime REAL, score REAL, bestSpectrum INTEGER,
    FOREIGN KEY (RefSpectraID) REFERENCES RefSpectra (id));
INSERT INTO IonMobilityTypes
VALUES (0, 'none'), (1, 'driftTime(msec)'), (2, 'inverseK0(Vsec/cm^2)'), (3, 'compensation(V)');
"""
_INDEXES = """
INSERT INTO RetentionTimes
SELECT id, id, fileID, ionMobility, collisionalCrossSectionSqA, ionMobilityHighEnergyOffset, ionMobilityType,
    retentionTime, startTime, endTime, score, 1 FROM RefSpectra;
CREATE INDEX idxPeptide ON RefSpectra (peptideSeq, precursorCharge);
CREATE INDEX idxPeptideMod ON RefSpectra (peptideModSeq, precursorCharge);
CREATE INDEX idxRefIdPeaks ON RefSpectraPeaks (RefSpectraID);
CREATE INDEX idxRefIdPeakAnnotations ON RefSpectraPeakAnnotations (RefSpectraID);
CREATE INDEX idxMoleculeName ON RefSpectra (moleculeName, precursorAdduct);
CREATE INDEX idxInChiKey ON RefSpectra (inchiKey, precursorAdduct);
"""
# In the order of their ids. A score is the chance of a right (+) or a wrong (-) identification, or neither (=).
_SCORE_TYPES = (
    "=UNKNOWN", "-PERCOLATOR QVALUE", "+PEPTIDE PROPHET SOMETHING", "=SPECTRUM MILL", "-IDPICKER FDR",
    "-MASCOT IONS SCORE", "-TANDEM EXPECTATION VALUE", "+PROTEIN PILOT CONFIDENCE", "+SCAFFOLD SOMETHING",
    "=WATERS MSE PEPTIDE SCORE", "-OMSSA EXPECTATION SCORE", "-PROTEIN PROSPECTOR EXPECTATION SCORE", "-SEQUEST XCORR",
    "-MAXQUANT SCORE", "-MORPHEUS SCORE", "-MSGF+ SCORE", "-PEAKS CONFIDENCE SCORE", "-BYONIC SCORE",
    "+PEPTIDE SHAKER CONFIDENCE", "-GENERIC Q-VALUE",
)  # fmt: skip
_SCORE_IDS = {name[1:]: number for number, name in enumerate(_SCORE_TYPES)}
_UNIT_IDS = {unit: int(number) for number, unit in BLIB_UNITS.items()}
_MEANINGS = {
    "+": "PROBABILITY_THAT_IDENTIFICATION_IS_CORRECT",
    "-": "PROBABILITY_THAT_IDENTIFICATION_IS_INCORRECT",
    "=": "NOT_A_PROBABILITY_VALUE",
}
# The columns that travel as attributes of the same name.
_ATTRIBUTES = (
    *("prevAA", "nextAA", "collisionalCrossSectionSqA", "ionMobilityHighEnergyOffset", "ionMobilityType"),
    *("startTime", "endTime", "totalIonCurrent", "SpecIDinFile"),
)
_MODIFICATIONS = "SELECT RefSpectraID AS id, group_concat(position || ' ' || mass, ';') AS v FROM Modifications"
_PROTEINS = """SELECT RefSpectraId AS id, group_concat(accession, char(10)) AS v
    FROM RefSpectraProteins JOIN Proteins ON Proteins.id = ProteinId"""
_READ = ("libinfo", "refspectra", "refspectrapeaks", "modifications", "proteins", "refspectraproteins")


def matches(path: Path, head: str) -> bool:
    return sqlite.has_table(path, head, "refspectra")


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    with sqlite.opened(reading.path) as database:
        if "refspectrapeaks" not in database.tables:
            raise reading.error("it has no table RefSpectraPeaks")
        reading.attributes |= {name: str(value) for name, value in database.first("libinfo").items()}
        reading.not_kept |= database.unread_tables(*_READ, "spectrumsourcefiles", "scoretypes", "ionmobilitytypes")
        files, score_types = (
            {row.get("id"): row.get(column) for row in database.records(f"SELECT * FROM {table}")}
            if table in database.tables
            else {}
            for table, column in (("spectrumsourcefiles", "filename"), ("scoretypes", "scoretype"))
        )

        def describe(entry: Entry, record: Record) -> None:
            _rename_old_columns(record)
            _identify(entry, record, reading.spellings)
            record["sourcefile"] = files.get(record.pop("fileid", None))
            score_type, score = record.pop("scoretype", None), fields.number(record.pop("score", None))
            record["scoretype"] = score_type and score_types.get(score_type, score_type)
            entry.score = score if score or score_type else None
            sqlite.keep_rest(entry, record, reading)
            fields.note_source(entry)
            fill_columns(entry)

        modifications, proteins = (
            f"{sql} GROUP BY 1" if needs <= database.tables else "SELECT NULL AS id, NULL AS v"
            for sql, needs in ((_MODIFICATIONS, {"modifications"}), (_PROTEINS, {"proteins", "refspectraproteins"}))
        )
        records = database.records(
            f"""SELECT r.id AS _row, r.*, k.peakMZ, k.peakIntensity, m.v AS _modifications, p.v AS _proteins
            FROM RefSpectra r LEFT JOIN RefSpectraPeaks k ON k.RefSpectraID = r.id
            LEFT JOIN ({modifications}) m ON m.id = r.id LEFT JOIN ({proteins}) p ON p.id = r.id"""
        )
        yield from sqlite.batches(reading, records, _peaks, describe)


def _peaks(record: Record) -> tuple[NDArray, NDArray]:
    count, mz, intensity = record.pop("numpeaks", None), record.pop("peakmz"), record.pop("peakintensity")
    return sqlite.numbers(mz, "<f8", count), sqlite.numbers(intensity, "<f4", count)


def _rename_old_columns(record: Record) -> None:
    """Versions 2 and 3 have one column for a drift time or a cross section, and 4 and 5 a column for each."""
    if value := record.pop("ionmobilityvalue", None):
        is_cross_section = record.pop("ionmobilitytype", None) == 2
        record["collisionalcrosssectionsqa" if is_cross_section else "drifttimemsec"] = value
    if drift := record.pop("drifttimemsec", None):
        record |= {"ionmobility": drift, "ionmobilitytype": 1}
    for name in ("ionmobilityhighenergydrifttimeoffsetmsec", "drifttimehighenergyoffsetmsec"):
        if offset := record.pop(name, None):
            record["ionmobilityhighenergyoffset"] = offset


def _identify(entry: Entry, record: Record, spelling: spellings.Spellings) -> None:
    bare, modified = (str(record.pop(name, None) or "") for name in ("peptideseq", "peptidemodseq"))
    entry.name = modified or bare or str(record.get("moleculename") or "")
    if not (bare or modified):
        raise SpecdbError(SMALL_MOLECULE if entry.name or record.get("chemicalformula") else "it has no peptide")
    if "@" in modified:
        raise SpecdbError("it is cross-linked, and a library holds linear peptides only")
    listed = [part.partition(" ") for part in str(record.pop("_modifications") or "").split(";") if part]
    shifts = [(fields.number(position), fields.number(mass)) for position, _, mass in listed]
    if any(position is None or mass is None for position, mass in shifts):
        raise SpecdbError("one of its modifications has no position or no mass")
    if shifts and bare:
        table = sorted((int(site or 0), f"{mass:+f}") for site, mass in shifts)
        _place(entry, bare.upper(), table, modified, spelling)
    else:
        entry.peptide = spelling.placed(*spellings.split(modified or bare), termini=False)
    record.pop("id")
    fields.set_charge(entry, [record.pop("precursorcharge", None)])
    fields.set_proteins(entry, str(record.pop("_proteins") or "").split("\n"))
    fields.set_replicates(entry, record.pop("copies", None))
    entry.reported_mz = fields.number(record.pop("precursormz", None))
    # BiblioSpec writes 0 for what it does not know.
    entry.ion_mobility = fields.number(record.pop("ionmobility", None)) or None
    if minutes := fields.number(record.pop("retentiontime", None)):
        entry.retention_time, entry.rt_scale = minutes, "minutes"


def _place(entry: Entry, bare: str, table: list[tuple[int, str]], modified: str, spelling: spellings.Spellings) -> None:
    """The table of modifications has the exact masses, but some versions of Skyline put them on the wrong residues."""
    try:
        sequence, inline = spellings.split(modified)
    except SpecdbError:
        sequence, inline = "", []
    ways = [table]
    if sequence == bare and inline:
        sites, their_sites = ({min(max(site, 1), len(bare)) for site, _ in way} for way in (table, inline))
        entry.is_disputed = sites != their_sites
        if len(table) < len(inline) or table[-1][0] > len(bare) + 1:
            ways = [inline, table]
        elif entry.is_disputed and len(table) == len(inline):
            ways = [[(site, mass) for (site, _), (_, mass) in zip(inline, table, strict=True)], table, inline]
        else:
            ways = [table, inline]
        entry.rivals = partial(spelling.readable, bare, ways[1:])
    entry.peptide = spelling.placed(bare, ways[0], termini=False)


def write(batches: Batches, writing: Writing) -> None:
    with sqlite.created(writing.path, _TABLES, _INDEXES) as connection:
        for number, name in enumerate(_SCORE_TYPES):
            insert(connection, "ScoreTypes", id=number, scoreType=name[1:], probabilityType=_MEANINGS[name[0]])

        @cache
        def id_of(table: str, column: str, value: str) -> int:
            return insert(connection, table, **{column: value})

        count = 0
        for batch in batches:
            for row, (mz, intensity) in zip(rows_of(batch), peak_arrays(batch), strict=True):
                held = held_attributes(row, writing, *_ATTRIBUTES, "sourcefile", "scoretype")
                file = id_of("SpectrumSourceFiles", "fileName", source_of(row, held))
                count = _insert_spectrum(connection, row, held, writing, file, len(mz))
                blobs = _packed(mz.astype("<f8").tobytes()), _packed(intensity.astype("<f4").tobytes())
                insert(connection, "RefSpectraPeaks", RefSpectraID=count, peakMZ=blobs[0], peakIntensity=blobs[1])
                for accession in row["proteins"] or ():
                    protein = id_of("Proteins", "accession", accession)
                    insert(connection, "RefSpectraProteins", RefSpectraId=count, ProteinId=protein)
        lsid = f"urn:lsid:specdb:spectral_library:bibliospec:nr:{writing.path.name}"
        connection.execute("INSERT INTO LibInfo VALUES (?, ?, ?, 1, 10)", (lsid, time.ctime(), count))
        connection.execute("UPDATE SpectrumSourceFiles SET idFileName = fileName, cutoffScore = 0")


def _insert_spectrum(
    connection: sqlite3.Connection, row: Row, held: dict[str, str], writing: Writing, file: int, peaks: int
) -> int:
    shifts, mobility = writing.residue_shifts(row["parsed"]), row["ion_mobility"] or 0
    unit = _UNIT_IDS.get(row["mobility_unit"] or unit_by_size(mobility), 0) if mobility else 0
    defaults = {"prevAA": "-", "nextAA": "-", "ionMobilityType": unit, "ionMobilityHighEnergyOffset": 0}
    defaults["collisionalCrossSectionSqA"] = row["ccs"] or 0
    number = insert(
        connection,
        "RefSpectra",
        peptideSeq=row["sequence"],
        precursorMZ=row["precursor_mz"],
        precursorCharge=row["charge"],
        peptideModSeq=shift_spelling(row["sequence"], shifts),
        copies=row["replicates"] or 1,
        numPeaks=peaks,
        ionMobility=mobility,
        retentionTime=row["retention_time"],
        fileID=file,
        score=row["score"] or 0,
        scoreType=_SCORE_IDS.get(held.get("scoretype", ""), 0),
        **{name: held.get(name.lower(), defaults.get(name)) for name in _ATTRIBUTES},
        **dict.fromkeys(("moleculeName", "chemicalFormula", "precursorAdduct", "inchiKey", "otherKeys"), ""),
    )
    for position, mass in shifts.items():
        insert(connection, "Modifications", RefSpectraID=number, position=position, mass=mass)
    return number


def _packed(data: bytes) -> bytes:
    """Readers tell packed from plain by length, so data is packed only if that makes it shorter."""
    return min(data, zlib.compress(data), key=len)
