"""Every tool's way to write a modified peptide, read into one `Peptide` with Unimod modifications.

    ProForma, Sage  [Acetyl]-PEM[+15.9949]K        MaxQuant     _(ac)PEM(ox)K_   _PEM(Oxidation (M))K_
    TPP, FragPipe   n[43]PEM[147]K                 Spectronaut  _[Acetyl (Protein N-term)]PEM[Oxidation (M)]K_
    Comet           K.n[42.0106]PEM[15.9949]K.A    DIA-NN       (UniMod:1)PEM(UniMod:35)K
    MS-GF+          +42.011PEM+15.995K             OpenMS       .(Acetyl)PEM(Oxidation)K.
    BiblioSpec      P[+42.0]EM[+16.0]K             MetaMorpheus PEM[Common Variable:Oxidation on M]K

A problem is a `SpecdbError` that names the cause; the caller adds the file and the record.
"""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate

from specdb import limits
from specdb.chem import proforma, unimod
from specdb.chem.proforma import Peptide
from specdb.chem.unimod import C_TERM, N_TERM, Modification
from specdb.errors import SpecdbError
from specdb.formats import modifications
from specdb.formats.modifications import Meaning, Spelling

Placed = tuple[tuple[int, Modification], ...]
Doubts = tuple[tuple[int, Spelling], ...]  # each with the site at which it is written

_FLANKED = re.compile(r"[A-Za-z_*-]\.(.*[^.])\.[A-Za-z_*-]")
_AFTER_THE_END = re.compile(r"([A-Z)\]])_(?=[(\[])")  # MaxQuant's and Spectronaut's _PEPTIDE_(am)
_IN_BRACKETS, _IN_PARENTHESES = re.compile(r"\[([^\[\]]*)\]"), re.compile(r"\(([^()]*)\)")
_PIECE = re.compile(
    r"([A-Za-z]+)"
    r"|\[((?:[^\[\]]|\[[^\[\]]*\])*)\]|\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)|\{([^{}]*)\}"
    r"|([+-][0-9]+(?:\.[0-9]+)?|[*#@^~$%!&])"
    r"|([-.])"
)
# ProForma's comments, its fixed modifications, and what it can say that a library cannot hold.
_INFO = re.compile(r"\[info:[^\[\]|]*+\]", re.IGNORECASE)
_FIXED = re.compile(r"<\[([^@]{1,200})\]@([A-Za-z,:-]+)>")
_UNPLACED = re.compile(r"^[<{]|\]\^?[0-9]*\?|\(\?|//|\[[^\[\]#]*+#")
_LONGEST_TEXT = 100 * limits.PEPTIDE_LENGTH


@dataclass(frozen=True, slots=True)
class Spelled(Peptide):
    """A peptide with spellings that have other meanings, or none yet."""

    sure: Placed = ()
    doubts: Doubts = ()

    @classmethod
    def read(cls, sequence: str, sure: Placed, doubts: Doubts, meaning_of: Callable[[Spelling], Meaning]) -> "Spelled":
        placed, last = list(sure), len(sequence)
        for site, spelling in doubts:
            _put(placed, meaning_of(spelling), site, last, spelling.is_verbatim)
        return cls(sequence, proforma.checked(sequence, placed), sure, doubts)

    def meant(self, meaning_of: Callable[[Spelling], Meaning]) -> "Spelled":
        """The peptide with these meanings."""
        return self.read(self.sequence, self.sure, self.doubts, meaning_of)


class Spellings:
    """Reads peptides, each spelling by its likeliest meaning.

    `aliases` are the user's names, as `{"Cam": "Carbamidomethyl", "*": "+79.9663"}`. They have no other meaning.
    """

    def __init__(self, aliases: Mapping[str, str] | None = None) -> None:
        self._aliases: dict[str, Modification] = {}
        # For a text on a residue away from the ends: its only meaning, or else its spelling.
        self._within: dict[tuple[str, str], Modification | Spelling] = {}
        self._anywhere: dict[tuple[str, str, bool, int, int], tuple[Spelling, Meaning | None]] = {}
        self._meaning: Callable[[Spelling], Meaning] | None = None
        for name, meaning in (aliases or {}).items():
            is_mass = modifications.NUMBER.fullmatch(meaning)
            found = unimod.mass_shift(float(meaning)) if is_mass else modifications.by_any_name(meaning)
            if found is None:
                raise SpecdbError(
                    f'--mod {name}={meaning}: "{meaning}" is not in Unimod. Give a Unimod name, an accession '
                    "such as UNIMOD:4, or a mass such as +57.0215."
                )
            self._aliases[_alias_key(name)] = found

    def is_the_users(self, modification: Modification) -> bool:
        return modification in self._aliases.values()

    def of_file(self, meaning: Callable[[Spelling], Meaning]) -> "Spellings":
        """A reader that asks for the `meaning` wherever a file's masses may tell, and gives a `Spelled` then."""
        reader = copy.copy(self)
        reader._meaning = meaning
        return reader

    def peptide(self, text: str) -> Peptide:
        """A peptide whose modifications are written within it, with or without its flanking residues."""
        return self.placed(*split(text))

    def exact(self, text: str) -> Peptide:
        """ProForma as it stands: no mass is given a name and no modification is moved. Else as `peptide` reads it."""
        try:
            sequence, tags = proforma.tagged(text)
            if all(_alias_key(tag) in self._aliases or unimod.by_name(tag) for _, tag in tags):
                return self._read(sequence, tags, True, True)
        except SpecdbError:
            pass
        text = _INFO.sub("", text)
        rules = list(_FIXED.finditer(text)) if len(text) <= _LONGEST_TEXT else []
        if rules and text.startswith(prefix := "".join(rule[0] for rule in rules)):
            return self._with_fixed(self.exact(text.removeprefix(prefix)), [(rule[1], rule[2]) for rule in rules])
        if _UNPLACED.search(text):
            raise SpecdbError(
                f'"{text[:80]}" has an isotope label, a cross-link or a modification without one site, '
                "and a library holds none of these"
            )
        return self.peptide(text)

    def _with_fixed(self, peptide: Peptide, rules: list[tuple[str, str]]) -> Peptide:
        """Each rule is a modification and its places, such as `K,N-term` or `N-term:Q`."""
        sequence, written = peptide.sequence, []
        places = [{"N-TERM", f"N-TERM:{sequence[0]}"}, *map(set, sequence), {"C-TERM", f"C-TERM:{sequence[-1]}"}]
        for name, targets in rules:
            written += [(site, name) for site, own in enumerate(places) if own & set(targets.upper().split(","))]
        return Peptide.of(sequence, peptide.modifications + self.placed(sequence, written).modifications)

    def placed(self, sequence: str, written: Iterable[tuple[int, str]], *, termini: bool = True) -> Peptide:
        """Bare residues and their modifications, each a name or a mass as the file wrote it.

        Site 0 is the N-terminus, 1 to n a residue and n + 1 the C-terminus. A signed mass is a shift; an unsigned one
        is a shift or a total mass, whichever Unimod knows. `termini=False` is for a file that writes a terminal
        modification on the end residue.
        """
        return self._read(sequence, written, termini, False)

    def _read(self, sequence: str, written: Iterable[tuple[int, str]], termini: bool, is_verbatim: bool) -> Peptide:
        placed: list[tuple[int, Modification]] = []
        doubts: list[tuple[int, Spelling]] = []
        last = len(sequence)
        for site, text in written:
            is_inner = 1 < site < last
            if is_inner and not is_verbatim and (known := self._within.get((text, sequence[site - 1]))):
                if isinstance(known, Modification):
                    placed.append((site, known))
                else:
                    doubts.append((site, known))
                continue
            if not 0 <= site <= last + 1 or not sequence:
                raise SpecdbError(f'the modification "{text[:80]}" lies outside {sequence[:80]}')
            residue = sequence[(last if site > last else site or 1) - 1]
            key = text, residue, termini, min(site, 2), min(last + 1 - site, 2)
            if is_verbatim or not (found := self._anywhere.get(key)):
                terminus = N_TERM if site == 0 else C_TERM * (site > last)
                spelling = Spelling(text, residue, terminus, site <= 1, site >= last, termini or is_inner, is_verbatim)
                found = spelling, self._only_meaning(spelling)
                if not is_verbatim and len(self._anywhere) < 4096:
                    self._anywhere[key] = found
            spelling, only = found
            if only:
                _put(placed, only, site, last, is_verbatim)
            else:
                doubts.append((site, spelling))
            if is_inner and not is_verbatim and (not only or len(only.placed) == 1) and len(self._within) < 4096:
                self._within[text, residue] = only.placed[0][1] if only else spelling
        if not doubts:
            return Peptide.of(sequence, placed)
        spelled = Spelled.read(sequence, tuple(placed), tuple(doubts), self._meaning or _likeliest)
        return spelled if self._meaning else Peptide(sequence, spelled.modifications)

    def _only_meaning(self, spelling: Spelling) -> Meaning | None:
        if self._aliases and (alias := self._aliases.get(_alias_key(spelling.text))):
            return modifications.meaning_of(spelling, *[alias] * bool(alias.mass), is_named=spelling.is_verbatim)
        found = modifications.meanings(spelling)
        return None if len(found) > 1 or found[0].is_unknown or modifications.is_unnamed(spelling) else found[0]

    def readable(self, sequence: str, ways: Iterable[Iterable[tuple[int, str]]]) -> list[Peptide]:
        """As `placed` without `termini`, for each of a record's further fields that makes a peptide."""
        found = []
        for written in ways:
            with suppress(SpecdbError):
                found.append(self.placed(sequence, written, termini=False))
        return found

    def any_of(self, texts: Iterable[str]) -> list[Peptide]:
        """As `peptide`, for each of a record's further fields that makes a peptide."""
        found = []
        for text in texts:
            with suppress(SpecdbError):
                found.append(self.peptide(text))
        return found

    def shifted(self, sequence: str, shifts: Iterable[tuple[int, float]]) -> Peptide:
        """Bare residues, and the mass added to each of some residues, counted from 1."""
        return self.placed(sequence, [(site, f"{mass:+f}") for site, mass in shifts], termini=False)


def modified_sites(peptide: Peptide) -> set[int]:
    """With those of spellings that have no meaning yet."""
    doubts = peptide.doubts if isinstance(peptide, Spelled) else ()
    unknown = {site for site, spelling in doubts if modifications.meanings(spelling)[0].is_unknown}
    return unknown | {site for site, _ in peptide.modifications}


def contests(peptide: Peptide, written: Iterable[tuple[int, str]]) -> bool:
    """Whether another field names a modification that the peptide lacks at that residue."""
    last = len(peptide.sequence)
    held = {(min(site or 1, last), found.name) for site, found in peptide.modifications}
    named = ((site, modifications.by_any_name(text)) for site, text in written if text[:1].isalpha())
    return any((min(site or 1, last), found.name) not in held for site, found in named if found)


def _likeliest(spelling: Spelling) -> Meaning:
    if (meaning := modifications.meanings(spelling)[0]).is_unknown:
        raise modifications.UnknownModification({spelling.text: None})
    return meaning


def _put(placed: list[tuple[int, Modification]], meaning: Meaning, site: int, last: int, stays: bool) -> None:
    for side, modification in meaning.placed:
        at = (last if site > last else site or 1) if side == 0 else 0 if side < 0 else last + 1
        # A label on both the N-terminus and a first lysine is written twice at one position.
        if at == 1 and not stays and (1, modification) in placed and N_TERM in modification.sites:
            at = 0
        placed.append((at, modification))


def _alias_key(text: str) -> str:
    """`+16` names `16.0` too, and the `+16.000000` of a binary file."""
    return repr(float(text)) if modifications.NUMBER.fullmatch(text) else text.lower()


def read_peptide(text: str) -> tuple[Peptide, int | None]:
    """A peptide in any tool's spelling, and its charge if it ends in one, as `PEPTIDEK/2` does."""
    spelled, slash, charge = text.strip().rpartition("/")
    if not (slash and charge.lstrip("+").isdecimal() and len(charge) < 5):
        spelled, charge = text.strip(), ""
    try:
        return Spellings().peptide(spelled), int(charge.lstrip("+")) if charge else None
    except SpecdbError as error:
        # There is no --mod where a single peptide is given.
        cause = error.cause if isinstance(error, modifications.UnknownModification) else error
        raise SpecdbError(f"{cause}. Write a peptide as PEM[Oxidation]K/2.") from None


def aliases_of(options: Iterable[str]) -> dict[str, str]:
    """The values of `--mod NAME=MEANING`."""
    aliases: dict[str, str] = {}
    meanings: dict[str, str] = {}
    for option in options:
        name, _, meaning = map(str.strip, option.rpartition("="))
        if not name or not meaning:
            raise SpecdbError(f'--mod "{option}" is not NAME=MEANING, as in --mod Cam=Carbamidomethyl.')
        if (earlier := meanings.setdefault(name.lower(), meaning)).lower() != meaning.lower():
            raise SpecdbError(f'--mod gives "{name}" two meanings, {earlier} and {meaning}. Give one.')
        aliases[name] = meaning
    return aliases


def split(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The residues of a peptide, and the site and text of each modification that is written within it."""
    text = text.strip()
    if text.isalpha() and text.isupper() and text.isascii():
        return text, []
    if len(text) > _LONGEST_TEXT:
        raise SpecdbError(f"the peptide is longer than the limit of {limits.PEPTIDE_LENGTH} residues")
    body = (flanked[1] if (flanked := _FLANKED.fullmatch(text)) else text).strip("_")
    if "_" in body:
        body = _AFTER_THE_END.sub(r"\1-", body, 1)
    parts = (_IN_PARENTHESES if "(" in body else _IN_BRACKETS).split(body)
    if (sequence := "".join(parts[::2])).isalpha() and sequence.isupper() and sequence.isascii():  # as most are
        return sequence, list(zip(accumulate(map(len, parts[::2])), map(str.strip, parts[1::2]), strict=False))
    pieces = list(_PIECE.finditer(body))
    if sum(len(piece[0]) for piece in pieces) != len(body):
        raise SpecdbError(f'"{text[:80]}" is not a peptide')
    lower_case = all(piece[1].islower() for piece in pieces if piece[1])
    sequence, past_end = "", False
    written: list[tuple[int, str]] = []
    for piece in pieces:
        if letters := piece[1]:
            if past_end:
                raise SpecdbError(f'"{text[:80]}" is not a linear peptide')
            if lower_case:
                letters = letters.upper()
            elif not letters.isupper():
                letters, past_end = _lower_case_marks(letters, len(sequence), written, text)
            sequence += letters
        elif piece[6]:
            past_end = bool(sequence)
        else:
            written.append((len(sequence) + past_end, piece[piece.lastindex or 0].strip()))
    return sequence, written


def _lower_case_marks(letters: str, before: int, written: list[tuple[int, str]], text: str) -> tuple[str, bool]:
    """Take the termini `n` and `c`, and marks such as `pS`, out of a run of residues."""
    letters = letters if before else letters.removeprefix("n")
    past_end = letters.endswith("c")
    kept = ""
    for mark, residue in re.findall(r"(p(?=[STY])|ox(?=M)|)(.)", letters.removesuffix("c")):
        if residue.islower():
            raise SpecdbError(f'"{text[:80]}" is not a peptide, or does not say what its small letters mean')
        kept += residue
        if mark:
            written.append((before + len(kept), mark))
    return kept, past_end
