"""EncyclopeDIA's SQLite libraries: dlib, and elib, which adds chromatograms. Version 0.1.14 of dlib is written."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
from numpy.typing import NDArray

from specdb.errors import SpecdbError
from specdb.formats import spellings
from specdb.formats.libraries import fields, sqlite
from specdb.formats.libraries.entries import Entry, Reading
from specdb.formats.libraries.fields_writer import held_attributes, source_of
from specdb.formats.libraries.mirrored import fill_columns
from specdb.formats.libraries.sqlite import Record, insert
from specdb.formats.libraries.writing import Batches, Writing, peak_arrays, rows_of, shift_spelling
from specdb.formats.records import PREDICTED_VALUES

LACKS = (
    *("annotations", "fragmentation", "analyzer", "collision_energy", "ion_mobility"),
    *("instrument_class", "rt_scale", "reported_mz", PREDICTED_VALUES, "ccs", "genes"),
)

_TABLES = """
CREATE TABLE metadata (Key string NOT NULL, Value string NOT NULL);
CREATE TABLE entries (
    PrecursorMz double NOT NULL, PrecursorCharge int NOT NULL, PeptideModSeq string NOT NULL,
    PeptideSeq string NOT NULL, Copies int NOT NULL, RTInSeconds double NOT NULL, Score double NOT NULL,
    MassEncodedLength int NOT NULL, MassArray blob NOT NULL, IntensityEncodedLength int NOT NULL,
    IntensityArray blob NOT NULL, CorrelationEncodedLength int, CorrelationArray blob, RTInSecondsStart double,
    RTInSecondsStop double, MedianChromatogramEncodedLength int, MedianChromatogramArray blob,
    SourceFile string NOT NULL);
CREATE TABLE peptidetoprotein (PeptideSeq string NOT NULL, isDecoy boolean, ProteinAccession string NOT NULL);
CREATE TEMP TABLE pairs (sequence, decoy, accession, PRIMARY KEY (sequence, decoy, accession));
INSERT INTO metadata VALUES ('version', '0.1.14');
"""
_INDEXES = """
INSERT INTO peptidetoprotein SELECT * FROM pairs ORDER BY rowid;
CREATE INDEX Key_Metadata_index ON metadata (Key);
CREATE INDEX PeptideModSeq_PrecursorCharge_SourceFile_Entries_index
    ON entries (PeptideModSeq, PrecursorCharge, SourceFile);
CREATE INDEX PeptideSeq_Entries_index ON entries (PeptideSeq);
CREATE INDEX PrecursorMz_Entries_index ON entries (PrecursorMz);
CREATE INDEX ProteinAccession_PeptideToProtein_index ON peptidetoprotein (ProteinAccession);
CREATE INDEX PeptideSeq_PeptideToProtein_index ON peptidetoprotein (PeptideSeq);
"""
_NO_PROTEIN = ("unknown", "unkown")  # the second is Prosit's


def matches(path: Path, head: str) -> bool:
    return sqlite.has_table(path, head, "entries")


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    def describe(entry: Entry, record: Record) -> None:
        bare = record.pop("peptideseq", None)
        entry.name = str(record.pop("peptidemodseq", None) or bare or "")
        entry.peptide = reading.spellings.placed(*spellings.split(entry.name), termini=False)
        fields.set_charge(entry, [record.pop("precursorcharge", None)])
        accessions = str(record.pop("_proteins") or "").split("\n")
        fields.set_proteins(entry, [accession for accession in accessions if accession not in _NO_PROTEIN])
        fields.set_replicates(entry, record.pop("copies", None))
        entry.is_decoy |= fields.is_true(record.pop("_decoy"))
        entry.reported_mz = fields.number(record.pop("precursormz", None))
        entry.score = fields.number(record.pop("score", None)) or None
        entry.ion_mobility = fields.number(record.pop("ionmobility", None)) or None
        seconds = fields.number(record.pop("rtinseconds", None))
        sqlite.keep_rest(entry, {k: v for k, v in record.items() if not k.endswith("encodedlength")}, reading)
        fields.note_source(entry)
        fill_columns(entry)
        # Predictors put an iRT in this column, some of them times 60.
        if seconds and entry.origin == "predicted" and "sourcefile" in entry.attributes:
            entry.retention_time, entry.rt_scale = seconds, "unknown"
        elif seconds:
            entry.retention_time, entry.rt_scale, entry.is_in_seconds = seconds / 60, "minutes", True

    with sqlite.opened(reading.path) as database:
        if "metadata" in database.tables:
            reading.attributes |= {
                str(r.get("key")): str(r.get("value")) for r in database.records("SELECT * FROM metadata")
            }
        reading.not_kept |= database.unread_tables("entries", "metadata", "peptidetoprotein")
        proteins = "SELECT NULL AS s, NULL AS v, NULL AS decoy"
        if mapping := database.first("peptidetoprotein"):
            decoy = "min(coalesce(isDecoy, 0))" if "isdecoy" in mapping else "0"
            proteins = f"""SELECT PeptideSeq AS s, group_concat(ProteinAccession, char(10)) AS v, {decoy} AS decoy
                FROM peptidetoprotein GROUP BY 1"""
        records = database.records(
            f"""SELECT e.rowid AS _row, e.*, p.v AS _proteins, p.decoy AS _decoy
            FROM entries e LEFT JOIN ({proteins}) p ON p.s = e.PeptideSeq"""
        )
        yield from sqlite.batches(reading, records, _peaks, describe)


def _peaks(record: Record) -> tuple[NDArray, NDArray]:
    size, mz, intensity = (record.pop(name, None) for name in ("massencodedlength", "massarray", "intensityarray"))
    if not isinstance(size, int):
        raise SpecdbError("its peaks are missing")
    return sqlite.numbers(mz, ">f8", size // 8), sqlite.numbers(intensity, ">f4", size // 8)


def write(batches: Batches, writing: Writing) -> None:
    with sqlite.created(writing.path, _TABLES, _INDEXES) as connection:
        for batch in batches:
            for row, (mz, intensity) in zip(rows_of(batch), peak_arrays(batch), strict=True):
                held = held_attributes(row, writing, "sourcefile", "rtinsecondsstart", "rtinsecondsstop")
                as_it_came = row["origin"] == "predicted" and row["rt_scale"] == "unknown" and "sourcefile" in held
                insert(
                    connection,
                    "entries",
                    PrecursorMz=row["precursor_mz"],
                    PrecursorCharge=row["charge"],
                    PeptideModSeq=shift_spelling(row["sequence"], writing.residue_shifts(row["parsed"])),
                    PeptideSeq=row["sequence"],
                    Copies=row["replicates"] or 1,
                    RTInSeconds=(row["retention_time"] or 0) * (1 if as_it_came else 60),
                    Score=row["score"] or 0,
                    MassEncodedLength=8 * len(mz),
                    MassArray=zlib.compress(mz.astype(">f8").tobytes()),
                    IntensityEncodedLength=4 * len(mz),
                    IntensityArray=zlib.compress(intensity.astype(">f4").tobytes()),
                    RTInSecondsStart=held.get("rtinsecondsstart"),
                    RTInSecondsStop=held.get("rtinsecondsstop"),
                    SourceFile=source_of(row, held),
                )
                # Every peptide gets a row here, as in the libraries that Prosit writes.
                pairs = [(row["sequence"], row["is_decoy"], name) for name in row["proteins"] or _NO_PROTEIN[:1]]
                connection.executemany("INSERT OR IGNORE INTO pairs VALUES (?, ?, ?)", pairs)
