"""The peptide and charge of an MSP record, which each dialect spreads over the name and the comment in its own way."""

import re
from functools import lru_cache, partial
from typing import NamedTuple

from specdb.chem.unimod import C_TERM, N_TERM
from specdb.errors import SpecdbError
from specdb.formats import modifications, spellings
from specdb.formats.libraries import fields
from specdb.formats.libraries.entries import SMALL_MOLECULE, Entry, Reading

Written = list[tuple[int, str]]

LONGEST_NAME = 8000
_NAME = re.compile(r"(.+?)/\+?([0-9]{1,4})\+?(?:_([0-9]+(?:\(.*\))?)(?:_(.*))?|[ _]+(.*))?")
_MOD = re.compile(r"(-?[0-9]{1,4}),([^,]?),(.+)")
_BETWEEN_MODS = re.compile(r"(?:\)?\(|/)(?=-?[0-9]+,)")
_GARBLED = re.compile(r"[/(]-?[0-9]+,[^A-Za-z^$_,-],")
MOD_STRING = re.compile(r"(?i)\bModString=[A-Z]*//(.{0,8000}?)/[0-9]+(?:\s|$)")
_CLUSTER_ID = re.compile(r"""ID=([A-Z]+)/([0-9]{1,3})(?: Mods='"([^"]*)";([0-9]\.[0-9]+\.[0-9])')?""")
_MOLECULE_KEYS = {"inchikey", "inchi", "smiles", "formula", "cas#", "casno"}


def identify(entry: Entry, restated: dict[str, str], comment: str, keys: set[str], reading: Reading) -> None:
    """Set the peptide and charge from the name, `Mods=` and `ModString=`."""
    spelling = reading.spellings
    if entry.name.startswith("Cluster_"):
        _identify_cluster(entry, spelling)
        return
    name = entry.name
    if name.startswith("/") and name[1:].isdigit():  # MetaMorpheus's name for an ambiguous identification
        return
    if name.lower().startswith(("decoy_", "rev_")):
        name, entry.is_decoy = name.partition("_")[2], True
    if len(name) > LONGEST_NAME:
        raise SpecdbError(f"its name is longer than the limit of {LONGEST_NAME:,} letters")
    match = _NAME.fullmatch(name)
    if not match and _MOLECULE_KEYS & keys:
        raise SpecdbError(SMALL_MOLECULE)
    if not match and "charge" not in restated:
        raise SpecdbError("its name is not a peptide and a charge, as PEPTIDEK/2 is")
    entry.charge = int(match[2]) if match else fields.charge_of(restated["charge"])
    if match and (suffix := match[4] or match[5]):
        entry.keep("NameSuffix", suffix)
    if "proforma" in restated:
        entry.peptide = spelling.exact(restated["proforma"])
        return
    sequence, inline = spellings.split(match[1] if match else name)
    mods = _mods(restated.get("mods") or (match and match[3]) or "0")
    listed = stated = mods.ways_in(sequence)
    if mods.is_garbled:
        reading.remarks["have no residue where Mods= should give one; the position alone was read"] += 1
    if "modstring" in restated and (string := MOD_STRING.search(comment)) and string[1]:
        # Prosit's Mods= can hold a wrong position, and leaves out labels that ModString= has.
        listed = [[_at_residue(sequence, mod.strip()) for mod in string[1].split(";")]]
    if not listed[0]:
        entry.peptide = spelling.placed(sequence, inline)
        return
    entry.peptide = spelling.placed(sequence, listed[0], termini=False)
    if inline:
        covered = {site for site, _ in (*listed[0], *entry.peptide.modifications)}
        if extra := [(site, text) for site, text in inline if max(site, 1) not in covered and site not in covered]:
            entry.peptide = spelling.placed(sequence, [*listed[0], *extra], termini=False)
    if inline or stated is not listed or len(listed) > 1:
        others = [*listed, *stated * (stated is not listed), *[inline] * bool(inline)]
        entry.rivals = partial(spelling.readable, sequence, others)
        entry.is_disputed = len(listed) > 1 or spellings.contests(entry.peptide, inline)


class _Mods(NamedTuple):
    """`2/3,C,CAM/7,M,Oxidation` or `2(3,C,CAM)(7,M,Oxidation)`. -1 and -2 are the termini."""

    text: str
    listed: tuple[tuple[int, str, str], ...]  # the position, the residue and the name
    is_lettered: bool  # each position has its residue
    is_garbled: bool

    def ways_in(self, sequence: str) -> list[Written]:
        """Positions count from 0 or from 1, as the residues show. Where one is garbled, the name may show it."""
        ways: list[Written] = []
        for base in (0, 1):
            for at, letter, _ in self.listed:
                if at >= base and not sequence.startswith(letter, at - base):
                    break
            else:
                way = [(len(sequence) + 1 if at == -2 else max(at + 1 - base, 0), name) for at, _, name in self.listed]
                if self.is_lettered:
                    return [way]
                ways += [way] * all(site <= len(sequence) + 1 for site, _ in way)
        if not ways:
            cause = f"names a residue that {sequence[:80]} does not have at that position"
            raise SpecdbError(f'"Mods={self.text[:80]}" {cause}')
        return [way for way in ways if all(_may_sit(sequence, *mod) for mod in way)] or ways


@lru_cache(maxsize=2**14)
def _mods(text: str) -> _Mods:
    if text == "0":
        return _Mods(text, (), True, False)
    count, *parts = _BETWEEN_MODS.split(text.removesuffix(")") if text.lstrip("0123456789")[:1] == "(" else text)
    listed = tuple(filter(None, map(_mod, parts)))
    if count.rstrip("/") != str(len(listed)) or len(listed) != len(parts):
        raise SpecdbError(f'"Mods={text[:80]}" is not a count and that many modifications, as in 1/3,C,Carbamidomethyl')
    is_lettered = all(letter or at < 0 for at, letter, _ in listed)
    return _Mods(text, listed, is_lettered, not is_lettered and bool(_GARBLED.search(text)))


def _may_sit(sequence: str, site: int, name: str) -> bool:
    found = modifications.by_any_name(name)
    ends = {N_TERM} if site <= 1 else {C_TERM} if site >= len(sequence) else set()
    return bool(found and (found.common_sites or found.sites) & {sequence[site - 1 : site], *ends})


@lru_cache(maxsize=2**14)
def _mod(text: str) -> tuple[int, str, str] | None:
    return (int(mod[1]), mod[2].upper() * mod[2].isalpha(), mod[3]) if (mod := _MOD.fullmatch(text)) else None


def _at_residue(sequence: str, text: str) -> tuple[int, str]:
    """`Oxidation@M8`. Prosit counts from 1 or from 0, by its version."""
    if mod := re.fullmatch(r"(.+)@([A-Za-z-]*?)(-?[0-9]{1,4})?", text):
        if not mod[3] or int(mod[3]) < 0 or len(mod[2]) != 1:
            return len(sequence) + 1 if mod[2].lower().startswith("c-t") else 0, mod[1]
        for site in (int(mod[3]), int(mod[3]) + 1):
            if site and sequence[site - 1 : site] == mod[2].upper():
                return site, mod[1]
    raise SpecdbError(f'"{text[:80]}" in ModString names no residue of {sequence[:80]}')


def _identify_cluster(entry: Entry, spelling: spellings.Spellings) -> None:
    """NIST's recurrent spectra are mostly unidentified. The others give Mascot's digit for each site."""
    entry.keep("Cluster", entry.name)
    if found := _CLUSTER_ID.search(entry.name):
        names = {re.sub(r"^[0-9]+ ", "", name.strip()) for name in (found[3] or "").split(";")}
        sites = [site for site, digit in enumerate((found[4] or "").replace(".", "")) if digit != "0"]
        if sites and len(names) > 1:
            raise SpecdbError("its name does not say which modification is on which residue")
        entry.peptide = spelling.placed(found[1], [(site, min(names)) for site in sites])
        entry.charge = int(found[2])
