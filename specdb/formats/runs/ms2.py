"""The MS2 format (McDonald et al. 2004): an S line, its I, Z and D lines, and then its peaks."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from specdb.chem.masses import PROTON
from specdb.errors import input_error
from specdb.formats.numbers import number, whole_number
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import MINUTES, Chunk, Spectrum, columns_of
from specdb.formats.runs.text import blocks
from specdb.system.paths import StrPath

_ROUNDING = 0.02  # Da
_ISOTOPE_REACH = 3.5
_NOTES = ("nativeid", "activationtype", "instrumenttype", "filter", "scanfilter")


def read(path: StrPath, _levels: Collection[int]) -> Iterator[Chunk]:
    count = 0
    for block, _ in blocks(path, r"S(?:\s|$)"):
        spectra: list[_Record] = []
        starts = []
        for text, line, above in zip(block.texts.to_pylist(), block.lines.tolist(), block.peaks_above, strict=True):
            kind, *fields = text.split() or [""]
            if kind in ("S", "s"):
                spectra.append(_Record(Spectrum(count + len(spectra), line)))
                starts.append(above)
            try:
                if spectra:
                    spectra[-1].take(kind.upper(), fields, text)
            except ValueError as error:
                raise input_error(path, str(error), at=f"line {line}") from None
        offsets = np.array([*starts, len(block.mz)], np.int64)
        if offsets[0]:
            line = spectra[0].spectrum.line if spectra else block.last_line
            raise input_error(path, "the peaks above this line belong to no spectrum", at=f"line {line}")
        yield Chunk(columns_of([each.described() for each in spectra]), block.mz, block.intensity, offsets)
        count += len(spectra)


class _Record:
    """What the lines of one spectrum have said."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum
        self._masses: list[tuple[int, float]] = []  # of each Z line, the charge and the M+H
        self._notes: dict[str, str] = {}

    def take(self, kind: str, fields: list[str], text: str) -> None:
        if kind == "S":
            if len(fields) < 2:
                raise ValueError("an S line must give the scan and the precursor m/z")
            self.spectrum.scan = whole_number(fields[0])
            self.spectrum.precursor_mz = number(fields[min(2, len(fields) - 1)])
        elif kind == "Z":
            if len(fields) < 2:
                raise ValueError("a Z line must give the charge and the M+H")
            if charge := whole_number(fields[0]):
                self._masses.append((charge, number(fields[1])))
        elif kind == "I":
            name = fields[0].lower() if len(fields) > 1 else ""
            if name in ("rtime", "rettime"):
                self.spectrum.retention_time, self.spectrum.time_unit = number(fields[1]), MINUTES
            elif name in _NOTES:
                self._notes[name] = " ".join(fields[1:])
        elif kind not in ("", "H", "D") and not kind.startswith("#"):
            raise ValueError(f"cannot read {text[:40]!r} as a peak or as an H, S, I, Z or D line")

    def described(self) -> Spectrum:
        spectrum, masses, notes = self.spectrum, self._masses, self._notes
        spectrum.native_id = notes.get("nativeid") or f"scan={spectrum.scan}"
        if "instrumenttype" in notes:
            spectrum.analyzer = acquisition.analyzer_named(notes["instrumenttype"])
        methods = acquisition.methods_named(notes.get("activationtype", ""))
        acquisition.describe(spectrum, methods, notes.get("filter") or notes.get("scanfilter"))
        (spectrum.precursor_mz, spectrum.charges), *others = _precursors(spectrum.precursor_mz or 0.0, masses)
        spectrum.others = [replace(spectrum, precursor_mz=mz, charges=charges) for mz, charges in others]
        return spectrum


def _precursors(selected: float, masses: list[tuple[int, float]]) -> list[tuple[float, list[int]]]:
    """Several Z lines are the possible charges of the S line's m/z, or else other ions that were isolated with it."""
    if len(masses) == 1:
        return [(_precursor(selected, *masses[0]), [masses[0][0]])]
    charges, others = set(), []
    for charge, protonated in masses:
        mz = (protonated - PROTON) / charge + PROTON
        is_neutral = abs(mz + PROTON / charge - selected) * charge < 0.002
        if _ROUNDING < abs(mz - selected) < _ISOTOPE_REACH and not is_neutral:
            others.append((mz, [charge]))
        else:
            charges.add(charge)
    return [(selected, sorted(charges)), *others] if charges or not others else others


def _precursor(selected: float, charge: int, protonated: float) -> float:
    """The S line's m/z, unless the only Z line's M+H refines it: with more digits, or as the monoisotopic mass."""
    gap = (selected - PROTON) * charge + PROTON - protonated
    if abs(gap) < _ROUNDING:
        refines = round(selected, 2) == selected and round(protonated, 2) != protonated
    else:
        refines = abs(gap) < _ISOTOPE_REACH and abs(gap - PROTON) > 0.002  # some writers put the neutral mass there
    return (protonated - PROTON) / charge + PROTON if refines else selected
