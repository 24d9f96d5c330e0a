"""What the name or the mass that a tool gives a modification means in Unimod, and where that modification sits."""

import re
from functools import cache, lru_cache

from specdb.chem import unimod
from specdb.chem.masses import RESIDUES
from specdb.chem.unimod import C_TERM, N_TERM, Modification
from specdb.errors import SpecdbError

# What a total mass includes besides the modification.
UNMODIFIED_MASSES = {**RESIDUES, N_TERM: 1.007825, C_TERM: 17.00274}

# Abbreviations are matched in the letter case that their tools write, since another case may mean something else.
_ABBREVIATIONS = {
    "O": "Oxidation", "ox": "Oxidation", "Ox": "Oxidation", "ac": "Acetyl", "Ac": "Acetyl", "ph": "Phospho",
    "p": "Phospho", "CAM": "Carbamidomethyl", "cam": "Carbamidomethyl", "ca": "Carbamidomethyl",
    "cm": "Carbamidomethyl", "de": "Deamidated", "gl": "GG", "me": "Methyl",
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


class UnknownModification(SpecdbError):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.cause = f'unknown modification "{text[:80]}"'
        self._option = f"{text[:80]}=NAME" if text.isalnum() else f'"{text[:80]}=NAME"'

    def __str__(self) -> str:
        return f"{self.cause}. Give its Unimod name or its mass with --mod {self._option}"


def settle(modification: Modification, site: int, residue: str, last: int, exact: bool) -> int:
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


def named(text: str, residue: str) -> Modification:
    found = by_any_name(text)
    if found is None:
        raise UnknownModification(text)
    # Several tools have one word for pyroglutamate from either residue.
    if "pyro-Glu" in found.name and residue in "QE" and residue not in found.sites:
        return named("Gln->pyro-Glu" if residue == "Q" else "Glu->pyro-Glu", residue)
    return found


@lru_cache(maxsize=4096)
def by_any_name(text: str) -> Modification | None:
    """Of ProForma's `Phospho|Obs:+79.978`, the first part that is a name; else the first that is a mass."""
    if len(text) > 200:
        return None
    parts = [part for part in text.split("|") if not part.lower().startswith(("info:", "formula:"))]
    return min(filter(None, map(_by_one_name, parts)), key=lambda found: not found.accession, default=None)


def _by_one_name(text: str) -> Modification | None:
    bare = _SITE_NOTE.sub("", text).strip()
    for name in (text, bare, bare.partition(":")[2].strip()):
        known = _ABBREVIATIONS.get(name) or _SYNONYMS.get(name.lower()) or re.sub(r"(?i)^unimod_", "unimod:", name)
        if name and (found := unimod.by_name(known)):
            return found
    return None


@lru_cache(maxsize=4096)
def by_mass(text: str, place: str, residue: str, first: bool, last: bool) -> tuple[Modification, ...]:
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
        raise UnknownModification(text)
    return (unimod.mass_shift(mass),)


@cache
def _usual(place: str, residue: str, first: bool, last: bool) -> list[tuple[Modification, ...]]:
    """The usual modifications of a site, alone and then summed with one of the N-terminus."""

    def on(letter: str) -> list[Modification]:
        names = [name for name, sites in _USUAL.items() if letter in sites]
        return [m for name in names if (first or name not in ONLY_AT_THE_START) and (m := unimod.by_name(name))]

    own, start, end = on(residue), on("n") * first, on("c") * last
    if place in (N_TERM, C_TERM):
        return [(m,) for m in (start + own if place == N_TERM else end + own)]
    return [*((m,) for m in own + start + end), *((n, m) for n in start for m in own)]
