"""X!Hunter's binary libraries (.hlf), in little-endian order.

header    int 0, int spectra, 248 bytes of text   (the first version has only: int spectra)
spectrum  double M+H, int charge, float sum of squared intensities, float expectation (not in the first version),
          int length, residues, int peaks, a byte of intensity for each, a float m/z for each,
          int modifications, (int position from 1, double mass) for each,
          int proteins, (int length, accession, int start) for each
"""

import re
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from specdb import limits
from specdb.chem.masses import PROTON, mz_of
from specdb.formats import source
from specdb.formats.libraries import fields
from specdb.formats.libraries.entries import BATCH_PEAKS, BATCH_SPECTRA, Entry, Reading, peaks_of
from specdb.formats.libraries.fields_writer import held_attributes
from specdb.formats.libraries.writing import Batches, Writing, peak_arrays, rows_of

LACKS = (
    *("annotations", "retention_time", "fragmentation", "analyzer", "collision_energy", "ion_mobility", "score"),
    *("replicates", "instrument_class", "origin", "reported_mz", "ccs", "genes"),
)

_HEADER = struct.Struct("<iI248s")
_MOST_TEXT = 1 << 16  # of the bytes in an accession, and of a spectrum's proteins
# A count, a mass, a small charge, one or two floats, a length and a residue.
_FIRST_SPECTRUM = re.compile(rb"(?:\0{4}.{252}|.{4}).{7}\x40[\x01-\x64]\0{3}(?:.{4}){1,2}[^\0]\0{3}[A-Z]", re.DOTALL)


class _Record(NamedTuple):
    mh: float
    charge: int
    expectation: float
    sequence: str
    shifts: list[tuple[int, float]]
    proteins: list[tuple[str, int]]
    peaks: tuple[np.ndarray, np.ndarray]


def matches(path: Path, head: str) -> bool:
    with source.open_binary(path) as stream:
        return bool(_FIRST_SPECTRUM.match(stream.read(300)))


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    def describe(entry: Entry, record: _Record) -> None:
        entry.name, entry.charge = record.sequence, record.charge
        entry.peptide = reading.spellings.shifted(record.sequence, record.shifts)
        entry.reported_mz = fields.number(mz_of(record.mh - PROTON, record.charge or 1))
        fields.set_proteins(entry, [accession for accession, _ in record.proteins])
        if record.expectation:
            entry.keep("Expectation", f"{record.expectation:.7g}")
        if any(start for _, start in record.proteins):
            entry.keep("ProteinStarts", ";".join(str(start) for _, start in record.proteins))

    with source.open_binary(reading.path) as stream:
        file = _Fields(reading, stream)
        (count,) = file.take("I")
        first_version = count > 0
        if not first_version:
            count, text = file.take("I248s")
            reading.attributes["header"] = text.partition(b"\0")[0].decode("latin-1")
        held: list[_Record] = []
        size = 0
        for file.number in range(1, count + 1):
            held.append(file.record(first_version))
            size += len(held[-1].peaks[0])
            if len(held) == BATCH_SPECTRA or size > BATCH_PEAKS or file.number == count:
                entries = [Entry(f"spectrum {file.number - i}") for i in reversed(range(len(held)))]
                yield reading.batch(entries, peaks_of([record.peaks for record in held]), describe, held)
                held, size = [], 0
        if stream.read(1):
            raise reading.error(f"it goes on after the {count:,} spectra that its header states")


class _Fields:
    def __init__(self, reading: Reading, stream: BinaryIO) -> None:
        self._reading, self._stream, self.number = reading, stream, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        data = self._stream.read(size := struct.calcsize(f"<{layout}"))
        if len(data) < size:
            raise source.truncated(self._reading.path, "it ends within a spectrum", at=f"spectrum {self.number}")
        return struct.unpack(f"<{layout}", data)

    def count(self, most: int, what: str) -> int:
        (count,) = self.take("I")
        if count > most:
            raise self._reading.error(f"spectrum {self.number} is damaged: it states {count:,} {what}")
        return count

    def text(self, most: int, what: str) -> str:
        return self.take(f"{self.count(most, what)}s")[0].rstrip(b"\0").decode(errors="replace")

    def record(self, first_version: bool) -> _Record:
        mh, charge, _ = self.take("dif")
        (expectation,) = (0.0,) if first_version else self.take("f")
        sequence = self.text(_MOST_TEXT, "residues")
        peaks = self.count(limits.PEAKS_A_SPECTRUM, "peaks")
        intensity, mz = self.take(f"{peaks}s{4 * peaks}s")
        shifts = [self.take("id") for _ in range(self.count(4 * limits.PEPTIDE_LENGTH, "modifications"))]
        proteins = [
            (self.text(_MOST_TEXT, "letters of an accession"), self.take("i")[0])
            for _ in range(self.count(_MOST_TEXT, "proteins"))
        ]
        pair = np.frombuffer(mz, "<f4"), np.frombuffer(intensity, np.uint8)
        return _Record(mh, charge, expectation, sequence, shifts, proteins, pair)


def write(batches: Batches, writing: Writing) -> None:
    count = 0
    with writing.path.open("wb") as file:
        file.seek(_HEADER.size)
        for batch in batches:
            for row, (mz, intensity) in zip(rows_of(batch), peak_arrays(batch), strict=True):
                count += 1
                held = held_attributes(row, writing, "expectation")
                if intensity.max(initial=0) > 255 or (intensity != np.round(intensity)).any():
                    intensity = np.round(intensity.astype(np.float64) * 255 / intensity.max())
                    writing.losses["intensities finer than 256 levels"] += 1
                peptide, shifts = row["parsed"], writing.residue_shifts(row["parsed"])
                expectation = min(max(fields.number(held.get("expectation")) or 0.0, 0.0), 1e38)
                accessions = [accession.encode() for accession in row["proteins"] or ()]
                parts = [
                    struct.pack("<diff", peptide.mass + PROTON, row["charge"], intensity @ intensity, expectation),
                    _counted(peptide.sequence.encode()),
                    _counted(intensity.astype(np.uint8).tobytes()) + mz.astype("<f4").tobytes(),
                    struct.pack("<i", len(shifts)),
                    *(struct.pack("<id", *shift) for shift in shifts.items()),
                    struct.pack("<i", len(accessions)),
                    *(_counted(accession) + struct.pack("<i", 0) for accession in accessions),
                ]
                file.write(b"".join(parts))
        file.seek(0)
        # Skyline takes a library's name and revision from these words.
        name = re.sub(r"[^A-Za-z0-9_-]", "_", writing.path.stem)[:200]
        file.write(_HEADER.pack(0, count, f"HLF v=2 s={name} d={time.strftime('%Y.%m.%d')}".encode()))


def _counted(data: bytes) -> bytes:
    return struct.pack("<i", len(data)) + data
