"""Matches of any format, checked and gathered into Arrow batches."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb import limits
from specdb.arrays import ragged
from specdb.formats.identifications import scores
from specdb.formats.identifications.decoys import DecoyProteins
from specdb.formats.identifications.match import CarriedPeaks, Match
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.notes import Notes
from specdb.formats.peaks import checked_peaks
from specdb.formats.settling import Rejects

_TEXTS = (
    "record",
    "run",
    "native_id",
    "title",
    "peptide",
    "score_name",
    "fragmentation",
    "analyzer",
    "flaw",
    "written",
)
_NUMBERS = ("mass", "observed_mz", "score", "q_value", "error_probability", "retention_time", "ion_mobility")
_FIELDS = [
    *(pa.field(name, pa.string()) for name in _TEXTS),
    *(pa.field(name, pa.float64()) for name in _NUMBERS),
    pa.field("scan", pa.int64()),
    pa.field("index", pa.int64()),
    pa.field("rank", pa.int64()),
    pa.field("is_further", pa.bool_()),
    pa.field("charge", pa.int16()),
    pa.field("is_decoy", pa.bool_()),
    pa.field("is_in_seconds", pa.bool_()),
    pa.field("runner_up", pa.float64()),
    pa.field("score_choices", pa.string()),
    pa.field("proteins", pa.list_(pa.string())),
    pa.field("genes", pa.list_(pa.string())),
]
_PEAKS = [("mz", pa.list_(pa.float32())), ("intensity", pa.list_(pa.float32())), ("annotations", pa.list_(pa.string()))]
# The fields of `Match`. The peptide is in ProForma, `mass` is computed from it, and a higher score is a better one.
# A decoy or a flawed match counts towards the FDR, but is never stored, so its peptide stays as the file wrote it.
MATCHES = pa.schema([*_FIELDS, *_PEAKS])

_BATCH = 8192
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_NO_PEAKS = CarriedPeaks("", "", "")


def batches(
    matches: Iterable[Match],
    peptides: PeptideReader,
    reject: Callable[[str, str, str], None],
    decoys: DecoyProteins,
    name: str = "The results",
    notes: Notes | None = None,
) -> Iterator[pa.RecordBatch]:
    """Batches of MATCHES from the file of this name. `reject` takes each invalid match's record, peptide and cause."""
    remaining, peptides, rejects = iter(matches), peptides.of_file(), Rejects(reject)
    try:
        while chunk := list(itertools.islice(remaining, _BATCH)):
            peaks, bad_peaks = _carried_peaks([match.peaks or _NO_PEAKS for match in chunk])
            decoys.settle(chunk)
            causes = [match.fault or bad_peaks.get(row) or _settle(match) for row, match in enumerate(chunk)]
            stored = [(row, m) for row, m in enumerate(chunk) if not (causes[row] or m.is_decoy or m.flaw)]
            faults = peptides.settle(stored, peaks[0])
            valid = []
            for row, match in enumerate(chunk):
                if cause := causes[row] or faults.get(row):
                    rejects.add(match.record, (match.peptide or "")[:80], cause)
                else:
                    valid.append(row)
            if valid:
                kept = [chunk[row] for row in valid]
                columns = [pa.array(list(map(attrgetter(field.name), kept)), field.type) for field in _FIELDS]
                yield pa.record_batch([*columns, *(column.take(valid) for column in peaks)], schema=MATCHES)
    except scores.UnknownScore as unknown:
        raise unknown.error from None
    rejects.finish(peptides.settler)
    peptides.report(name, gathered := notes or Notes())
    if notes is None:
        gathered.tell()


def _settle(match: Match) -> str | None:
    """Put a match's numbers in the terms of MATCHES, or say why it is invalid."""
    if not match.peptide:
        return "the match has no peptide"
    match.charge = match.charge or None  # the spectrum's is taken at the join
    if match.charge and not 0 < match.charge <= limits.CHARGE:
        return f"the charge is {match.charge}, but must be from 1 to {limits.CHARGE}"
    is_placed = match.observed_mz and match.retention_time is not None
    if match.scan is None and match.index is None and not (match.native_id or match.peaks or is_placed):
        return "the match does not say which spectrum it is of"
    for name, value in (("q-value", match.q_value), ("error probability", match.error_probability)):
        if value is not None and value < -1e-6:
            return f"the {name} is {value:g}, but cannot be negative"
    for field in _NUMBERS:
        if (value := getattr(match, field)) is not None and not math.isfinite(value):
            setattr(match, field, None if math.isnan(value) or field != "score" else math.copysign(1e300, value))
    if match.score is not None and match.score_name:
        match.score = scores.oriented(match.score_name, match.score)
    return None


def _carried_peaks(texts: list[CarriedPeaks]) -> tuple[list[pa.ListArray], dict[int, str]]:
    """The three columns of peaks, and the cause for each row whose peaks are invalid."""
    mz, intensity, labels = (_items(column) for column in zip(*texts, strict=True))
    counts = [ragged.numbers(column.value_lengths().fill_null(0), np.int64) for column in (mz, intensity, labels)]
    uneven = counts[0] != counts[1]
    labelled = counts[2] == counts[0]
    offsets = ragged.offsets_of(np.where(uneven, 0, counts[0]))
    values = [_numbers(column.filter(~uneven).flatten()) for column in (mz, intensity)]
    has_label = labelled[ragged.row_of_value(offsets)]
    flat_labels = labels.filter(labelled & ~uneven).flatten().take(pa.array(has_label.cumsum() - 1, mask=~has_label))
    peaks = checked_peaks(values[0], values[1], offsets, flat_labels)
    for row in np.flatnonzero(uneven).tolist():
        peaks.invalid[row] = f"it lists {counts[0][row]} fragment m/z but {counts[1][row]} intensities"

    # A peak that two ions explain is listed twice.
    flat_mz, rows = ragged.flatten(peaks.mz, np.float32)[0], ragged.row_of_value(offsets)
    first = np.ones(len(rows), bool)
    first[1:] = (flat_mz[1:] != flat_mz[:-1]) | (rows[1:] != rows[:-1])
    offsets = ragged.offsets_of(np.bincount(rows[first], minlength=len(texts)))
    return [ragged.lists(pc.list_flatten(column).filter(first), offsets) for column in peaks[:3]], peaks.invalid


def _items(texts: tuple[str, ...]) -> pa.ListArray:
    return pc.split_pattern(pa.array([text.strip("; ") or None for text in texts], pa.string()), ";")


def _numbers(items: pa.Array) -> np.ndarray:
    """NaN where an item is not a number, which makes its record invalid."""
    plain = pc.replace_substring(pc.utf8_trim_whitespace(items), ",", ".")
    return ragged.numbers(pc.if_else(pc.match_substring_regex(plain, _NUMBER), plain, None).cast(pa.float64()), float)
