"""Every tool's way to write a modified peptide, read into one `Peptide` with Unimod modifications.

    ProForma, Sage  [Acetyl]-PEM[+15.9949]K        MaxQuant     _(ac)PEM(ox)K_   _PEM(Oxidation (M))K_
    TPP, FragPipe   n[43]PEM[147]K                 Spectronaut  _[Acetyl (Protein N-term)]PEM[Oxidation (M)]K_
    Comet           K.n[42.0106]PEM[15.9949]K.A    DIA-NN       (UniMod:1)PEM(UniMod:35)K
    MS-GF+          +42.011PEM+15.995K             OpenMS       .(Acetyl)PEM(Oxidation)K.
    BiblioSpec      P[+42.0]EM[+16.0]K             MetaMorpheus PEM[Common Variable:Oxidation on M]K

A problem is a `SpecdbError` that names the cause; the caller adds the file and the record.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache

from specdb import limits
from specdb.chem import proforma, unimod
from specdb.chem.masses import RESIDUES
from specdb.chem.proforma import Peptide
from specdb.chem.unimod import C_TERM, N_TERM, Modification
from specdb.errors import SpecdbError

# What a total mass includes besides the modification.
UNMODIFIED_MASSES = {**RESIDUES, N_TERM: 1.007825, C_TERM: 17.00274}

# Abbreviations are matched in the letter case that their tools write, since another case may mean something else.
_ABBREVIATIONS = {
    "O": "Oxidation", "ox": "Oxidation", "Ox": "Oxidation", "ac": "Acetyl", "Ac": "Acetyl", "ph": "Phospho",
    "p": "Phospho", "CAM": "Carbamidomethyl", "cam": "Carbamidomethyl", "ca": "Carbamidomethyl",
    "cm": "Carbamidomethyl", "de": "Deamidated", "gl": "GG", "me": "Methyl",
}  # fmt: skip
_SYNONYMS = {
    "carbamidomethylation": "Carbamidomethyl", "hydroxylation": "Oxidation", "hydroxyproline": "Oxidation",
    "deamidation": "Deamidated", "citrullination": "Deamidated", "sulfonation": "Sulfo", "glygly": "GG",
    "ubiquitination": "GG", "ammonia loss": "Ammonia-loss", "water loss": "Dehydrated", "sodium": "Cation:Na",
    "potassium": "Cation:K", "calcium": "Cation:Ca[II]", "magnesium": "Cation:Mg[II]", "zinc": "Cation:Zn[II]",
    "fe[ii]": "Cation:Fe[II]", "fe[iii]": "Cation:Fe[III]", "cu[i]": "Cation:Cu[I]", "succinylation": "Succinyl",
    "trimethylation": "Trimethyl", "dimethylation": "Dimethyl", "crotonylation": "Crotonyl", "butyrylation": "Butyryl",
    "malonylation": "Malonyl", "nitrosylation": "Nitrosyl", "tmt10plex": "TMT6plex",
    "tmt10": "TMT6plex", "tmt11plex": "TMT6plex", "tmt16plex": "TMTpro", "tmt18plex": "TMTpro", "tmt_pro": "TMTpro",
    "itraq": "iTRAQ4plex", "pyro-glu": "Gln->pyro-Glu", "pyro_glu": "Glu->pyro-Glu", "glu to pyroglu": "Glu->pyro-Glu",
    "pyro-cmc": "Pyro-carbamidomethyl", "icat_light": "ICAT-C", "icat_heavy": "ICAT-C:13C(9)",
    "lys8": "Label:13C(6)15N(2)", "arg10": "Label:13C(6)15N(4)", "lys4": "Label:2H(4)", "arg6": "Label:13C(6)",
    "lys6": "Label:13C(6)",
}  # fmt: skip

# A rounded mass fits many Unimod entries. These are what it means in practice, with their sites ("n", "c": termini).
_USUAL = {
    "Carbamidomethyl": "C", "Oxidation": "MWP", "Acetyl": "nK", "Phospho": "STYH", "Deamidated": "NQR",
    "Gln->pyro-Glu": "Q", "Glu->pyro-Glu": "E", "Pyro-carbamidomethyl": "C", "Ammonia-loss": "C", "Carbamyl": "nK",
    "TMT6plex": "nK", "TMTpro": "nK", "iTRAQ4plex": "nKY", "iTRAQ8plex": "nKY", "GG": "K", "Methyl": "KR",
    "Dimethyl": "nKR", "Label:13C(6)15N(2)": "K", "Label:13C(6)15N(4)": "R", "Label:13C(6)": "KR", "Label:2H(4)": "K",
    "Methylthio": "C", "Propionamide": "C", "Amidated": "c",
}  # fmt: skip
_ONLY_AT_THE_START = ("Gln->pyro-Glu", "Glu->pyro-Glu", "Pyro-carbamidomethyl", "Ammonia-loss")

_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+)")
_FLANKED = re.compile(r"[A-Za-z_*-]\.(.*[^.])\.[A-Za-z_*-]")
_PIECE = re.compile(
    r"([A-Za-z]+)"
    r"|\[((?:[^\[\]]|\[[^\[\]]*\])*)\]|\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)|\{([^{}]*)\}"
    r"|([+-][0-9]+(?:\.[0-9]+)?|[*#@^~$%!&])"
    r"|([-.])"
)
_SITE_NOTE = re.compile(r"\s+on\s+\S+$|\s*\([A-Za-z -]+\)$|\[[A-Za-z_ -]+\]$|@.*$")
_LONGEST_TEXT = 100 * limits.PEPTIDE_LENGTH


class Spellings:
    """Reads peptides. `aliases` are the user's names, as `{"Cam": "Carbamidomethyl", "*": "+79.9663"}`."""

    def __init__(self, aliases: Mapping[str, str] | None = None) -> None:
        self._aliases: dict[str, Modification] = {}
        self._within: dict[tuple[str, str], Modification] = {}  # what a text meant on a residue away from the ends
        for name, meaning in (aliases or {}).items():
            found = unimod.mass_shift(float(meaning)) if _NUMBER.fullmatch(meaning) else _by_any_name(meaning)
            if found is None:
                raise SpecdbError(
                    f'--mod {name}={meaning}: "{meaning}" is not in Unimod. Give a Unimod name, an accession '
                    "such as UNIMOD:4, or a mass such as +57.0215."
                )
            self._aliases[name.lower()] = found

    def peptide(self, text: str) -> Peptide:
        """A peptide whose modifications are written within it, with or without its flanking residues."""
        return self.placed(*split(text))

    def exact(self, text: str) -> Peptide:
        """ProForma as it stands: no mass is given a name and no modification is moved. Else as `peptide` reads it."""
        try:
            return proforma.parse(text, lambda tag: self._aliases.get(tag.lower()) or unimod.by_name(tag))
        except SpecdbError:
            return self.peptide(text)

    def placed(self, sequence: str, written: Iterable[tuple[int, str]], *, termini: bool = True) -> Peptide:
        """Bare residues and their modifications, each a name or a mass as the file wrote it.

        Site 0 is the N-terminus, 1 to n a residue and n + 1 the C-terminus. A signed mass is a shift; an unsigned one
        is a shift or a total mass, whichever Unimod knows. `termini=False` is for a file that writes a terminal
        modification on the end residue.
        """
        placed: list[tuple[int, Modification]] = []
        last = len(sequence)
        for site, text in written:
            if not 0 <= site <= last + 1 or not sequence:
                raise SpecdbError(f'the modification "{text[:80]}" lies outside {sequence[:80]}')
            if 1 < site < last and (known := self._within.get((text, sequence[site - 1]))):
                placed.append((site, known))
                continue
            residue = sequence[min(max(site, 1), last) - 1]
            place = N_TERM if site == 0 else C_TERM if site > last else residue
            found: tuple[Modification, ...]
            if alias := self._aliases.get(text.lower()):
                found, exact = (alias,), False
            elif _NUMBER.fullmatch(text):
                found, exact = _by_mass(text, place, residue, site <= 1, site >= last), False
            else:
                found, exact = (_named(text, residue),), termini
            if 1 < site < last and len(found) == 1 and len(self._within) < 4096:
                self._within[text, residue] = found[0]
            for modification in found:
                settled = _settle(modification, site, residue, last, exact)
                # A label on both the N-terminus and a first lysine is written twice at one position.
                if settled == 1 and (1, modification) in placed and N_TERM in modification.sites:
                    settled = 0
                placed.append((settled, modification))
        return Peptide.of(sequence, placed)

    def shifted(self, sequence: str, shifts: Iterable[tuple[int, float]]) -> Peptide:
        """Bare residues, and the mass added to each of some residues, counted from 1."""
        return self.placed(sequence, [(site, f"{mass:+f}") for site, mass in shifts], termini=False)


def read_peptide(text: str) -> tuple[Peptide, int | None]:
    """A peptide in any tool's spelling, and its charge if it ends in one, as `PEPTIDEK/2` does."""
    spelled, slash, charge = text.strip().rpartition("/")
    if not (slash and charge.lstrip("+").isdecimal() and len(charge) < 5):
        spelled, charge = text.strip(), ""
    try:
        return Spellings().peptide(spelled), int(charge.lstrip("+")) if charge else None
    except SpecdbError as error:
        raise SpecdbError(f"{str(error).partition('. ')[0]}. Write a peptide as PEM[Oxidation]K/2.") from None


def aliases_of(options: Iterable[str]) -> dict[str, str]:
    """The values of `--mod NAME=MEANING`."""
    pairs = [(option, *option.rpartition("=")) for option in options]
    for option, name, _, meaning in pairs:
        if not name.strip() or not meaning.strip():
            raise SpecdbError(f'--mod "{option}" is not NAME=MEANING, as in --mod Cam=Carbamidomethyl.')
    return {name.strip(): meaning.strip() for _, name, _, meaning in pairs}


def split(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The residues of a peptide, and the site and text of each modification that is written within it."""
    text = text.strip()
    if text.isalpha() and text.isupper() and text.isascii():
        return text, []
    if len(text) > _LONGEST_TEXT:
        raise SpecdbError(f"the peptide is longer than the limit of {limits.PEPTIDE_LENGTH} residues")
    body = (flanked[1] if (flanked := _FLANKED.fullmatch(text)) else text).strip("_")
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


def _settle(modification: Modification, site: int, residue: str, last: int, exact: bool) -> int:
    """The one site for a modification that tools put on either a terminus or its residue."""
    if 1 < site < last:
        return site
    if site == 0 or site > last:
        on_residue = residue in modification.sites and (N_TERM if site == 0 else C_TERM) not in modification.sites
        return min(max(site, 1), last) if on_residue else site
    for end, terminus, moved in ((1, N_TERM, 0), (last, C_TERM, last + 1)):
        if site == end and terminus in modification.sites:
            usual = _USUAL.get(modification.name)
            likelier = "n" in usual and residue not in usual if usual else terminus in modification.common_sites
            if residue not in modification.sites or (
                not exact and likelier and residue not in (usual or modification.common_sites)
            ):
                return moved
    return site


def _named(text: str, residue: str) -> Modification:
    found = _by_any_name(text)
    if found is None:
        raise _unknown(text)
    # Several tools have one word for pyroglutamate from either residue.
    if "pyro-Glu" in found.name and residue in "QE" and residue not in found.sites:
        return _named("Gln->pyro-Glu" if residue == "Q" else "Glu->pyro-Glu", residue)
    return found


@lru_cache(maxsize=4096)
def _by_any_name(text: str) -> Modification | None:
    if len(text) > 200:
        return None
    bare = _SITE_NOTE.sub("", text).strip()
    for name in (text, bare, bare.partition(":")[2].strip(), text.partition("|")[0]):
        known = _ABBREVIATIONS.get(name) or _SYNONYMS.get(name.lower()) or re.sub(r"(?i)^unimod_", "unimod:", name)
        if name and (found := unimod.by_name(known)):
            return found
    return None


@lru_cache(maxsize=4096)
def _by_mass(text: str, place: str, residue: str, first: bool, last: bool) -> tuple[Modification, ...]:
    """The modifications that a written mass stands for. Its decimals say how exact it is."""
    mass = float(text)
    decimals = len(text.partition(".")[2].rstrip("0")) or ("." in text)
    tolerance = (0.51, 0.06, 0.011)[decimals] if decimals < 3 else 0.003
    total = mass - UNMODIFIED_MASSES.get(place, 0.0)
    shifts = [mass] if text[0] in "+-" else [mass, total] if decimals else [total, mass]
    if any(abs(shift) < tolerance for shift in shifts):
        return ()
    terminal = place in (N_TERM, C_TERM)
    sites = [place, *([residue] if terminal else [N_TERM] * first + [C_TERM] * last)]
    # Some tools cut a mass off instead of rounding it, and some add up slightly different atomic masses.
    lenient = (0.51, 0.1, 0.011)[decimals] if decimals < 3 else 0.006
    for shift in shifts:
        for combination in _usual(place, residue, first, last):
            if abs(sum(m.mass for m in combination) - shift) <= lenient:
                return combination
    for shift in shifts:
        found = unimod.by_mass(shift, tolerance, *sites)
        if found and (decimals >= 3 or found.common_sites.intersection(sites)):
            return (found,)
    if not decimals and text[0] not in "+-":
        raise _unknown(text)
    return (unimod.mass_shift(mass),)


@cache
def _usual(place: str, residue: str, first: bool, last: bool) -> list[tuple[Modification, ...]]:
    """The usual modifications of a site, alone and then summed with one of the N-terminus."""

    def on(letter: str) -> list[Modification]:
        names = [name for name, sites in _USUAL.items() if letter in sites]
        return [m for name in names if (first or name not in _ONLY_AT_THE_START) and (m := unimod.by_name(name))]

    own, start, end = on(residue), on("n") * first, on("c") * last
    if place in (N_TERM, C_TERM):
        return [(m,) for m in (start + own if place == N_TERM else end + own)]
    return [*((m,) for m in own + start + end), *((n, m) for n in start for m in own)]


def _unknown(text: str) -> SpecdbError:
    option = f"{text[:80]}=NAME" if text.isalnum() else f'"{text[:80]}=NAME"'
    return SpecdbError(f'unknown modification "{text[:80]}". Give its Unimod name or its mass with --mod {option}')
