"""What the KEY=value lines of an MGF file say. They are read a column at a time, since a run has millions."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.formats import records
from specdb.formats.numbers import number, whole_number
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import MINUTES, SECONDS, Spectrum

KEYS = (
    *("TITLE", "PEPMASS", "CHARGE", "SCANS", "SCAN", "RTINSECONDS", "RTINMINUTES", "MSLEVEL", "INSTRUMENT"),
    *("ACTIVATION", "FRAGMENTATION", "COLLISION_ENERGY", "ION_MOBILITY", "1/K0"),
)

_CHARGE = re.compile(r"([-+]?)(\d{1,9})(?:\.0*)?([-+]?)")
_FIRST_OF_RANGE = re.compile(r"(?<=\d) ?- ?(?=\d)")
_SCANS = r"^(?:\w+:)?(?P<value>\d{1,15})(?:\D|$)"
# These three read a title in lower case.
_SCAN_IN_TITLE = re.compile(r'scan(?:s|id|[ _]?(?:number|num|no))?[=:# ]+"?(\d{1,15})\b')
_SCAN_IN_DTA_NAME = re.compile(r"\.(\d{1,15})\.(?:\1\.\d+\.\d+|\d+\.\d{0,2})(?:\.dta)?(?:\s|$)")
_MOBILITY_IN_TITLE = r'(?:ionmobility:"|1/k0=)(?P<value>\d{1,15}(?:\.\d+)?)'
# Mascot's names of instruments, with their fragmentation and analyzer.
_INSTRUMENTS = {
    "ESI-TRAP": ("trap-CID", "iontrap"),
    "ETD-TRAP": ("ETD", "iontrap"),
    "ESI-QUAD-TOF": ("CID", "tof"),
    "MALDI-QUAD-TOF": ("CID", "tof"),
    "ESI-QUAD": ("CID", "quadrupole"),
    "FTMS-ECD": ("ECD", "fticr"),
}
_FROM_FILTER = ("fragmentation", "analyzer", "collision_energy", "is_profile", "faims_voltage")

Columns = dict[str, pa.Array]


class UnreadableError(ValueError):
    """A value that cannot be read, with the first row that has it."""

    def __init__(self, cause: str, row: int) -> None:
        self.cause, self.row = cause, row


def columns(values: Columns) -> Columns:
    """The columns of a `Chunk`, from its spectra's values by key."""
    found: Columns = {}

    def offer(name: str, column: pa.Array) -> None:
        """What is offered first wins."""
        found[name] = pc.coalesce(found[name], column) if name in found else column

    in_pepmass = None
    if "PEPMASS" in values:
        words = pc.utf8_split_whitespace(pc.replace_substring(values["PEPMASS"], ", ", " "))
        offer("precursor_mz", _numbers(pc.list_element(words, 0), number))
        if (pc.max(words.value_lengths()).as_py() or 0) > 2:
            in_pepmass = pc.binary_join(pc.list_slice(words, 2), " ")
    for key, name, read in _READERS:
        if key in values:
            offer(name, read(values[key]))
    for key, unit in (("RTINMINUTES", MINUTES), ("RTINSECONDS", SECONDS)):
        if key in values:
            offer("time_unit", pc.if_else(values[key].is_valid(), unit, None))
    if "TITLE" in values:
        for name, column in _from_titles(values["TITLE"], "scan" not in found or found["scan"].null_count).items():
            offer(name, column)
    if "INSTRUMENT" in values:
        named = pc.index_in(pc.ascii_upper(values["INSTRUMENT"]), pa.array(_INSTRUMENTS))
        for name, column in zip(("fragmentation", "analyzer"), zip(*_INSTRUMENTS.values(), strict=True), strict=True):
            offer(name, pa.array(column).take(named))
    if stated := [texts.fill_null("") for texts in (in_pepmass, values.get("CHARGE")) if texts is not None]:
        joined = pc.binary_join_element_wise(*stated, "\n")
        found["charges"] = _each(joined, lambda text: charges_of(*text.split("\n")), pa.list_(pa.int64()))
    return found


def charges_of(*statements: str) -> list[int]:
    """The charges in the first of these that gives any: PEPMASS after its intensity, and then CHARGE."""
    return next(filter(None, map(_charges, statements)), [])


def _from_titles(titles: pa.StringArray, with_scans: bool) -> Columns:
    found, words = {"native_id": titles}, pc.ascii_lower(titles)
    if with_scans:
        found["scan"] = _scans_in_titles(words)
    letters = words.buffers()[2].to_pybytes()  # one search of all the titles spares most runs a search of each
    if b"mobility:" in letters or b"1/k0=" in letters:
        found["ion_mobility"] = _extracted(words, _MOBILITY_IN_TITLE, pa.float64())
    if b"@" in letters:
        spectra = [Spectrum(0, 0) for _ in range(len(titles))]
        for spectrum, title in zip(spectra, titles.to_pylist(), strict=True):
            if title and "@" in title:
                acquisition.describe(spectrum, (), title)
        for name in _FROM_FILTER:
            found[name] = pa.array([getattr(each, name) for each in spectra], records.RUN_SPECTRA.field(name).type)
    return found


def _scans_in_titles(titles: pa.StringArray) -> pa.Array:
    """Converters end a title with the native id, whose `scan=` counts before anything in the name of the file."""
    parts = pc.split_pattern(titles.fill_null(""), " scan=", max_splits=1, reverse=True)
    ends = pc.ascii_rtrim(parts.values.take(ragged.numbers(parts.offsets, np.int32)[1:] - 1), '"')
    plain = pc.and_(pc.equal(parts.value_lengths(), 2), _is_scan(ends))
    scans = pc.if_else(plain, ends, None).cast(pa.int64())
    # Python's search is several times faster here than Arrow's.
    others = pa.array(map(_scan_in_title, titles.filter(scans.is_null()).to_pylist()), pa.int64())
    return pc.replace_with_mask(scans, scans.is_null(), others)


def _scan_in_title(title: str | None) -> int | None:
    if not title:
        return None
    # SCIEX's dotted numbers, after "Locus:", hold no scan.
    match = _SCAN_IN_TITLE.search(title) or ("locus:" not in title and _SCAN_IN_DTA_NAME.search(title))
    return int(match[1]) if match else None


def _each(texts: pa.StringArray, read: Callable[[str], Any], kind: pa.DataType) -> pa.Array:
    """Read each distinct text once."""
    coded, results = texts.dictionary_encode(), []
    for text in coded.dictionary.to_pylist():
        try:
            results.append(read(text))
        except ValueError as error:
            raise UnreadableError(str(error), texts.index(text).as_py()) from None
    return pa.array(results, kind).take(coded.indices)


def _numbers(texts: pa.StringArray, read: Callable[[str], float]) -> pa.Array:
    """`read` is for a column that is not all plain, finite numbers."""
    with contextlib.suppress(pa.ArrowInvalid):
        if not pc.is_finite(values := texts.cast(pa.float64())).false_count:
            return values
    return _each(texts, read, pa.float64())


def _extracted(texts: pa.StringArray, pattern: str, kind: pa.DataType) -> pa.Array:
    return pc.struct_field(pc.extract_regex(texts, pattern), "value").cast(kind)


def _scans(texts: pa.StringArray) -> pa.Array:
    return _extracted(texts, _SCANS, pa.int64()) if _is_scan(texts).false_count else texts.cast(pa.int64())


def _is_scan(texts: pa.StringArray) -> pa.BooleanArray:
    return pc.and_(pc.ascii_is_decimal(texts), pc.less(pc.binary_length(texts), 16))


def _first_number(text: str) -> float:
    """A value, or the start of a range or a list of them."""
    try:
        return number(text)
    except ValueError:
        return number(_FIRST_OF_RANGE.split(text)[0].split(",")[0])


def _charges(text: str) -> list[int]:
    """Read `2+`, `+2`, `2`, `2+ and 3+` or `1+, 2+ and 3+`. Nothing, or 0, is an unknown charge."""
    charges = set()
    for word in re.sub(r"(?i)and|or|[,;/]", " ", text).split():
        match = _CHARGE.fullmatch(word)
        if not match:
            raise ValueError(f"cannot read {text[:40]!r} as a charge")
        charges.add(-int(match[2]) if "-" in (match[1], match[3]) else int(match[2]))
    return sorted(charges - {0})


def _level(text: str) -> int:
    return whole_number(text.upper().removeprefix("MS"))


def _method(text: str) -> str | None:
    return next(iter(acquisition.methods_named(text)), None)


def _energies(texts: pa.StringArray) -> pa.Array:
    return _extracted(pc.replace_substring(texts, ",", "."), r"^(?P<value>\d{1,4}(?:\.\d+)?)", pa.float32())


def _mobilities(texts: pa.StringArray) -> pa.Array:
    return _numbers(pc.replace_substring_regex(texts, r".*\s", ""), number)  # Bruker writes m/z and intensity first


_READERS: list[tuple[str, str, Callable[[pa.StringArray], pa.Array]]] = [
    ("SCANS", "scan", _scans),
    ("SCAN", "scan", _scans),
    ("RTINMINUTES", "retention_time", lambda texts: _numbers(texts, _first_number)),
    ("RTINSECONDS", "retention_time", lambda texts: pc.divide(_numbers(texts, _first_number), 60.0)),
    ("MSLEVEL", "level", lambda texts: _each(texts, _level, pa.int64())),
    ("ION_MOBILITY", "ion_mobility", _mobilities),
    ("1/K0", "ion_mobility", _mobilities),
    ("COLLISION_ENERGY", "collision_energy", _energies),
    ("ACTIVATION", "fragmentation", lambda texts: _each(texts, _method, pa.string())),
    ("FRAGMENTATION", "fragmentation", lambda texts: _each(texts, _method, pa.string())),
]
