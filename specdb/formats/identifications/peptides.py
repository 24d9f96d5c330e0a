"""The peptide of a match, with the fixed modifications that many engines leave unwritten."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from specdb.chem.masses import mass_of
from specdb.chem.proforma import Peptide
from specdb.chem.rules import ModRule
from specdb.formats import spellings
from specdb.formats.identifications.match import Fixed, Match, Written

_EXACT_DA = 0.02
# A file may round its masses, or give average ones, which are about 0.06% heavier.
_ROUGH_DA, _ROUGH_SHARE = 0.1, 1e-3

_ALKYLATIONS = ("Carbamidomethyl", "Methylthio", "Carboxymethyl", "Propionamide", "Nethylmaleimide")
_AMINE_LABELS = (
    "TMT6plex", "TMTpro", "iTRAQ4plex", "iTRAQ8plex", "TMT", "TMT2plex", "TMTpro_zero", "mTRAQ", "Dimethyl",
    "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)",
)  # fmt: skip
_SILAC = (
    ("Label:13C(6)15N(2)", "Label:13C(6)15N(4)"),
    ("Label:2H(4)", "Label:13C(6)"),
    ("Label:13C(6)", "Label:13C(6)"),
)
# The sets of fixed modifications that labs use, the commoner first.
USUAL_FIXED: tuple[tuple[Fixed, ...], ...] = tuple(
    (*cysteine, *label)
    for label in (
        (),
        *((Fixed(name, "K"), Fixed(name, terminus="N")) for name in _AMINE_LABELS),
        *((Fixed(lysine, "K"), Fixed(arginine, "R")) for lysine, arginine in _SILAC),
    )
    for cysteine in ((), *((Fixed(name, "C"),) for name in _ALKYLATIONS))
)


class PeptideReader:
    """`fixed_mods` are the user's, such as `Carbamidomethyl@C`."""

    def __init__(self, names: spellings.Spellings, fixed_mods: Iterable[str] = ()) -> None:
        self._names = names
        rules = map(ModRule.parse, fixed_mods)
        self._fixed = tuple(Fixed(rule.modification.name, rule.residues, rule.terminus) for rule in rules)
        self._placed = lru_cache(maxsize=2**16)(self._place)

    def peptide(self, match: Match) -> Peptide | None:
        """The reading that weighs what the search computed. None if no reading does."""
        sequence, written = spellings.split(match.peptide)
        shown = (*written, *(match.modifications or ()))
        declared = match.fixed + self._fixed
        plain = self._placed(sequence, shown, (), False)
        if match.mass is None:
            return self._placed(sequence, shown, declared, False)
        mass = match.mass
        if abs(plain.mass - mass) <= _EXACT_DA:
            return plain
        readings = [plain, *(self._placed(sequence, shown, declared, stack) for stack in (False, True))]
        nearest = min(readings, key=lambda reading: abs(reading.mass - mass))
        if abs(nearest.mass - mass) <= _ROUGH_DA + _ROUGH_SHARE * nearest.mass:
            return nearest
        usual = (self._placed(sequence, shown, declared + fixed, False) for fixed in USUAL_FIXED)
        exact = next((reading for reading in usual if abs(reading.mass - mass) <= _EXACT_DA), None)
        if exact or not match.observed_mz:
            return exact
        # Some engines miscompute the mass that they write. The precursor decides then, and is checked at the join.
        observed = mass_of(match.observed_mz, match.charge or 1)
        return min(readings, key=lambda reading: abs(reading.mass - observed))

    def with_fixed(self, proforma: str, fixed: tuple[Fixed, ...]) -> Peptide:
        sequence, written = spellings.split(proforma)
        return self._placed(sequence, tuple(written), fixed, False)

    def _place(self, sequence: str, shown: Written, fixed: Sequence[Fixed], stack: bool) -> Peptide:
        """A site takes one fixed modification at most, and none if it shows another, unless they `stack`."""
        peptide = self._names.placed(sequence, shown)
        taken, added = set() if stack else {site for site, _ in peptide.modifications}, []
        for rule in fixed:
            for site in _sites(rule, sequence):
                if site not in taken:
                    taken.add(site)
                    added.append((site, rule.text))
        return self._names.placed(sequence, [*shown, *added]) if added else peptide


def _sites(rule: Fixed, sequence: str) -> Iterator[int]:
    if not rule.terminus:
        yield from (site for site, residue in enumerate(sequence, 1) if residue in rule.residues)
    elif not rule.residues or sequence[0 if rule.terminus == "N" else -1] in rule.residues:
        yield 0 if rule.terminus == "N" else len(sequence) + 1
