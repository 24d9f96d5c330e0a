"""The rules of an assay. This module loads no NumPy, since `specdb export --help` shows its defaults."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from specdb.chem.rules import ModRule
from specdb.errors import SpecdbError, check_choice
from specdb.system.paths import StrPath

SERIES = ("b", "y", "a", "c", "z")
LOSSES = ("H2O", "NH3", "H3PO4", "CH4SO")
_MOST_CHARGE = 4  # that an ion's code holds
_LYSINE, _ARGININE = "Label:13C(6)15N(2)", "Label:13C(6)15N(4)"
LABELS = {
    "silac": (f"{_LYSINE}@K", f"{_ARGININE}@R"),
    "aqua": (f"{_LYSINE}@C-term:K", f"{_ARGININE}@C-term:R"),
}


@dataclass(frozen=True, kw_only=True)
class AssayRules:
    """Each field is the flag of the same name."""

    top: int = 12
    min_fragments: int | None = None  # 3, or `top` if that is fewer
    min_fragment_length: int = 3
    fragment_mz: Sequence[float] = (200, 1800)
    precursor_mz: Sequence[float] = (0, inf)
    fragment_charges: Sequence[int] = (1, 2)
    series: Sequence[str] = ("b", "y")
    losses: Sequence[str] = ()
    windows: StrPath | None = None
    heavy: Sequence[str] = ()
    mobility: bool = True
    proteins: Sequence[str] | None = None
    peptides_per_protein: int = 3

    def __post_init__(self) -> None:
        for name in ("top", "min_fragments", "min_fragment_length", "peptides_per_protein"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int) and 1 <= value < 2**31):
                raise SpecdbError(f"--{name.replace('_', '-')} must be a whole number of 1 or more, not {value}.")
        if self.fewest > self.top:
            raise SpecdbError(f"--min-fragments {self.fewest} asks for more than --top {self.top} keeps.")
        for name in ("fragment_mz", "precursor_mz"):
            if not _is_range(getattr(self, name)):
                raise SpecdbError(f"--{name.replace('_', '-')} takes two m/z values, the lower first, as 200-1800.")
        if not self.fragment_charges or not set(self.fragment_charges) <= set(range(1, _MOST_CHARGE + 1)):
            raise SpecdbError(f"fragment charges must lie from 1 to {_MOST_CHARGE}.")
        for series in self.series or [""]:
            check_choice("ion series", series, SERIES)
        for loss in self.losses:
            check_choice("neutral loss", loss, LOSSES)
        if self.proteins is not None and not self.names:
            raise SpecdbError("--protein names no protein or gene.")
        if any(rule.protein or not rule.residues for rule in self.labels):
            raise SpecdbError(f"a heavy label sits on residues, as {_LYSINE}@K or {_LYSINE}@C-term:K does.")

    @property
    def fewest(self) -> int:
        """The fragments that a precursor needs."""
        return self.min_fragments or min(3, self.top)

    @property
    def labels(self) -> list[ModRule]:
        """The modifications that make a heavy twin."""
        for text in self.heavy:
            if "@" not in text and text.lower() not in LABELS:
                raise SpecdbError(f'unknown label "{text}". Give {" or ".join(LABELS)}, or a rule like {_LYSINE}@K.')
        return [ModRule.parse(rule) for text in self.heavy for rule in LABELS.get(text.lower(), [text])]

    @property
    def kinds(self) -> list[str]:
        """The kinds of ion that may be chosen, named like `y-H2O^2`. Only b and y ions have losses."""
        forms = [*self.series, *(f"{s}-{loss}" for s in self.series if s in "by" for loss in self.losses)]
        return [f"{form}^{charge}" for form in forms for charge in self.fragment_charges]

    @property
    def names(self) -> list[str]:
        """The proteins and genes of a PRM list. One text may hold several, parted by commas or line ends."""
        parts = (part for text in self.proteins or () for line in text.splitlines() for part in line.split(","))
        return list(dict.fromkeys(filter(None, map(str.strip, parts))))


def _is_range(bounds: Sequence[float]) -> bool:
    return len(bounds) == 2 and not any(isinstance(bound, str) for bound in bounds) and 0 <= bounds[0] < bounds[1]
