"""SQT (McDonald et al. 2004): an S line for a spectrum, an M line for each match, and an L line for each protein."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from specdb.chem.masses import PROTON, RESIDUES, mz_of
from specdb.errors import input_error
from specdb.formats import source, spellings
from specdb.formats.identifications import decoys
from specdb.formats.identifications.match import Fixed, Match, attempt, run_in, shift
from specdb.formats.identifications.scores import Scores
from specdb.formats.numbers import number, whole_number

NAME = "SQT"
RIVALS = True

_SIGN = re.compile(r"^[ \t]*(H\s+SQTGenerator|S(\s+\d+){3}\s.*\n\s*M(\s+\d+){2}\s)", re.IGNORECASE | re.MULTILINE)
_DECLARATION = re.compile(r"\b(Static|Diff|Dynamic)Mod\s", re.IGNORECASE)
_MODIFICATION = re.compile(r"\b([A-Za-z]{1,30})([^\w\s=]?)=\s*([+-]?\d{1,6}(?:[.,]\d+)?)")
_TERMINI = {"nterm": "N", "cterm": "C", "add_nterm_peptide": "N", "add_cterm_peptide": "C"}
_PARAMETER = re.compile(r"CometParams\s+(\w+) = (\S+)", re.IGNORECASE)
_DECIMAL = re.compile(r"\d{1,15}[.,]\d+")
_AVERAGE_LESS_MONO = {"C": 0.1296, "M": 0.1521, "K": 0.0791}


@dataclass
class _Header:
    run: str | None
    scores: Scores
    fixed: tuple[Fixed, ...] = ()
    symbols: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    decoy_patterns: tuple[str, ...] = ()
    is_own: bool = False  # specdb puts the run where the server's name belongs, and the q-value where Sp does

    def note(self, text: str) -> None:
        self.decoy_patterns += decoys.in_text(text)
        if text.lower().split()[1:3] == ["sqtgenerator", "specdb"]:
            self.is_own = True
        elif parameter := _PARAMETER.search(text):
            self.parameters[parameter[1].lower()] = parameter[2]
            if _DECIMAL.fullmatch(parameter[2].removeprefix("-")):
                self._fix_terminus(parameter[1], parameter[2])
        elif declared := _DECLARATION.search(text):
            for place, symbol, mass in _MODIFICATION.findall(text, declared.end()):
                if declared[1].lower() != "static":
                    self.symbols[symbol] = shift(mass)
                elif place in RESIDUES:
                    self.fixed += (Fixed(_static_shift(place, mass), place),)
                else:
                    self._fix_terminus(place, mass)

    def _fix_terminus(self, name: str, mass: str) -> None:
        if (terminus := _TERMINI.get(name.lower())) and number(mass):
            self.fixed += (Fixed(shift(mass), terminus=terminus),)


def recognises(path: Path, head: str) -> bool:
    return bool(_SIGN.search(head))


def read(path: Path, score: str | None) -> Iterator[Match]:
    header = _Header(run_in(path.name), Scores(path, score))
    spectrum: list[str] | None = None
    best: tuple[str, list[str], list[str]] | None = None  # the record, S line and first M line of a spectrum
    proteins: list[str] = []
    rank = 0
    for line, text in source.lines(path):
        kind, *cells = text.split() or [""]
        kind = kind.upper()
        if kind == "H":
            header.note(text)
        elif kind == "S":
            if best:
                yield attempt(best[0], _match, *best[1:], proteins, header)
            spectrum, best, proteins, rank = cells, None, [], 0
        elif kind == "M" and spectrum is not None:
            if best and header.is_own:  # each M line is a peptide of its own
                yield attempt(best[0], _match, *best[1:], proteins, header)
                best, proteins, rank = None, [], 0
            rank += 1
            best = best or (f"line {line}", spectrum, cells)
        elif kind == "L" and rank:
            proteins += cells[:1] * (rank == 1)
        elif kind in ("M", "L") or (kind and spectrum is not None):
            raise input_error(path, "the line is not in SQT's order of H, S, M and L lines", at=f"line {line}")
    if best:
        yield attempt(best[0], _match, *best[1:], proteins, header)


def _match(spectrum: list[str], hit: list[str], proteins: list[str], header: _Header) -> Match:
    if len(spectrum) < 6 or len(hit) < 9:
        raise ValueError("the M line, or the S line above it, has too few fields")
    sequence, written = spellings.split(hit[8])
    match = Match(
        peptide=sequence,
        modifications=tuple((site, header.symbols.get(text, text)) for site, text in written),
        fixed=header.fixed,
        mass=number(hit[2]) - PROTON,
        charge=whole_number(spectrum[2]),
        run=spectrum[4] if header.is_own else header.run,
        scan=whole_number(spectrum[0]),
    )
    # The M+H follows the time and the server's name, which may be empty.
    has_server = header.is_own or not _DECIMAL.fullmatch(spectrum[4])
    if match.charge and (mass := number(spectrum[4 + has_server])):
        match.observed_mz = mz_of(mass - PROTON, match.charge)
    match.proteins, match.decoy_patterns = proteins, header.decoy_patterns
    if header.is_own:
        match.rank_in_mixture(whole_number(hit[0]))
    # Comet can put its e-value where Sp belongs.
    third = "expect" if header.parameters.get("print_expect_score") == "1" else "sp"
    names = ("score", "q-value") if header.is_own else ("xcorr", third)
    header.scores.fill(match, dict(zip(("deltacn", *names), hit[3:6], strict=True)))
    return match


def _static_shift(residue: str, text: str) -> str:
    """The shift in a StaticMod line. It gives the residue's whole mass, monoisotopic or average, or else the shift."""
    mass = number(text)
    if text[0] in "+-" or mass < RESIDUES[residue] - 20:
        return shift(text)
    added = mass - RESIDUES[residue]
    # A shift's decimals are about 0.05% of it; an average mass adds more than those of any real one.
    excess = _AVERAGE_LESS_MONO.get(residue, 0.0)
    is_average = abs(added - excess - round(added) * 1.0005) < abs(added - round(added) * 1.0005)
    return f"{added - excess:+.2f}" if is_average else f"{added:+.{min(len(text.partition('.')[2]), 5)}f}"
