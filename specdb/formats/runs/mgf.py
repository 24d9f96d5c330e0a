"""Mascot generic format (Matrix Science)."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.peaks import not_a_peak
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import Chunk, Spectrum, number, whole_number
from specdb.formats.runs.text import Line, TextRun
from specdb.paths import StrPath

_COMMENT_SIGNS = "#;!/"
_CHARGE = re.compile(r"([-+]?)(\d{1,9})(?:\.0*)?([-+]?)")
_FIRST_OF_RANGE = re.compile(r"(?<=\d) ?- ?(?=\d)")
_SCANS = re.compile(r"\s*(?:\w+:)?(\d{1,15})(?!\d)")
# These three read a title in lower case.
_SCAN_IN_TITLE = re.compile(r'scan(?:s|id|[ _]?(?:number|num|no))?[=:# ]+"?(\d{1,15})\b')
_SCAN_IN_DTA_NAME = re.compile(r"\.(\d{1,15})\.(?:\1\.\d+\.\d+|\d+\.\d{0,2})(?:\.dta)?(?:\s|$)")
_MOBILITY_IN_TITLE = re.compile(r'(?:ionmobility:"|1/k0=)(\d+\.?\d*)')
# Mascot's names of instruments, with their fragmentation and analyzer.
_INSTRUMENTS = {
    "ESI-TRAP": ("trap-CID", "iontrap"),
    "ETD-TRAP": ("ETD", "iontrap"),
    "ESI-QUAD-TOF": ("CID", "tof"),
    "MALDI-QUAD-TOF": ("CID", "tof"),
    "ESI-QUAD": ("CID", "quadrupole"),
    "FTMS-ECD": ("ECD", "fticr"),
}
_RARE_KEYS = {"RTINMINUTES", "MSLEVEL", "INSTRUMENT", "ACTIVATION", "FRAGMENTATION", "COLLISION_ENERGY", "ION_MOBILITY"}
_KEYS = {"TITLE", "PEPMASS", "CHARGE", "SCANS", "SCAN", "RTINSECONDS", *_RARE_KEYS}
_GLOBAL_KEYS = {"CHARGE", "INSTRUMENT"}
_SMALL_MOLECULE_KEYS = frozenset(("SMILES", "INCHI", "INCHIKEY", "FORMULA", "ADDUCT", "COMPOUND_NAME"))


def read(path: StrPath) -> Iterator[Chunk]:
    return _Reader(path).chunks()


class _Reader(TextRun):
    def __init__(self, path: StrPath) -> None:
        super().__init__(path)
        self._defaults: dict[str, str] = {}
        self._values = self._defaults

    def take(self, lines: Iterable[Line]) -> None:
        values = self._values
        for text, line, peaks_above in lines:
            key, equals, value = text.partition("=")
            if key in _KEYS and key not in values:
                values[key] = value
            elif equals:
                # SCANS[0] is Mascot's form for the scans of one raw file among several.
                self._take_value(key.partition("[")[0].strip().upper(), value, line)
            elif text == "END IONS" or (text != "BEGIN IONS" and text.upper().split() == ["END", "IONS"]):
                self._end(line, peaks_above)
                values = self._values = self._defaults
            elif text == "BEGIN IONS" or text.upper().split() == ["BEGIN", "IONS"]:
                if self.current is not None:
                    raise self.error(f"the spectrum at line {self.current.line} has no END IONS", line)
                self.open(line, peaks_above)
                values = self._values = {}
            elif self.count and text[0] not in _COMMENT_SIGNS and text.strip():
                raise self.error(
                    not_a_peak(text.encode()) if self.current else f"{text[:40]!r} is not BEGIN IONS", line
                )

    def _take_value(self, key: str, value: str, line: int) -> None:
        # A chimeric spectrum may list several precursors, of which the first is the selected one.
        if key in _KEYS and (self.current is None or key not in self._values):
            self._values[key] = value
        elif key in _SMALL_MOLECULE_KEYS:
            cause = f"it holds spectra of small molecules (it has {key}=), not of peptides"
            raise input_error(self.path, cause, at=f"line {line}", fix="Give a run of peptides.")

    def _end(self, line: int, peaks_above: int) -> None:
        spectrum, values = self.current, self._values
        if spectrum is None:
            raise self.error("END IONS has no BEGIN IONS", line)
        if self._defaults:
            values |= {key: self._defaults[key] for key in _GLOBAL_KEYS & self._defaults.keys() if not values.get(key)}
        try:
            _describe(spectrum, values)
            if not _RARE_KEYS.isdisjoint(values):
                _describe_more(spectrum, values)
        except ValueError as error:
            raise input_error(self.path, str(error), at=f"the spectrum at line {spectrum.line}") from None
        self.close(spectrum, peaks_above)

    def finish(self, peaks_above: int) -> None:
        if self.current is not None:
            raise source.truncated(self.path, "its last spectrum has no END IONS", at=f"line {self.current.line}")


def _describe(spectrum: Spectrum, values: dict[str, str]) -> None:
    get = values.get
    precursor = get("PEPMASS", "").replace(", ", " ").split()
    if precursor:
        spectrum.precursor_mz = number(precursor[0])
    spectrum.charges = _charges(precursor[2] if len(precursor) > 2 else get("CHARGE", ""))
    if seconds := get("RTINSECONDS"):
        spectrum.retention_time = _first_number(seconds) / 60
    scans = get("SCANS") or get("SCAN")
    found = _SCANS.match(scans) if scans else None
    if title := get("TITLE"):
        spectrum.native_id, words = title.lstrip(), title.lower()
        found = found or _SCAN_IN_TITLE.search(words)
        if not found and "locus:" not in words:  # SCIEX's dotted numbers hold no scan
            found = _SCAN_IN_DTA_NAME.search(words)
        if ("mobility:" in words or "1/k0=" in words) and (mobility := _MOBILITY_IN_TITLE.search(words)):
            spectrum.ion_mobility = number(mobility[1])
        if "@" in title:
            acquisition.describe(spectrum, (), title)
    if found:
        spectrum.scan = int(found[1])


def _describe_more(spectrum: Spectrum, values: dict[str, str]) -> None:
    get = {key: value.strip().upper() for key, value in values.items()}.get
    if minutes := get("RTINMINUTES"):
        spectrum.retention_time = _first_number(minutes)
    if level := get("MSLEVEL"):
        spectrum.level = whole_number(level.removeprefix("MS"))
    if mobility := get("ION_MOBILITY"):
        spectrum.ion_mobility = number(mobility.split()[-1])  # Bruker writes the m/z and the intensity before it
    if energy := re.match(r"\d{1,4}([.,]\d+)?", get("COLLISION_ENERGY", "")):
        spectrum.collision_energy = number(energy[0])
    method, analyzer = _INSTRUMENTS.get(get("INSTRUMENT", ""), (None, None))
    stated = acquisition.methods_named(get("ACTIVATION") or get("FRAGMENTATION", ""))
    spectrum.fragmentation = stated[0] if stated else spectrum.fragmentation or method
    spectrum.analyzer = spectrum.analyzer or analyzer


def _first_number(text: str) -> float:
    """A value, or the start of a range or a list of them."""
    try:
        return number(text)
    except ValueError:
        return number(_FIRST_OF_RANGE.split(text)[0].split(",")[0])


@lru_cache(maxsize=256)
def _charges(text: str) -> tuple[int, ...]:
    """Read `2+`, `+2`, `2`, `2+ and 3+` or `1+, 2+ and 3+`. Nothing, or 0, is an unknown charge."""
    charges = set()
    for word in re.sub(r"(?i)and|or|[,;/]", " ", text).split():
        match = _CHARGE.fullmatch(word)
        if not match:
            raise ValueError(f"cannot read {text[:40]!r} as a charge")
        charges.add(-int(match[2]) if "-" in (match[1], match[3]) else int(match[2]))
    return tuple(sorted(charges - {0}))
