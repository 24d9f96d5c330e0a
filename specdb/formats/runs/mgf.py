"""Mascot generic format (Matrix Science)."""

import re
from collections.abc import Iterator
from functools import lru_cache

from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.peaks import not_a_peak
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import Chunk, Spectrum, number, whole_number
from specdb.formats.runs.text import TextRun

_COMMENT_SIGNS = "#;!/"
_CHARGE = re.compile(r"([-+]?)(\d{1,9})(?:\.0*)?([-+]?)")
_FIRST_OF_RANGE = re.compile(r"(?<=\d)\s*-\s*(?=\d)")
_SCANS = re.compile(r"(?:\w+:)?(\d{1,15})(?!\d)")
_SCAN_IN_TITLE = re.compile(r"\bscan(?:s|id|[ _]?(?:number|num|no))?\s*[=:# ]\s*\"?(\d{1,15})\b", re.IGNORECASE)
_SCAN_IN_DTA_NAME = re.compile(r"\.(\d{1,15})\.\d+\.\d*(?:\.\d+)?(?:\.dta)?(?:\s|$)")
_MOBILITY_IN_TITLE = re.compile(r'(?:IonMobility:"|1/K0=)(\d+\.?\d*)')
_METHODS = {"CID": "CID", "HCD": "HCD", "ETD": "ETD", "ECD": "ECD", "ETHCD": "EThcD", "ETCID": "ETciD"}
# Mascot's names of instruments, with their fragmentation and analyzer.
_INSTRUMENTS = {
    "ESI-TRAP": ("trap-CID", "iontrap"),
    "ETD-TRAP": ("ETD", "iontrap"),
    "ESI-QUAD-TOF": ("CID", "tof"),
    "MALDI-QUAD-TOF": ("CID", "tof"),
    "ESI-QUAD": ("CID", "quadrupole"),
    "FTMS-ECD": ("ECD", "fticr"),
}
_SMALL_MOLECULE_KEYS = frozenset(("SMILES", "INCHI", "INCHIKEY", "FORMULA", "ADDUCT", "COMPOUND_NAME"))


def read(path: source.FilePath) -> Iterator[Chunk]:
    return _Reader(path).chunks()


class _Reader(TextRun):
    def __init__(self, path: source.FilePath) -> None:
        super().__init__(path)
        self._defaults: dict[str, str] = {}
        self._values = self._defaults

    def take(self, text: str, line: int) -> None:
        key, equals, value = text.partition("=")
        if not text or text[0] in _COMMENT_SIGNS:
            return
        if equals:
            key = key.rstrip().upper()
            if key in _KEYS:
                # A chimeric spectrum may list several precursors: the first is the selected one.
                if key != "PEPMASS" or key not in self._values:
                    self._values[key] = value.lstrip()
            elif key in _SMALL_MOLECULE_KEYS:
                cause = f"it holds spectra of small molecules (it has {key}=), not of peptides"
                raise input_error(self.path, cause, at=f"line {line}", fix="Give a run of peptides.")
            return
        words = text.upper().split()
        if words == ["BEGIN", "IONS"]:
            if self.current is not None:
                raise ValueError(f"BEGIN IONS comes before the END IONS of the spectrum at line {self.current.line}")
            self.open(line)
            self._values = {key: value for key, value in self._defaults.items() if key in ("CHARGE", "INSTRUMENT")}
        elif words == ["END", "IONS"]:
            if self.current is None:
                raise ValueError("END IONS has no BEGIN IONS")
            try:
                _describe(self.current, self._values)
            except ValueError as error:
                raise input_error(self.path, str(error), at=f"the spectrum at line {self.current.line}") from None
            self._values = self._defaults
            self.close()
        elif self.current is not None:
            raise ValueError(not_a_peak(text.encode()))
        elif self.count:
            raise ValueError(f"expected BEGIN IONS, not {text[:40]!r}")

    def finish(self) -> None:
        if self.current is not None:
            raise source.truncated(self.path, "its last spectrum has no END IONS", at=f"line {self.current.line}")


_KEYS = frozenset(
    ["TITLE", "PEPMASS", "CHARGE", "SCANS", "SCAN", "RTINSECONDS", "RTINMINUTES", "MSLEVEL", "INSTRUMENT", "ACTIVATION", "FRAGMENTATION", "COLLISION_ENERGY", "ION_MOBILITY"]
)


def _describe(spectrum: Spectrum, values: dict[str, str]) -> None:
    get = values.get
    title = spectrum.native_id = get("TITLE") or None
    precursor = get("PEPMASS", "").replace(", ", " ").split()
    if precursor:
        spectrum.precursor_mz = number(precursor[0])
    spectrum.charges = _charges(precursor[2] if len(precursor) > 2 else get("CHARGE", ""))
    if (scans := _SCANS.match(get("SCANS") or get("SCAN", ""))) or (title and (scans := _SCAN_IN_TITLE.search(title) or _SCAN_IN_DTA_NAME.search(title))):
        spectrum.scan = int(scans[1])
    if seconds := get("RTINSECONDS"):
        spectrum.retention_time = _first_number(seconds) / 60
    elif minutes := get("RTINMINUTES"):
        spectrum.retention_time = _first_number(minutes)
    if level := get("MSLEVEL"):
        spectrum.level = whole_number(level.upper().removeprefix("MS"))
    if mobility := get("ION_MOBILITY"):
        spectrum.ion_mobility = number(mobility.split()[-1])  # Bruker writes the m/z and the intensity before it
    elif title and (found := _MOBILITY_IN_TITLE.search(title)):
        spectrum.ion_mobility = number(found[1])
    if energy := re.match(r"\d{1,4}(\.\d+)?", get("COLLISION_ENERGY", "")):
        spectrum.collision_energy = float(energy[0])
    method, spectrum.analyzer = _INSTRUMENTS.get(get("INSTRUMENT", "").upper(), (None, None))
    spectrum.fragmentation = method = _METHODS.get((get("ACTIVATION") or get("FRAGMENTATION", "")).upper(), method)
    if title and "@" in title:
        acquisition.describe(spectrum, [method] if method else [], title)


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
