"""Ion mobility: its units, and the collision cross section that a reduced mobility stands for."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

INVERSE_MOBILITY, DRIFT_TIME, FAIMS_VOLTAGE = UNITS = "1/K0", "ms", "V"

# The Mason-Schamp equation for nitrogen at 305 K, as timsTOF instruments apply it: 3e / (16 N0) x sqrt(2 pi / kT), with
# the cross section in Å², the reduced mass in Da and 1/K0 in V s/cm².
_MASON_SCHAMP = 18509.8632163405 / np.sqrt(305.0)
_NITROGEN = 28.013
_SHORTEST_DRIFT_TIME = 3.0


def unit_by_size(mobility: ArrayLike | None) -> Any:
    """The likely unit of a mobility that came with none; for an array, an array of objects. None for 0, NaN or None.

    A FAIMS voltage is negative for cations, a peptide's 1/K0 lies near 1, and a drift time is tens of milliseconds.
    """
    values = np.asarray(mobility, np.float64)
    units = np.array([None, FAIMS_VOLTAGE, INVERSE_MOBILITY, DRIFT_TIME], object)
    return units[(values < 0) + 2 * (values > 0) + (values >= _SHORTEST_DRIFT_TIME)]


def ccs_of(inverse_mobility: ArrayLike, mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    """The cross section, in Å², of ions with this 1/K0."""
    return np.asarray(inverse_mobility, np.float64) * _area_per_unit(mz, charge)


def inverse_mobility_of(ccs: ArrayLike, mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    """The 1/K0, in V s/cm², of ions with this cross section."""
    return np.asarray(ccs, np.float64) / _area_per_unit(mz, charge)


def _area_per_unit(mz: ArrayLike, charge: ArrayLike) -> NDArray[np.float64]:
    charges = np.asarray(charge, np.float64)
    mass = np.asarray(mz, np.float64) * charges
    return _MASON_SCHAMP * charges / np.sqrt(mass * _NITROGEN / (mass + _NITROGEN))
