"""All that a tool's name, mass or formula for a modification may mean, each meaning with its cost.

A cost is how many times less likely a meaning is than the usual one, as a natural logarithm. `settling.py` weighs it
against the file's masses. Where there are none, the cheapest meaning holds.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from specdb.chem import psimod, unimod
from specdb.chem.formulas import formula_mass
from specdb.chem.masses import PROTON, RESIDUES
from specdb.chem.unimod import C_TERM, N_TERM, Modification
from specdb.errors import SpecdbError

NUMBER = re.compile(r"[+-]?(?:[0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+)")
# What a total mass includes besides the modification.
UNMODIFIED_MASSES = {**RESIDUES, N_TERM: 1.007825, C_TERM: 17.00274}

# MetaMorpheus counts a glycan's Hex, HexNAc, NeuAc, NeuGc and Fuc, as in "N-Glycosylation:H5N4A2 on N".
_SUGARS = {"H": "C6H10O5", "N": "C8H13N1O5", "A": "C11H17N1O8", "G": "C11H17N1O9", "F": "C6H10O4"}
_GLYCAN = re.compile(r"[Gg]lycosylation:((?:[HNAGF][0-9]{1,2})+)(?: on |$)")

# Abbreviations are matched in the letter case that their tools write, since another case may mean something else.
_ABBREVIATIONS = {
    "O": "Oxidation", "ox": "Oxidation", "Ox": "Oxidation", "ac": "Acetyl", "Ac": "Acetyl", "ph": "Phospho",
    "p": "Phospho", "CAM": "Carbamidomethyl", "cam": "Carbamidomethyl", "ca": "Carbamidomethyl",
    "cm": "Carbamidomethyl", "de": "Deamidated", "gl": "GG", "me": "Methyl", "am": "Amidated",
    # SCIEX's, in PeakView's lists
    "Oxi": "Oxidation", "2Ox": "Dioxidation", "Dea": "Deamidated", "PGQ": "Gln->pyro-Glu", "PGE": "Glu->pyro-Glu",
    "PGP": "Pro->pyro-Glu", "PCm": "Pyro-carbamidomethyl", "2CM": "Dicarbamidomethyl", "CRM": "Carbamyl",
    "1Ac": "Acetyl", "Pho": "Phospho", "Frm": "Formyl", "DTM": "Dethiomethyl", "Amn": "Amino", "NaX": "Cation:Na",
    "dAm": "Ammonia-loss", "Dhy": "Dehydrated", "Iod": "Iodo", "AAR": "Delta:H(4)C(2)", "AAS": "Delta:H(2)C(2)",
}  # fmt: skip
_SYNONYMS = {
    "carbamidomethylation": "Carbamidomethyl", "hydroxylation": "Oxidation", "hydroxyproline": "Oxidation",
    "deamidation": "Deamidated", "citrullination": "Deamidated", "sulfonation": "Sulfo", "glygly": "GG",
    "ubiquitination": "GG", "ammonia loss": "Ammonia-loss", "water loss": "Dehydrated", "sodium": "Cation:Na",
    "potassium": "Cation:K", "calcium": "Cation:Ca[II]", "magnesium": "Cation:Mg[II]", "zinc": "Cation:Zn[II]",
    "fe[ii]": "Cation:Fe[II]", "fe[iii]": "Cation:Fe[III]", "cu[i]": "Cation:Cu[I]", "succinylation": "Succinyl",
    "trimethylation": "Trimethyl", "dimethylation": "Dimethyl", "crotonylation": "Crotonyl", "butyrylation": "Butyryl",
    "malonylation": "Malonyl", "nitrosylation": "Nitrosyl", "tmt10": "TMT6plex", "tmt_pro": "TMTpro",
    "itraq": "iTRAQ4plex", "pyro-glu": "Gln->pyro-Glu", "pyro_glu": "Glu->pyro-Glu", "glu to pyroglu": "Glu->pyro-Glu",
    "pyro-cmc": "Pyro-carbamidomethyl", "icat_light": "ICAT-C", "icat_heavy": "ICAT-C:13C(9)",
    "lys8": "Label:13C(6)15N(2)", "arg10": "Label:13C(6)15N(4)", "lys4": "Label:2H(4)", "arg6": "Label:13C(6)",
    "lys6": "Label:13C(6)", "deimination": "Deamidated", "fucosylation": "dHex", "sumo_1": "SUMO2135",
    "sumo_2_3_tryp": "SUMO3549",
}  # fmt: skip

# A rounded mass fits many Unimod entries. These are what it means in practice, with their sites ("n", "c": termini).
_USUAL = {
    "Carbamidomethyl": "C", "Oxidation": "MWP", "Acetyl": "nK", "Phospho": "STYH", "Deamidated": "NQR",
    "Gln->pyro-Glu": "Q", "Glu->pyro-Glu": "E", "Pyro-carbamidomethyl": "C", "Ammonia-loss": "C", "Carbamyl": "nK",
    "TMT6plex": "nK", "TMTpro": "nK", "iTRAQ4plex": "nKY", "iTRAQ8plex": "nKY", "GG": "K", "Methyl": "KR",
    "Dimethyl": "nKR", "Label:13C(6)15N(2)": "K", "Label:13C(6)15N(4)": "R", "Label:13C(6)": "KR", "Label:2H(4)": "K",
    "Methylthio": "C", "Propionamide": "C", "Amidated": "c",
}  # fmt: skip
ONLY_AT_THE_START = ("Gln->pyro-Glu", "Glu->pyro-Glu", "Pyro-carbamidomethyl", "Ammonia-loss")
_SITE_NOTE = re.compile(r"\s+on\s+\S+$|\s*\([A-Za-z -]+\)$|\[[A-Za-z_ -]+\]$|@.*$")
NITROGEN_15 = {"Label:15N(1)": "ACDEFGILMPSTVY", "Label:15N(2)": "KNQW", "Label:15N(3)": "H", "Label:15N(4)": "R"}
# These are common in some labs, so that they may share a written mass with another. Unimod hides most of them.
_KNOWN = {
    "Propionyl": "nK", "Trimethyl": "K", "Butyryl": "K", "Crotonyl": "K", "Succinyl": "nK", "Malonyl": "K",
    "Formyl": "nK", "Sulfo": "Y", "Nitro": "Y", "Dioxidation": "MW", "Trioxidation": "C", "Carboxymethyl": "C",
    "Nethylmaleimide": "C", "HexNAc": "NST", "Biotin": "nK", "Acetyl:2H(3)": "nK", "Dimethyl:2H(4)": "nK",
    "Dimethyl:2H(6)13C(2)": "nK", "Dimethyl:2H(4)13C(2)": "nK", "mTRAQ": "nK", "mTRAQ:13C(3)15N(1)": "nK",
    "mTRAQ:13C(6)15N(2)": "nK", "TMT": "nK", "TMT2plex": "nK", "TMTpro_zero": "nK", "Label:13C(6)15N(1)": "LI",
    "Label:13C(5)15N(1)": "VP", "Label:13C(9)15N(1)": "F", "Label:13C(3)15N(1)": "A", **NITROGEN_15,
}  # fmt: skip
# A tool may write one name for all channels of a label, the unlabelled one too.
_LABEL = re.compile(r"(?i)silac|label|heavy|medium|light|channel|plex|tmt|traq|icat|dimethyl|^tag|^(lys|arg)[0-9]*$")
_AVERAGE_MASSES = {"C": 12.0107, "H": 1.00794, "N": 14.0067, "O": 15.9994, "P": 30.97376, "S": 32.065}

# The costs. With no masses to go by, a rounded number is a usual or common entry, or else stays a number.
_USUAL_COST, _USUAL_PAIR, _COMMON, _BARE, _KNOWN_COST, _RARE, _RARE_PAIR = 0.0, 1.0, 2.0, 3.0, 3.5, 5.0, 4.5
GUESS = 6.0  # on top of those, for what a name only hints at
_KINSHIP = 0.1  # off that, for another channel of the label that is named
_SAME_FORMULA = 0.0002  # Da


class Spelling(NamedTuple):
    """A modification as a file writes it, and as much of its place as bears on its meaning."""

    text: str
    residue: str
    terminus: str = ""  # N_TERM or C_TERM, if it is written there
    is_first: bool = False
    is_last: bool = False
    termini: bool = True  # whether the file tells a terminus from its residue
    is_verbatim: bool = False  # ProForma, which means what it says unless the masses show otherwise

    def __str__(self) -> str:
        text = (
            self.text.rstrip("0").rstrip(".") if NUMBER.fullmatch(self.text) and self.text[-4:] == "0000" else self.text
        )
        tag = f"[{text[:80]}]"
        return {N_TERM: f"{tag}-{self.residue}", C_TERM: f"{self.residue}-{tag}"}.get(self.terminus, self.residue + tag)

    @property
    def sites(self) -> set[str]:
        """Unimod's sites that it may stand for."""
        ends = [self.terminus] if self.terminus else [N_TERM] * self.is_first + [C_TERM] * self.is_last
        return {self.residue, *ends}


class Meaning(NamedTuple):
    """Modifications, each on the N-terminus (-1), the residue (0) or the C-terminus (1)."""

    placed: tuple[tuple[int, Modification], ...]
    mass: float
    as_written: float  # the mass in a file that computes with its rounded number
    cost: float

    def __str__(self) -> str:
        return " and ".join(modification.name for _, modification in self.placed) or "weightless"

    @property
    def is_unknown(self) -> bool:
        return math.isnan(self.mass)


UNKNOWN = Meaning((), math.nan, math.nan, 0.0)


class UnknownModification(SpecdbError):
    """Of one or several texts, each with the mass that the precursors give it, if they do."""

    def __init__(self, masses: Mapping[str, float | None]) -> None:
        super().__init__(masses)
        self.texts = list(masses)
        listed = [f'"{text[:80]}"' + (f" (about {mass:+.3f} Da)" if mass else "") for text, mass in masses.items()]
        more = f" and {len(listed) - 50:,} more" * (len(listed) > 50)
        self.cause = f"unknown modification{'s' * (len(listed) > 1)} {', '.join(listed[:50])}{more}"
        first = next(iter(masses))[:80]
        self._option = f"{first}=NAME" if first.isalnum() else f'"{first}=NAME"'
        self._which = "each one's" if len(listed) > 1 else "its"

    def __str__(self) -> str:
        return f"{self.cause}. Give {self._which} Unimod name or its mass with --mod {self._option}"


@lru_cache(maxsize=2**14)
def meanings(spelling: Spelling) -> tuple[Meaning, ...]:
    """The cheapest first, and one of each mass. UNKNOWN leads if only masses could tell."""
    by_mass: dict[float, Meaning] = {}
    found = _of_number(spelling) if NUMBER.fullmatch(spelling.text) else _of_name(spelling)
    for meaning in sorted(found, key=lambda meaning: meaning.cost):
        by_mass.setdefault(math.inf if meaning.is_unknown else round(meaning.mass, 4), meaning)
    return tuple(by_mass.values())


def meaning_of(spelling: Spelling, *found: Modification, cost: float = 0.0, is_named: bool = False) -> Meaning:
    """One modification where it belongs. Of two at the first residue, the former is on the N-terminus if it can be."""
    sides = [_side(modification, spelling, is_named and spelling.termini) for modification in found]
    if len(found) == 2 and spelling.is_first and N_TERM in found[0].sites:
        sides = [-1, 0]
    mass = sum(modification.mass for modification in found)
    return Meaning(tuple(zip(sides, found, strict=True)), mass, mass, cost)


def unnamed(spelling: Spelling, mass: float) -> Meaning:
    """A mass that fits no entry, and so stays a mass."""
    return meaning_of(spelling, unimod.mass_shift(mass), cost=_BARE)


def rounding(spelling: Spelling) -> tuple[list[float], float] | None:
    """The shifts that a rounded number may stand for, and how far off they may be. None for any other spelling."""
    if not NUMBER.fullmatch(spelling.text) or (decimals := _decimals(spelling.text)) >= 3:
        return None
    # Some tools cut a mass off instead of rounding it.
    return _shifts(spelling), (0.51, 0.1, 0.011)[decimals]


@lru_cache(maxsize=2**14)
def is_unnamed(spelling: Spelling) -> bool:
    """Whether it is a rounded number that is likeliest to stay one, to which the file's masses may add decimals."""
    return bool(rounding(spelling)) and any(not found.accession for _, found in meanings(spelling)[0].placed)


def has_twin(modification: Modification, gap: float, tolerance: float) -> bool:
    """Whether another that labs know weighs this much more, as Trimethyl does beside Acetyl."""
    masses, mass = _listed_masses(), modification.mass + gap
    twins = masses[bisect_left(masses, mass - tolerance) : bisect_right(masses, mass + tolerance)]
    return any(twin != modification.mass for twin in twins)


@cache
def _listed_masses() -> list[float]:
    return sorted(_entry(name).mass for name in (*_USUAL, *_KNOWN))


def _side(modification: Modification, spelling: Spelling, stays: bool) -> int:
    """The one site for a modification that tools put on either a terminus or its residue."""
    residue, sites = spelling.residue, modification.sites
    if spelling.terminus:
        on_residue = residue in sites and spelling.terminus not in sites and not spelling.is_verbatim
        return 0 if on_residue else -1 if spelling.terminus == N_TERM else 1
    for is_end, terminus, side in ((spelling.is_first, N_TERM, -1), (spelling.is_last, C_TERM, 1)):
        if is_end and terminus in sites and not (spelling.is_verbatim and stays):
            usual = _USUAL.get(modification.name) or _KNOWN.get(modification.name)
            likelier = "nc"[side > 0] in usual if usual else terminus in modification.common_sites
            if residue not in sites or (not stays and likelier and residue not in (usual or modification.common_sites)):
                return side
    return 0


def _decimals(number: str) -> int:
    return len(number.partition(".")[2].rstrip("0")) or int("." in number)


def _shifts(spelling: Spelling) -> list[float]:
    """A signed number is a shift. Another may be the total mass, which a whole number mostly is."""
    mass = float(spelling.text)
    less_bare = mass - UNMODIFIED_MASSES.get(spelling.terminus or spelling.residue, 0.0)
    return [mass] if spelling.text[0] in "+-" else [mass, less_bare] if "." in spelling.text else [less_bare, mass]


def _of_number(spelling: Spelling) -> Iterator[Meaning]:
    decimals, shifts, rounded = _decimals(spelling.text), _shifts(spelling), rounding(spelling)
    half = 0.5 * 10.0**-decimals + 1e-6
    if spelling.is_verbatim:
        yield meaning_of(spelling, unimod.mass_shift(shifts[0]))
        if rounded:
            yield from (m._replace(cost=m.cost + _BARE) for m in _near(spelling, shifts[0], rounded[1]))
        return
    if any(abs(shift) < max(1.02 * half, 0.003) for shift in shifts):
        yield meaning_of(spelling)
        return
    is_named = False
    for rank, shift in enumerate(shifts):
        # Tools add up slightly different atomic masses, so even an exact number has some room.
        for meaning in _near(spelling, shift, rounded[1] if rounded else 0.006):
            off, cost = abs(meaning.mass - shift), meaning.cost
            if rounded:
                cost += (off > half) * (1.5 if cost >= _COMMON else 0.5)
                if off < 0.001 and len(meaning.placed) == 1 and _BARE < cost < _RARE:
                    cost = _BARE - 0.1  # no mass can tell Malonyl from its +86
            elif cost > _USUAL_PAIR and off > (0.003 if len(meaning.placed) == 1 else 0.001):
                continue
            else:
                # A rare entry yields to two known ones of its formula, unless it is Unimod's name for those two.
                yields = cost >= _RARE and "+" not in meaning.placed[0][1].name
                cost, is_named = min(cost, _BARE) + (off / 0.002) ** 2 + 1.5 * (off > half + 0.0007), True
                cost += 1e-3 * yields
            # Masses that are computed from the number cannot refute a meaning. A rare one must be borne out, though.
            as_written = shift if meaning.cost < _RARE else meaning.mass
            yield meaning._replace(as_written=as_written, cost=cost + 0.4 * rank)
        for usual in _listed(_USUAL, _letters(spelling), spelling.is_first) if decimals >= 2 else ():
            average = sum(_AVERAGE_MASSES.get(atom, math.nan) * count for atom, count in usual.atoms.items())
            if abs(average - shift) <= half + 0.001:
                yield meaning_of(spelling, usual, cost=_COMMON + 0.5)._replace(as_written=shift)
    if spelling.text.isdecimal():
        yield UNKNOWN._replace(cost=_BARE)
    elif not is_named:
        bare = _BARE + (decimals == 2)  # so many decimals seldom meet a known entry by chance
        for rank, shift in enumerate(shifts):
            yield unnamed(spelling, round(shift, decimals) if rank else shift)._replace(cost=bare + rank)


def _of_name(spelling: Spelling) -> Iterator[Meaning]:
    text = spelling.text
    if named := by_any_name(text):
        # Several tools have one word for pyroglutamate from either residue.
        if "pyro-Glu" in named.name and spelling.residue in "QE" and not spelling.is_verbatim:
            named = _entry("Gln->pyro-Glu" if spelling.residue == "Q" else "Glu->pyro-Glu")
        # MaxQuant keeps the first two letters of any name.
        is_astray = len(text) == 2 and named not in _listed(_USUAL, _letters(spelling), spelling.is_first)
        yield meaning_of(spelling, named, cost=(GUESS + 1) * is_astray, is_named=True)
    else:
        yield from list(_of_formula(spelling)) or list(_of_term(spelling)) or [UNKNOWN]
    is_label = bool(_LABEL.search(text) or (named and _LABEL.search(named.name)))
    if is_label:
        yield meaning_of(spelling, cost=GUESS)
    elif named and len(text) > 3:
        return
    for cost, found in _allowed(spelling._replace(text=""))[1]:
        if len(found) == 1 and len(text) <= 200:
            is_channel = is_label and cost < _RARE and _LABEL.search(found[0].name)
            name = found[0].name
            is_synonym = len(text) > 1 and any(word.startswith(text) for word in _synonyms_of(name))
            if is_channel or is_synonym or _hints_at(text, name, cost < _RARE):
                # A channel of mTRAQ has the formula of iTRAQ4plex.
                is_kin = named is not None and name.startswith(f"{named.name}:")
                hint = -_KINSHIP if is_kin else min(cost, _COMMON) + (cost >= _RARE)
                yield meaning_of(spelling, *found, cost=GUESS + hint)


@cache
def _synonyms_of(name: str) -> list[str]:
    return [word for word, meant in _SYNONYMS.items() if meant == name]


def _hints_at(text: str, name: str, is_common: bool) -> bool:
    """Whether the text starts the name, abbreviates it or holds its stem. A symbol may be any common modification."""
    text, name = (re.sub("[^a-z]", "", each.lower()) for each in (_SITE_NOTE.sub("", text), name))
    if not text:
        return is_common
    if len(text) > 4:
        return len(name) > 3 and name[:5] in text
    return name.startswith(text) or (is_common and bool(re.match(".*".join(text), name)))


def _of_formula(spelling: Spelling) -> Iterator[Meaning]:
    if glycan := _GLYCAN.search(spelling.text[:200]):
        sugars = re.findall(r"(\D)(\d+)", glycan[1])
        yield _of_exact_mass(spelling, sum(int(n) * (formula_mass(_SUGARS[sugar]) or 0) for sugar, n in sugars))
    for part in spelling.text[:200].split("|"):
        formula = re.sub(r"(?i)^(formula|chemmod):", "", part)
        if (mass := formula_mass(formula)) is not None:
            # Capitals alone may as well be an abbreviation.
            is_sure = formula != part or not formula.isalpha()
            yield from [UNKNOWN] * (not is_sure)
            yield _of_exact_mass(spelling, mass)._replace(cost=0.0 if is_sure else GUESS)
            return


def _of_term(spelling: Spelling) -> Iterator[Meaning]:
    for name in _names_in(spelling.text[:200]) if len(spelling.text) > 4 else ():
        terms = psimod.by_name(name)
        for term in [term for term in terms if term.residue == spelling.residue] or terms:
            entry = unimod.by_name(term.unimod)
            is_same = entry and abs(entry.mass - term.mass) < 0.001
            if entry and is_same:
                yield meaning_of(spelling, entry)
                continue
            if term.is_cation:
                yield _of_exact_mass(spelling, term.mass - PROTON)
            yield _of_exact_mass(spelling, term.mass)._replace(cost=GUESS * term.is_cation)


def _of_exact_mass(spelling: Spelling, mass: float) -> Meaning:
    bare = meaning_of(spelling, *[unimod.mass_shift(mass)] * (abs(mass) > _SAME_FORMULA))
    return min(_near(spelling, mass, _SAME_FORMULA), key=lambda meaning: meaning.cost, default=bare)._replace(cost=0.0)


def _near(spelling: Spelling, mass: float, tolerance: float) -> list[Meaning]:
    masses, allowed = _allowed(spelling._replace(text=""))
    found = allowed[bisect_left(masses, mass - tolerance) : bisect_right(masses, mass + tolerance)]
    return [meaning_of(spelling, *modifications, cost=cost) for cost, modifications in found]


@cache
def _allowed(place: Spelling) -> tuple[list[float], list[tuple[float, tuple[Modification, ...]]]]:
    """What may sit at a place, alone or as the sum of two, with its cost; and before that the masses, ascending."""
    sites, letters, is_first = place.sites, _letters(place), place.is_first
    # Of equals, the earlier in a table and the older in Unimod is the more usual.
    costs: dict[tuple[Modification, ...], float] = {
        (m,): (_COMMON if m.common_sites & sites else _RARE) + 1e-5 * (m.accession or 0)
        for m in unimod.entries()
        if m.sites & sites
    }

    def offer(cost: float, choices: Iterable[tuple[Modification, ...]]) -> None:
        for rank, choice in enumerate(choices):
            costs[choice] = min(costs.get(choice, math.inf), cost + 1e-4 * rank)

    offer(_USUAL_COST, zip(_listed(_USUAL, letters, is_first)))
    offer(_KNOWN_COST, zip(_listed(_KNOWN, letters, is_first)))
    if not place.terminus:
        usual, known = (_listed(table, place.residue, is_first) for table in (_USUAL, _KNOWN))
        labels = [m for m in usual + known if m.name.startswith("Label:")]
        offer(_RARE_PAIR, product(labels, [m for m in usual + known if m not in labels]))
        if is_first:
            offer(_USUAL_PAIR, product(_listed(_USUAL, "n", True), usual))
            offer(_RARE_PAIR, product(_listed(_KNOWN, "n", True) + _listed(_USUAL, "n", True), usual + known))
    masses = {choice: sum(m.mass for m in choice) for choice in costs}
    # Two that add up to the formula of a known one are that one: a first K[+42.047] is Trimethyl.
    for single in _listed(_KNOWN, place.residue, is_first):
        same = (cost for choice, cost in costs.items() if abs(masses[choice] - single.mass) < _SAME_FORMULA)
        if (least := min(same, default=math.inf)) < min(costs.get((single,), 0.0), _COMMON) and least >= _USUAL_PAIR:
            costs[single,] = least - 1e-5
    ordered = sorted(costs, key=masses.__getitem__)
    return [masses[choice] for choice in ordered], [(costs[choice], choice) for choice in ordered]


def _letters(spelling: Spelling) -> str:
    """Its sites as the tables above have them, the written one first."""
    if spelling.terminus:
        return "nc"[spelling.terminus == C_TERM] + spelling.residue
    return spelling.residue + "n" * spelling.is_first + "c" * spelling.is_last


def _listed(table: dict[str, str], letters: str, is_first: bool) -> list[Modification]:
    names = (name for letter in letters for name, sites in table.items() if letter in sites)
    return [_entry(name) for name in dict.fromkeys(names) if is_first or name not in ONLY_AT_THE_START]


def _entry(name: str) -> Modification:
    found = unimod.by_name(name)
    assert found, name
    return found


@lru_cache(maxsize=4096)
def by_any_name(text: str) -> Modification | None:
    """Of ProForma's `Phospho|Obs:+79.978`, the first part that is a name; else the first that is a mass."""
    if len(text) > 200:
        return None
    parts = [part for part in text.split("|") if not part.lower().startswith(("info:", "formula:"))]
    return min(filter(None, map(_by_one_name, parts)), key=lambda found: not found.accession, default=None)


def _by_one_name(text: str) -> Modification | None:
    for name in _names_in(text):
        known = _ABBREVIATIONS.get(name) or _SYNONYMS.get(name.lower()) or re.sub(r"(?i)^unimod_", "unimod:", name)
        if found := unimod.by_name(known):
            return found
    return None


def _names_in(text: str) -> Iterator[str]:
    """The text; then without its site, as in `Oxidation (M)`; then without its kind, as in `UniProt:Phosphoserine`."""
    bare = _SITE_NOTE.sub("", text).strip()
    return filter(None, dict.fromkeys((text, bare, bare.partition(":")[2].strip())))
