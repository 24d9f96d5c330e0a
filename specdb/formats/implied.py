"""The fixed modifications and labels that many tools leave unwritten."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from specdb.chem import unimod
from specdb.chem.proforma import Peptide
from specdb.chem.unimod import Modification
from specdb.formats.modifications import NITROGEN_15, ONLY_AT_THE_START


class Fixed(NamedTuple):
    """A modification that a search put on every one of these residues, or on a terminus ("N" or "C")."""

    text: str
    residues: str = ""
    terminus: str = ""

    def sites(self, sequence: str) -> Iterator[int]:
        if not self.terminus:
            yield from (site for site, residue in enumerate(sequence, 1) if residue in self.residues)
        elif not self.residues or sequence[0 if self.terminus == "N" else -1] in self.residues:
            yield 0 if self.terminus == "N" else len(sequence) + 1

    def __str__(self) -> str:
        if not self.terminus:
            return f"{self.text} on each {self.residues}"
        return f"{self.text} on {'a last ' + self.residues if self.residues else f'the {self.terminus}-terminus'}"


Rules = tuple[Fixed, ...]

_ALKYLATIONS = ("Carbamidomethyl", "Methylthio", "Carboxymethyl", "Propionamide", "Nethylmaleimide")
_AMINE_LABELS = (
    "TMT6plex", "TMTpro", "iTRAQ4plex", "iTRAQ8plex", "TMT", "TMT2plex", "TMTpro_zero", "mTRAQ", "Dimethyl",
    "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)", "mTRAQ:13C(3)15N(1)", "mTRAQ:13C(6)15N(2)", "Propionyl",
)  # fmt: skip
_K8, _R10, _SIX = "Label:13C(6)15N(2)", "Label:13C(6)15N(4)", "Label:13C(6)"
_SILAC = ((_K8, _R10), ("Label:2H(4)", _SIX), (_SIX, _SIX), (_SIX, _R10))

CYSTEINES: tuple[Rules, ...] = ((), *((Fixed(name, "C"),) for name in _ALKYLATIONS))
LABELS: tuple[Rules, ...] = (
    (),
    *((Fixed(name, "K"), Fixed(name, terminus="N")) for name in _AMINE_LABELS),
    *((Fixed(lysine, "K"), Fixed(arginine, "R")) for lysine, arginine in _SILAC),
    (Fixed(_K8, "K"),),
    (Fixed(_SIX, "K"),),
    (Fixed(_R10, "R"),),
    (Fixed(_K8, "K", "C"), Fixed(_R10, "R", "C")),  # a synthetic standard
    tuple(Fixed(name, residues) for name, residues in NITROGEN_15.items()),
)
# The sets that labs use, the commoner first.
USUAL_FIXED: tuple[Rules, ...] = tuple((*cysteine, *label) for label in LABELS for cysteine in CYSTEINES)


def additions(peptide: Peptide, rules: Iterable[Fixed]) -> list[tuple[int, Modification, Fixed]]:
    """What rules with Unimod names add. A modified site takes nothing more, but for heavy atoms in its residue."""
    taken, heavy, last = set(), set(), len(peptide.sequence)
    for site, modification in peptide.modifications:
        taken.add(0 if modification.name in ONLY_AT_THE_START and site == 1 else site)
        taken.add(site)
        if modification.name.startswith("Label:") or not modification.accession:
            heavy.add(site)
    added = []
    for rule in rules:
        for site in rule.sites(peptide.sequence):
            site = min(site, last) if rule.residues else site
            if site not in (heavy if rule.text.startswith("Label:") else taken):
                added.append((site, _modification(rule.text), rule))
    return added


def with_fixed(peptide: Peptide, rules: Iterable[Fixed]) -> Peptide:
    added = [(site, modification) for site, modification, _ in additions(peptide, rules)]
    return Peptide.of(peptide.sequence, [*peptide.modifications, *added]) if added else peptide


@cache
def _modification(name: str) -> Modification:
    found = unimod.by_name(name)
    assert found, name
    return found
