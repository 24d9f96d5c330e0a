"""One peptide, and its one spelling: ProForma 2 with Unimod names.

`pyteomics.proforma` parses about as fast, but takes 0.4 s to import and may download Unimod to resolve a name.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from specdb import limits
from specdb.chem import unimod
from specdb.chem.masses import RESIDUES, WATER, mz_of
from specdb.chem.unimod import Modification
from specdb.errors import SpecdbError

_TAG = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]"  # some Unimod names hold brackets of their own, as Cation:Fe[III] does
_PEPTIDE = re.compile(rf"(?:((?:{_TAG})+)-)?((?:[A-Za-z](?:{_TAG})*)+)(?:-((?:{_TAG})+))?")
_RESIDUE = re.compile(rf"([A-Za-z])((?:{_TAG})*)")
_TAGS = re.compile(_TAG)
_LETTERS = "".join(RESIDUES)


@dataclass(frozen=True, slots=True)
class Peptide:
    """Residues and their modifications. Site 0 is the N-terminus, 1 to n a residue, and n + 1 the C-terminus."""

    sequence: str
    modifications: tuple[tuple[int, Modification], ...] = ()

    @classmethod
    def of(cls, sequence: str, modifications: Iterable[tuple[int, Modification]] = ()) -> "Peptide":
        """A checked peptide, with its modifications in the order that gives it one spelling."""
        return cls(sequence, checked(sequence, modifications))

    @property
    def mass(self) -> float:
        """The neutral monoisotopic mass."""
        added = 0.0
        for _, modification in self.modifications:
            added += modification.mass
        return sum(map(RESIDUES.__getitem__, self.sequence)) + added + WATER

    def mz(self, charge: int) -> float:
        return mz_of(self.mass, charge)

    def __str__(self) -> str:
        if not self.modifications:
            return self.sequence
        parts = ["", *self.sequence, ""]
        for site, modification in self.modifications:
            parts[site] += f"[{modification.name}]"
        return (parts[0] and parts[0] + "-") + "".join(parts[1:-1]) + (parts[-1] and "-" + parts[-1])


def checked(sequence: str, modifications: Iterable[tuple[int, Modification]]) -> tuple[tuple[int, Modification], ...]:
    """The modifications of a valid peptide, in the order that gives it one spelling."""
    if not sequence:
        raise SpecdbError("the peptide has no residues")
    if len(sequence) > limits.PEPTIDE_LENGTH:
        raise SpecdbError(f"the peptide has {len(sequence)} residues, above the limit of {limits.PEPTIDE_LENGTH}")
    if sequence.strip(_LETTERS):
        unknown = set(sequence) - RESIDUES.keys()
        raise SpecdbError(f'"{min(unknown)}" in {sequence} is not a residue of known mass')
    ordered, previous = tuple(modifications), -1
    for site, _ in ordered:
        if site <= previous:
            ordered = tuple(sorted(ordered, key=lambda placed: (placed[0], placed[1].name)))
            break
        previous = site
    for site, modification in ordered:
        if not 0 <= site <= len(sequence) + 1:
            raise SpecdbError(f"{modification.name} at position {site} lies outside {sequence}")
    return ordered


def parse(text: str) -> Peptide:
    """Read a linear peptide whose modifications all have a site, such as `[Acetyl]-PEM[Oxidation]K`."""
    sequence, tags = tagged(text)
    return Peptide.of(sequence, [(site, _resolved(tag)) for site, tag in tags])


def tagged(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The residues of such a peptide, and the site and text of each of its tags."""
    match = _PEPTIDE.fullmatch(text)
    if not match:
        raise SpecdbError(f'"{text[:300]}" is not a linear ProForma peptide, such as [Acetyl]-PEM[Oxidation]K')
    if "[" not in text:
        return text.upper(), []
    residues = _RESIDUE.findall(match[2])
    sites = [match[1] or "", *(tags for _, tags in residues), match[3] or ""]
    placed = [(site, tag[1:-1]) for site, tags in enumerate(sites) if tags for tag in _TAGS.findall(tags)]
    return "".join(letter for letter, _ in residues).upper(), placed


def parse_ion(text: str) -> tuple[Peptide, int]:
    """Read a peptide with its charge, such as `PEPTIDEK/2`."""
    peptide, _, charge = text.rpartition("/")
    if not re.fullmatch(r"\+?[0-9]{1,3}", charge) or not 1 <= int(charge) <= limits.CHARGE:
        raise SpecdbError(f'"{text[:300]}" does not end in a charge from 1 to {limits.CHARGE}, as PEPTIDEK/2 does')
    return parse(peptide), int(charge)


def parse_tags(tags: str) -> list[Modification]:
    """The modifications of one site, written as `[A][B]`."""
    return [_resolved(tag[1:-1]) for tag in _TAGS.findall(tags)]


def _resolved(tag: str) -> Modification:
    modification = unimod.by_name(tag)
    if modification is None:
        raise SpecdbError(f'unknown modification "{tag}"')
    return modification
