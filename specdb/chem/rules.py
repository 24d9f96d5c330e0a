"""The rules that turn proteins into peptide ions: enzymes, modifications, lengths and charges."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from specdb import limits
from specdb.chem.enzymes import enzyme_name
from specdb.errors import SpecdbError

if TYPE_CHECKING:
    from specdb.chem.unimod import Modification

MOST_VARIABLE_MODS = 5  # on one peptide
MOST_VARIABLE_RULES = 15


@dataclass(frozen=True)
class ModRule:
    """A modification and where it may sit: on `residues`, on a terminus, or on `residues` at a terminus."""

    modification: "Modification"
    residues: str = ""
    terminus: str = ""  # "N" or "C"
    protein: bool = False  # the terminus must be the protein's

    @classmethod
    def parse(cls, text: str) -> "ModRule":
        """Read `Phospho@STY`, `TMT6plex@N-term`, `Acetyl@Protein-N-term`, `Gln->pyro-Glu@N-term:Q` or `+15.99@M`."""
        from specdb.chem import unimod

        name, _, place = text.rpartition("@")
        site = re.fullmatch(r"(protein[- ])?([NC])-term(?::([A-Z]+))?|([A-Z]+)", place.strip(), re.IGNORECASE)
        if not name or not site:
            examples = "Oxidation@M, Phospho@STY, TMT6plex@N-term or Acetyl@Protein-N-term"
            raise SpecdbError(f'cannot read the modification "{text}". Write its name and its site: {examples}.')
        modification = unimod.by_name(name.strip())
        if modification is None:
            raise SpecdbError(f'unknown modification "{name}". Give its Unimod name, UNIMOD:35 or a mass like +15.995.')
        return cls(modification, (site[3] or site[4] or "").upper(), (site[2] or "").upper(), bool(site[1]))

    def competes_with(self, other: "ModRule") -> bool:
        """Whether the two put different modifications on one residue, or on one terminus."""
        shared = bool(set(self.residues) & set(other.residues)) or not (self.residues or other.residues)
        opposite = {self.terminus, other.terminus} == {"N", "C"}
        return shared and not opposite and self.modification != other.modification


@dataclass(frozen=True, kw_only=True)
class Digestion:
    """Which peptide ions a FASTA file stands for."""

    enzyme: str = "trypsin"  # several names or rules are joined by "+"
    missed_cleavages: int = 2
    semi: bool = False
    min_length: int = 7
    max_length: int = 40
    min_mass: float = 0.0
    max_mass: float = 10_000.0
    charges: Sequence[int] = (2, 3, 4)
    fixed_mods: Sequence[str] = ("Carbamidomethyl@C",)
    variable_mods: Sequence[str] = ("Oxidation@M",)
    max_variable_mods: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "enzyme", enzyme_name(self.enzyme))
        object.__setattr__(self, "charges", tuple(sorted(set(self.charges))))
        for name in ("fixed_mods", "variable_mods"):
            given = getattr(self, name)
            texts = [given] if isinstance(given, str) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(t for t in texts if t.lower() != "none")))
        if not 2 <= self.min_length <= self.max_length <= limits.PEPTIDE_LENGTH:
            raise SpecdbError(f"peptide lengths must lie from 2 to {limits.PEPTIDE_LENGTH}, the shortest first.")
        if not self.charges or self.charges[0] < 1 or self.charges[-1] > limits.CHARGE:
            raise SpecdbError(f"charges must lie from 1 to {limits.CHARGE}.")
        if self.missed_cleavages < 0:
            raise SpecdbError("missed cleavages cannot be negative.")
        if not 0 <= self.max_variable_mods <= MOST_VARIABLE_MODS:
            raise SpecdbError(f"a peptide can carry from 0 to {MOST_VARIABLE_MODS} variable modifications.")
        if len(self.variable_mods) > MOST_VARIABLE_RULES:
            raise SpecdbError(f"give at most {MOST_VARIABLE_RULES} variable modifications, or use an open search.")

    def describe(self) -> list[str]:
        """The rules and the modifications in force, as two lines for the log."""
        cuts = [self.enzyme]
        if self.enzyme != "nonspecific":
            cuts += ["semi-specific"] * self.semi
            cuts += [f"missed cleavages up to {self.missed_cleavages}"] * (self.enzyme != "none")
        sizes = f"{self.min_length}-{self.max_length} residues, {self.min_mass:g}-{self.max_mass:g} Da"
        fixed, variable = ", ".join(self.fixed_mods) or "none", ", ".join(self.variable_mods) or "none"
        most = f" (up to {self.max_variable_mods} on a peptide)" if self.variable_mods else ""
        return [
            f"Enzyme: {', '.join(cuts)}. Peptides: {sizes}, charges {','.join(map(str, self.charges))}.",
            f"Fixed modifications: {fixed}. Variable modifications: {variable}{most}.",
        ]
