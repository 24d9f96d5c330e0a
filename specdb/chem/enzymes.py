"""Enzymes and their cleavage rules, in X!Tandem's notation.

A rule is the residues on either side of the bond. `[KR]` is K or R, `{P}` is any but P, and `[X]` is any. So trypsin is
`[KR]|{P}` and Asp-N is `[X]|[D]`. Several enzymes or rules are one text, such as `trypsin+glu-c`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from specdb.errors import SpecdbError

ENZYMES = {
    "trypsin": "[KR]|{P}",
    "trypsin/p": "[KR]|[X]",
    "lys-c": "[K]|{P}",
    "lys-c/p": "[K]|[X]",
    "lys-n": "[X]|[K]",
    "arg-c": "[R]|{P}",
    "asp-n": "[X]|[D]",
    "glu-c": "[DE]|{P}",
    "chymotrypsin": "[FWYL]|{P}",
    "pepsin": "[FL]|[X]",
    "elastase": "[ALIV]|{P}",
    "nonspecific": "[X]|[X]",
    "none": "",
}
_SIDE = r"(\[[A-Z]+\]|\{[A-WYZ]+\})"
_RULE = re.compile(rf"{_SIDE}\|{_SIDE}")


class Side(NamedTuple):
    """One side of a bond: any of `residues`, or if `excluded`, any residue but those."""

    residues: str
    excluded: bool

    @classmethod
    def parse(cls, text: str) -> "Side":
        return cls("", True) if "X" in text else cls("".join(sorted(set(text[1:-1]))), text.startswith("{"))


class Cleavage(NamedTuple):
    """The bonds that one rule cuts, by the residues on their N-terminal and C-terminal sides."""

    left: Side
    right: Side


def cleavage_of(enzyme: str) -> Cleavage | None:
    """The rule of one enzyme, or a rule as written. None for `none`."""
    if enzyme == "none":
        return None
    if not (sides := _RULE.fullmatch(ENZYMES.get(enzyme, enzyme))):
        rule = "a rule such as [KR]|{P} (after K or R, unless P follows) or [X]|[D] (before D)"
        raise SpecdbError(f'unknown enzyme "{enzyme}". Choose from {", ".join(ENZYMES)}, or give {rule}.')
    return Cleavage(Side.parse(sides[1]), Side.parse(sides[2]))


def cleavages(enzyme: str) -> dict[str, Cleavage]:
    """The rule of each part of what `enzyme_name` gives."""
    return {part: rule for part in enzyme.split("+") if (rule := cleavage_of(part))}


def enzyme_name(given: str | Sequence[str]) -> str:
    """Enzymes and rules as one checked text. A rule that is a known enzyme's takes its name."""
    texts = [given] if isinstance(given, str) else given
    names = {cleavage_of(name): name for name in ENZYMES}
    parts = ["".join(part.split()) for part in re.split("[+,]", "+".join(map(str, texts)))]
    parts = [part.upper() if "|" in part else part.lower() for part in parts]
    parts = list(dict.fromkeys(names.get(cleavage_of(part), part) for part in parts))
    if len(parts) > 1 and (alone := {"none", "nonspecific"}.intersection(parts)):
        raise SpecdbError(f'the enzyme "{min(alone)}" cannot be combined with another. Give one or the other.')
    return "+".join(parts)
