"""MSP, in the dialects of NIST, Prosit, MS²PIP, MetaMorpheus and pDeep."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats.libraries import fields
from specdb.formats.libraries.blocks import Block, any_starts_with_digit, blocks
from specdb.formats.libraries.entries import Entry, Reading
from specdb.formats.libraries.msp_names import LONGEST_NAME, MOD_STRING, identify
from specdb.formats.libraries.msp_writer import LACKS, RESTATED, write
from specdb.formats.peaks import Peaks, checked_peaks

__all__ = ["LACKS", "matches", "read", "write"]

_START = r"name[ \t]*:"
_FIELD = re.compile(r'(?:([^\s="]++)=("[^"]*+"|\S*+)|("[^"]*+"|\S++))\s*+')
_NUMBER = r"[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?"
_PAIRS = rf"^{_NUMBER}[ ,]+{_NUMBER}(?:[ ,]+{_NUMBER}[ ,]+{_NUMBER})*$"
_COUNT = re.compile(r"^num ?peaks\s*:\s*([0-9]{1,9})$", re.IGNORECASE | re.MULTILINE)
_FULL_NAME = re.compile(r"([A-Z_*-])\..*\.([A-Z_*-])(?:/[0-9]+)?(?: \((.*)\))?", re.IGNORECASE)

Adjust = Callable[[Entry], None]


def matches(path: Path, head: str) -> bool:
    return bool(
        re.search(rf"(?im)^[ \t]*{_START}", head) and re.search(r"(?im)^[ \t]*(num|comment|mw|precursor)", head)
    )


def read(reading: Reading, adjust: Adjust | None = None) -> Iterator[pa.RecordBatch]:
    """`adjust` may change an entry's attributes before they are interpreted."""
    for block in blocks(reading.path, _START):
        if any(re.match(r"(?i)num ?peaks\s*:", line) for line in block.preamble):
            raise input_error(reading.path, "its first spectrum has no Name line")
        if block.preamble:
            reading.attributes["header"] = "\n".join(block.preamble)
        block.peaks = _with_further_pairs(block)
        yield _read_block(reading, block, adjust)


def _with_further_pairs(block: Block) -> Peaks:
    """NIST allows `28 69 29 250`. Numbers after a peak may as well describe it, so `Num peaks` must bear them out."""
    peaks = block.peaks
    if peaks.labels is None or not any_starts_with_digit(labels := peaks.labels.values):
        return peaks
    offsets = ragged.numbers(peaks.mz.offsets, np.int64)
    rows = ragged.row_of_value(offsets)
    paired = ragged.numbers(pc.match_substring_regex(labels, _PAIRS), bool)
    words = pc.split_pattern_regex(pc.if_else(paired, labels, None), r"[ ,]+")
    further = ragged.numbers(words.value_lengths().fill_null(0), np.int64) // 2
    stated = [int(found[1]) if (found := _COUNT.search("\n".join(lines))) else -1 for lines in block.headers]
    borne_out = np.diff(ragged.offsets_of(1 + further)[offsets]) == np.array(stated, np.int64)
    paired = paired & borne_out[rows]
    pairs = ragged.numbers(words.filter(paired).flatten().cast(pa.float64()), np.float64).reshape(-1, 2)
    rows = np.append(rows, np.repeat(rows[paired], further[paired]))
    order = np.argsort(rows, kind="stable")
    return checked_peaks(
        np.append(peaks.mz.values, pairs[:, 0])[order],
        np.append(peaks.intensity.values, pairs[:, 1])[order],
        ragged.offsets_of(np.bincount(rows, minlength=len(stated))),
        pa.concat_arrays([pc.if_else(paired, "", labels), pa.repeat("", len(pairs))]).take(order),
    )


def _read_block(reading: Reading, block: Block, adjust: Adjust | None) -> pa.RecordBatch:
    def describe(entry: Entry, record: tuple[list[str], int, bool]) -> None:
        lines, count, computed = record
        comment = _read_header(entry, lines)
        keys, restating = _layout(tuple(entry.attributes))
        restated = {name: entry.attributes.pop(key) for name, key in restating}
        identify(entry, restated, comment, keys, reading)
        if (stated := restated.get("num peaks") or restated.get("numpeaks")) != str(count):
            block.check_count(entry, fields.number(stated), count, reading)
        if computed and "modstring" in keys and "collision_energy" in keys:  # Prosit does not sign its files
            entry.origin = "predicted"
        if "fullname" in keys:
            _read_full_name(entry)
        if adjust:
            adjust(entry)
        fields.interpret(entry)
        if entry.rt_scale == "unknown" and keys == {"mw", "parent", "rt", "num peaks"}:  # MetaMorpheus
            entry.rt_scale = "minutes"

    offsets = ragged.numbers(block.peaks.mz.offsets, np.int64)
    counts = np.diff(offsets)
    labels = block.peaks.labels.values if block.peaks.labels else pa.array([], pa.string())
    computed = np.diff(ragged.offsets_of(ragged.numbers(pc.ends_with(labels, "/0.0ppm"), bool))[offsets]) == counts
    records = zip(block.headers, counts.tolist(), computed.tolist(), strict=True)
    return reading.batch(block.entries, block.peaks, describe, records)


@lru_cache(maxsize=256)
def _layout(keys: tuple[str, ...]) -> tuple[set[str], list[tuple[str, str]]]:
    """A record's keys in small letters, and both spellings of those that only restate something."""
    lowered = {key.lower(): key for key in keys}
    return set(lowered), [(name, lowered[name]) for name in RESTATED if name in lowered]


def _read_header(entry: Entry, lines: list[str]) -> str:
    """Make attributes of the header lines and of the comment's fields. Returns the comment."""
    entry.name = lines[0].partition(":")[2].strip()
    comment, counted = "", False
    for line in lines[1:]:
        key, colon, value = line.partition(":")
        name = key.rstrip().lower()
        if name in ("comment", "comments"):
            comment += f" {value}"
        elif name == "num alpha peaks":
            raise SpecdbError("it is a cross-linked pair of peptides, and a library holds linear peptides only")
        elif line.startswith(("#", "//")):
            continue
        elif counted:
            raise SpecdbError(f'"{line[:60]}" stands among its peaks')
        elif colon:
            entry.keep(key.rstrip(), value.strip())
            counted = name in ("num peaks", "numpeaks")
        else:
            raise SpecdbError(f'"{line[:60]}" is neither a header line nor a peak')
    words = []
    attributes = entry.attributes
    found = _FIELD.findall(MOD_STRING.sub("ModString= ", comment) if "@" in comment else comment)
    keyed = {key: value.strip('"') for key, value, _ in found}
    if len(keyed) == len(found) and "" not in keyed and keyed.keys().isdisjoint(attributes):
        attributes |= keyed  # as in nearly every comment
        return comment
    for key, value, word in found:
        if word:
            key, equals, value = word.strip('"').partition("=")
            if not (equals and key):
                words.append(word)
                continue
        if key in attributes:
            entry.keep(key, value.strip('"'))
        else:
            attributes[key] = value.strip('"')
    if words:
        entry.keep("Comment", " ".join(words))
        entry.is_decoy |= "decoy" in map(str.lower, words)
    return comment


def _read_full_name(entry: Entry) -> None:
    """Of `K.PEPTIDER.A/2 (HCD)`, take the flanking residues and the method. SpectraST gives it twice."""
    for key in ("FullName", "Fullname", "fullname", "FULLNAME"):
        if key in entry.attributes and (full := _FULL_NAME.fullmatch(entry.attributes[key][:LONGEST_NAME])):
            del entry.attributes[key]
            if full[1] + full[2] not in ("XX", "--"):
                entry.attributes |= {"prevAA": full[1], "nextAA": full[2]}
            if full[3] and "InstrumentClass" not in entry.attributes:
                fields.set_instrument(entry, full[3])
