"""The MS2 format (McDonald et al. 2004): an S line, its I, Z and D lines, and then its peaks."""

from collections.abc import Iterable, Iterator

from specdb.chem.masses import PROTON
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import Chunk, Spectrum, number, whole_number
from specdb.formats.runs.text import Line, TextRun
from specdb.paths import StrPath

_ROUNDING = 0.02  # Da
_ISOTOPE_REACH = 3.5


def read(path: StrPath) -> Iterator[Chunk]:
    return _Reader(path).chunks()


class _Reader(TextRun):
    def __init__(self, path: StrPath) -> None:
        super().__init__(path)
        self._masses: dict[int, float] = {}
        self._notes: dict[str, str] = {}

    def take(self, lines: Iterable[Line]) -> None:
        for text, line, peaks_above in lines:
            try:
                self._take(text, line, peaks_above)
            except ValueError as error:
                raise self.error(error, line) from None

    def _take(self, text: str, line: int, peaks_above: int) -> None:
        kind, *fields = text.split() or [""]
        kind = kind.upper()
        if kind == "S":
            self.finish(peaks_above)
            if len(fields) < 2:
                raise ValueError("an S line must give the scan and the precursor m/z")
            spectrum = self.open(line, peaks_above)
            spectrum.scan, spectrum.precursor_mz = whole_number(fields[0]), number(fields[min(2, len(fields) - 1)])
        elif kind in ("", "H", "D") or kind.startswith("#") or not self.count:
            return
        elif kind == "Z":
            if len(fields) < 2:
                raise ValueError("a Z line must give the charge and the M+H")
            self._masses.setdefault(whole_number(fields[0]), number(fields[1]))
        elif kind == "I":
            self._note(fields)
        else:
            raise ValueError(f"cannot read {text[:40]!r} as a peak or as an H, S, I, Z or D line")

    def _note(self, fields: list[str]) -> None:
        if self.current is None or len(fields) < 2:
            return
        name = fields[0].lower()
        if name in ("rtime", "rettime"):
            self.current.retention_time = number(fields[1])
        elif name in ("nativeid", "activationtype", "instrumenttype", "filter", "scanfilter"):
            self._notes[name] = " ".join(fields[1:])

    def finish(self, peaks_above: int) -> None:
        if self.current is not None:
            _describe(self.current, self._masses, self._notes)
            self._masses, self._notes = {}, {}
            self.close(self.current, peaks_above)


def _precursor(selected: float, charge: int, protonated: float) -> float:
    """The S line's m/z, unless the only Z line's M+H refines it: with more digits, or as the monoisotopic mass."""
    gap = (selected - PROTON) * charge + PROTON - protonated
    if abs(gap) < _ROUNDING:
        refines = round(selected, 2) == selected and round(protonated, 2) != protonated
    else:
        refines = abs(gap) < _ISOTOPE_REACH and abs(gap - PROTON) > 0.002  # some writers put the neutral mass there
    return (protonated - PROTON) / charge + PROTON if refines else selected


def _describe(spectrum: Spectrum, masses: dict[int, float], notes: dict[str, str]) -> None:
    spectrum.charges = sorted(masses.keys() - {0})
    if len(spectrum.charges) == 1 and spectrum.precursor_mz is not None:
        spectrum.precursor_mz = _precursor(spectrum.precursor_mz, spectrum.charges[0], masses[spectrum.charges[0]])
    spectrum.native_id = notes.get("nativeid") or f"scan={spectrum.scan}"
    if "instrumenttype" in notes:
        spectrum.analyzer = acquisition.analyzer_named(notes["instrumenttype"])
    methods = acquisition.methods_named(notes.get("activationtype", ""))
    acquisition.describe(spectrum, methods, notes.get("filter") or notes.get("scanfilter"))
