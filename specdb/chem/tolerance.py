"""Mass tolerances, which always carry their unit."""

import re
from dataclasses import dataclass

from specdb.errors import SpecdbError


@dataclass(frozen=True)
class Tolerance:
    """Half the width of a window: `da + ppm * 1e-6 * mass`. One of the two is zero."""

    da: float = 0.0
    ppm: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Read `20ppm` or `0.5Da`."""
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ppm|da)\s*", str(text), re.IGNORECASE)
        if not match or float(match[1]) == 0:
            raise SpecdbError(f'cannot read the tolerance "{text}". Write a size above 0 and its unit: 20ppm or 0.5Da.')
        return cls(**{match[2].lower(): float(match[1])})

    def __str__(self) -> str:
        return f"{self.ppm:g}ppm" if self.ppm else f"{self.da:g}Da"
