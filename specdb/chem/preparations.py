"""The usual ways to prepare a sample, as changes to the rules of a digest. In each list the commoner comes first."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from specdb.chem.rules import Digestion, ModRule

ENZYMES = ("trypsin", "trypsin/p", "lys-c", "lys-c/p", "arg-c", "glu-c", "asp-n", "chymotrypsin", "lys-n")
# By the one residue that they cut after. Trypsin's digest holds most of their peptides.
PARTS_OF_TRYPSIN = {"K": ("lys-c", "lys-c/p"), "R": ("arg-c",)}
ALKYLATIONS = ("Carbamidomethyl", "", "Carboxymethyl", "Methylthio", "Propionamide", "Nethylmaleimide")
# Kits that share their reporter ions, by the first of them.
ISOBARIC_KITS = {"TMT6plex": ("TMT6plex", "TMTpro"), "iTRAQ4plex": ("iTRAQ4plex", "iTRAQ8plex")}
_DIMETHYL = "Dimethyl", "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)"
_SILAC = (
    ("Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R"),
    ("Label:13C(6)@K", "Label:13C(6)15N(4)@R"),
    ("Label:2H(4)@K", "Label:13C(6)@R"),
)


def on_amines(label: str) -> tuple[str, ...]:
    return f"{label}@K", f"{label}@N-term"


LABELS = ((), *(on_amines(kit) for kits in (*ISOBARIC_KITS.values(), _DIMETHYL) for kit in kits), *_SILAC)


def with_alkylation(digestion: Digestion, name: str) -> Digestion:
    """An empty name leaves cysteine free."""
    return replace(digestion, fixed_mods=(*[f"{name}@C"] * bool(name), *_without(digestion, _is_alkylation)))


def with_label(digestion: Digestion, rules: Iterable[str]) -> Digestion:
    return replace(digestion, fixed_mods=(*_without(digestion, _is_label), *rules))


def alkylation_mass(digestion: Digestion) -> float:
    rules = [rule for rule in map(ModRule.parse, digestion.fixed_mods) if _is_alkylation(rule)]
    return rules[-1].modification.mass if rules else 0.0


def varies_cysteine(digestion: Digestion) -> bool:
    return any(map(_is_alkylation, map(ModRule.parse, digestion.variable_mods)))


def is_labelled(digestion: Digestion) -> bool:
    """Whether some rule, fixed or variable, is for lysine."""
    return any("K" in ModRule.parse(text).residues for text in (*digestion.fixed_mods, *digestion.variable_mods))


def _without(digestion: Digestion, unwanted: Callable[[ModRule], bool]) -> list[str]:
    return [text for text in digestion.fixed_mods if not unwanted(ModRule.parse(text))]


def _is_alkylation(rule: ModRule) -> bool:
    return rule.residues == "C" and not rule.terminus


def _is_label(rule: ModRule) -> bool:
    return set(rule.residues) <= set("KR") and rule.terminus != "C" and not rule.protein
