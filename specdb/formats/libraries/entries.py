"""What every library reader shares: one entry a spectrum, checked, counted and gathered into a batch."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.chem.masses import ISOTOPE_SPACING, PROTON, mass_of, mz_of
from specdb.chem.proforma import Peptide
from specdb.errors import SpecdbError, input_error
from specdb.formats.peaks import Peaks, checked_peaks
from specdb.formats.records import LIBRARY_SPECTRA
from specdb.formats.safe_text import printable
from specdb.formats.settling import LEAST_GAP, SAME_MZ, Claim, Rejects, Settler
from specdb.formats.spellings import Spellings

BATCH_SPECTRA = 4096
BATCH_PEAKS = 2**20
SMALL_MOLECULE = "it is a small molecule, and a library holds peptides only"
ROUGH_MZ = 1.5  # an ion trap's precursor may lie so far off
_OTHER_CHARGE = "state a charge that their precursor m/z rules out; the one that fits it was taken"
_CONTRADICTED = "its precursor m/z disagrees with its peptide, and its fragments do not bear the peptide out"


class NeedsImportFlag(SpecdbError):
    """A fault in a library file whose way out is a flag of `specdb import`, which other commands lack."""


class Reject(NamedTuple):
    """A record that cannot be read."""

    path: Path
    record: str
    name: str
    cause: str


@dataclass(slots=True)
class Entry:
    """A spectrum without its peaks. Most fields are columns of `records.LIBRARY_SPECTRA`."""

    source_record: str
    name: str = ""  # what the file calls it, for messages
    problem: str | None = None
    peptide: Peptide | None = None  # stays None for a spectrum that the file leaves unidentified
    rivals: Callable[[], Sequence[Peptide]] | None = None  # the peptide by the record's other fields
    is_disputed: bool = False  # those fields put a modification elsewhere
    charge: int = 0
    precursor_mz: float = 0.0
    reported_mz: float | None = None
    computed_mz: float | None = None  # of a library that settled the peptide before, whatever `reported_mz` says
    instrument_class: str | None = None
    origin: str = "measured"
    is_decoy: bool = False
    proteins: list[str] | None = None
    retention_time: float | None = None
    rt_scale: str | None = None
    is_in_seconds: bool = False  # as the file gave the time
    fragmentation: str | None = None
    analyzer: str | None = None
    collision_energy: float | None = None
    ion_mobility: float | None = None
    mobility_unit: str | None = None
    ccs: float | None = None
    irt: float | None = None
    genes: list[str] | None = None
    is_proteotypic: bool | None = None
    score: float | None = None
    replicates: int | None = None
    attributes: dict[str, str] = field(default_factory=dict)
    repeats: dict[str, int] | None = None

    def keep(self, key: str, value: str) -> None:
        """Add an attribute. A repeated key gets a number, since a map holds each key once."""
        name = key
        while name in self.attributes:
            self.repeats = self.repeats or {}
            self.repeats[key] = self.repeats.get(key, 1) + 1
            name = f"{key}#{self.repeats[key]}"
        self.attributes[name] = value

    def take(self, *names: str) -> dict[str, str]:
        """Remove the attributes of these names, in any letter case, and return them by these names."""
        return {name: self.attributes.pop(key) for key in list(self.attributes) if (name := key.lower()) in names}


@dataclass
class Reading:
    """One pass over one file: what the user asked for, and the account of what was met.

    A bad record raises, unless `on_invalid` takes it.
    """

    path: Path
    spellings: Spellings = field(default_factory=Spellings)
    on_invalid: Callable[[Reject], None] | None = None
    read: int = 0
    invalid: int = 0
    unidentified: int = 0
    contradicted: int = 0  # by their masses; with `on_invalid` they count as invalid instead
    contradiction: str = ""  # the first such spectrum
    has_seconds: bool = False  # whether it states times in seconds
    attributes: dict[str, str] = field(default_factory=dict)  # of the file as a whole
    remarks: Counter[str] = field(default_factory=Counter)  # what to tell the user, and of how many spectra
    not_kept: set[str] = field(default_factory=set)  # what the file holds and a library has no place for
    predicted_as: str | None = None  # why spectra were taken as predicted, where the file does not say so itself

    def __post_init__(self) -> None:
        self.settler = Settler(self.spellings)
        self.spellings = self.settler.spellings
        self._rejects = Rejects(self._reject)

    def again(self) -> "Reading":
        """For another pass over the file, which passes over bad records."""
        return Reading(self.path, self.spellings, lambda reject: None)

    def finish(self) -> None:
        """After the last batch, reject the records with an unknown modification."""
        self._rejects.finish(self.settler)

    def error(self, cause: str, fix: str | None = None) -> SpecdbError:
        """A fault of the file as a whole."""
        return input_error(self.path, printable(cause), fix=fix)

    def batch(
        self, entries: Sequence[Entry], peaks: Peaks, describe: Callable[[Entry, Any], None], records: Iterable[Any]
    ) -> pa.RecordBatch:
        """Fill each entry by `describe(entry, record)`, and gather those that are sound."""
        empty = np.flatnonzero(np.diff(ragged.numbers(peaks.mz.offsets, np.int64)) == 0)
        peak_problems = dict.fromkeys(empty.tolist(), "it has no peaks") | peaks.invalid
        claims: dict[int, Claim] = {}
        problems: dict[int, str | SpecdbError] = {}
        for row, (entry, record) in enumerate(zip(entries, records, strict=True)):
            try:
                describe(entry, record)
                if entry.peptide and not 1 <= entry.charge <= limits.CHARGE:
                    raise SpecdbError(f"it has no precursor charge from 1 to {limits.CHARGE}")
                problem = entry.problem or peak_problems.get(row)
            except SpecdbError as error:
                problem = entry.problem or str(error)
            if problem:
                problems[row] = problem
            elif entry.peptide is None:
                self.unidentified += 1
            else:
                mz = entry.computed_mz or entry.reported_mz or 0.0
                mass = mass_of(mz, entry.charge) if 2 < mz < 1e6 else math.nan
                claims[row] = Claim(entry.peptide, entry.charge, mass, peaks.mz, row, entry.rivals, entry.is_disputed)
        self.settler.settle([claim for row, claim in claims.items() if not entries[row].is_decoy])
        self.settler.follow([claim for row, claim in claims.items() if entries[row].is_decoy])
        kept = [row for row, claim in claims.items() if self._take(entries[row], claim, problems)]
        for row, cause in sorted(problems.items()):
            self._rejects.add(entries[row].source_record, entries[row].name[:80], cause)
        self.read += len(entries)
        self.has_seconds = self.has_seconds or any(entry.is_in_seconds for entry in entries)
        return _gather([entries[row] for row in kept], peaks, np.array(kept, np.int64))

    def _take(self, entry: Entry, claim: Claim, problems: dict[int, str | SpecdbError]) -> bool:
        """Give an entry its settled peptide. False if it is not to be kept, with a problem if it is invalid."""
        if claim.unknown:
            problems[claim.row] = self.settler.unknown_error(claim.unknown)
            return False
        if claim.weight <= 0:
            problems[claim.row] = "its modifications leave the peptide no mass"
            return False
        entry.peptide, entry.precursor_mz = claim.peptide, mz_of(claim.weight, entry.charge)
        tolerance = ROUGH_MZ * entry.charge if self.settler.is_rough else LEAST_GAP
        if not abs(claim.mass - claim.weight) > tolerance or entry.is_decoy:
            return True
        reported = mz_of(claim.mass, entry.charge)
        # A precursor that fits one charge may as well be an M+H.
        charge = round(claim.weight / (reported - PROTON))
        fits = 1 < charge <= limits.CHARGE and abs(mz_of(claim.weight, charge) - reported) < SAME_MZ / 3
        if fits and charge != entry.charge:
            entry.charge, entry.precursor_mz = charge, mz_of(claim.weight, charge)
            self.remarks[_OTHER_CHARGE] += 1
        elif self.settler.contradicts(claim, ROUGH_MZ * entry.charge + 2 * ISOTOPE_SPACING):
            ion = f"{entry.source_record} ({entry.peptide}/{entry.charge})"
            self.contradiction = self.contradiction or f"{ion} gives {reported:.4f} for {entry.precursor_mz:.4f}"
            if self.on_invalid:
                problems[claim.row] = _CONTRADICTED
            else:
                self.contradicted += 1
            return False
        return True

    def _reject(self, record: str, name: str, problem: str) -> None:
        if self.on_invalid is None:
            at = f"{record} ({name})" if name else record
            fix = "To leave such spectra out, use --skip-invalid."
            raise NeedsImportFlag(*input_error(self.path, problem, at=at, fix=fix).args)
        self.invalid += 1
        self.on_invalid(Reject(self.path, record, name, problem))


def peaks_of(spectra: Sequence[tuple[NDArray, NDArray]], labels: pa.Array | None = None) -> Peaks:
    """Checked peaks, from an (m/z, intensity) pair for each spectrum."""
    with np.errstate(invalid="ignore"):  # a damaged file can hold a signalling NaN
        mz, intensity = (np.concatenate([np.zeros(0), *(pair[i] for pair in spectra)]) for i in (0, 1))
    return checked_peaks(mz, intensity, ragged.offsets_of(np.array([len(pair[0]) for pair in spectra])), labels)


def _gather(entries: list[Entry], peaks: Peaks, rows: NDArray[np.int64]) -> pa.RecordBatch:
    peptides = [entry.peptide for entry in entries if entry.peptide]
    whole = len(rows) == len(peaks.mz)
    attributes = [entry.attributes for entry in entries]
    columns = {
        "peptide": list(map(str, peptides)),
        "sequence": [peptide.sequence for peptide in peptides],
        "mz": peaks.mz if whole else peaks.mz.take(rows),
        "intensity": peaks.intensity if whole else peaks.intensity.take(rows),
        "annotations": _annotations(peaks.labels, rows),
        "attributes": pa.MapArray.from_arrays(
            ragged.offsets_of(np.array(list(map(len, attributes)))).astype(np.int32),
            pa.array(list(chain.from_iterable(attributes)), pa.string()),
            pa.array(list(chain.from_iterable(map(dict.values, attributes))), pa.string()),
        ),
    }
    names = LIBRARY_SPECTRA.names
    arrays = [columns[name] if name in columns else _column(entries, name) for name in names]
    return pa.record_batch(arrays, schema=LIBRARY_SPECTRA)


def _column(entries: list[Entry], name: str) -> list[Any] | pa.Array:
    values = list(map(attrgetter(name), entries))
    return pa.nulls(len(values), LIBRARY_SPECTRA.field(name).type) if values.count(None) == len(values) else values


def _annotations(labels: pa.ListArray | None, rows: NDArray[np.int64]) -> pa.Array:
    """The labels of these rows; null for a spectrum with no label at all."""
    if labels is None:
        return pa.nulls(len(rows), pa.list_(pa.string()))
    bare = np.diff(ragged.text_bytes(labels.values)[1][ragged.numbers(labels.offsets, np.int64)])[rows] == 0
    return labels if len(rows) == len(labels) and not bare.any() else labels.take(pa.array(rows, mask=bare))
