"""Mass tolerances, which always carry their unit."""

import re
from dataclasses import dataclass

from specdb.errors import SpecdbError


@dataclass(frozen=True)
class Tolerance:
    """Half the width of a window: `da + ppm * 1e-6 * mass`. One of the two is zero.

    Around a precursor, Da measure its neutral mass and Th its m/z. Around a fragment both measure m/z.
    """

    da: float = 0.0
    ppm: float = 0.0
    on_mz: bool = False

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Read `20ppm`, `0.5Da` or `1.5Th`."""
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ppm|da|th)\s*", str(text), re.IGNORECASE)
        if not match or float(match[1]) == 0:
            raise SpecdbError(f'cannot read the tolerance "{text}". Write a size above 0 and its unit: 20ppm or 0.5Da.')
        size, unit = float(match[1]), match[2].lower()
        return cls(ppm=size) if unit == "ppm" else cls(da=size, on_mz=unit == "th")

    @property
    def is_low_resolution(self) -> bool:
        """Whether the window is too wide to say more than a nominal mass."""
        return self.da > 0.15 or self.ppm > 300

    def __str__(self) -> str:
        return f"{self.ppm:g}ppm" if self.ppm else f"{self.da:g}{'Th' if self.on_mz else 'Da'}"
