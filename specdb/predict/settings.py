"""What a user says of the instrument that spectra are predicted for. This module loads no NumPy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from specdb.errors import SpecdbError

AUTO = "auto"
# The training spectra run from 22 to 37. Beyond them the network extrapolates, and is trusted this far.
LOWEST_ENERGY, HIGHEST_ENERGY = 18, 42
_HIGHEST_MZ = 100_000


@dataclass(frozen=True)
class Acquisition:
    """`AUTO` leaves a setting to the library's spectra. None keeps what the library's model was last asked for."""

    collision_energy: float | str | None = None
    scan_range: tuple[float, float] | str | None = None

    @classmethod
    def checked(cls, collision_energy: Any, scan_range: Any) -> "Acquisition":
        """From numbers, or from their text. They are rounded to what a stored model holds exactly."""
        if not _is_open(collision_energy):
            found = _numbers(collision_energy)
            if len(found) != 1 or not LOWEST_ENERGY <= found[0] <= HIGHEST_ENERGY:
                raise SpecdbError(
                    f"the collision energy must be {AUTO}, or a normalised energy from {LOWEST_ENERGY} to "
                    f"{HIGHEST_ENERGY}, not {collision_energy}. `specdb run` reports the one that fits a run."
                )
            collision_energy = round(4 * found[0]) / 4
        if not _is_open(scan_range):
            found = _numbers(scan_range)
            if len(found) != 2 or not 0 <= found[0] < found[1] <= _HIGHEST_MZ:
                raise SpecdbError(
                    f"the scan range must be {AUTO}, or the lowest and the highest m/z, as 200-1800, not {scan_range}."
                )
            scan_range = math.ceil(16 * found[0]) / 16, math.floor(16 * found[1]) / 16
        return cls(collision_energy, scan_range)

    @classmethod
    def of_numbers(cls, numbers: Sequence[float]) -> "Acquisition":
        energy, low, high = numbers
        return cls(energy or AUTO, (low, high) if high else AUTO)

    def numbers(self) -> list[float]:
        """The energy and the two limits, with 0 for what the library decides."""
        energy = self.collision_energy if isinstance(self.collision_energy, float) else 0.0
        return [energy, *(self.scan_range if isinstance(self.scan_range, tuple) else (0.0, 0.0))]

    def after(self, earlier: "Acquisition") -> "Acquisition":
        return Acquisition(self.collision_energy or earlier.collision_energy, self.scan_range or earlier.scan_range)


def _is_open(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == AUTO)


def _numbers(value: Any) -> list[float]:
    """Those of a number, a sequence or a text such as 200-1800; none of anything else."""
    try:
        parts = value.replace(",", "-").split("-") if isinstance(value, str) else value
        return [float(part) for part in ([parts] if isinstance(parts, Real) else parts)]
    except (TypeError, ValueError):
        return []
