"""The collision energy at which a model fits some spectra best.

One stated energy fragments differently from one instrument to the next, and drifts, so the spectra decide.
"""

import numpy as np
from numpy.typing import NDArray

from specdb.predict.best.cells import PLAIN
from specdb.predict.best.fitting import Examples, outputs, roots_of
from specdb.predict.best.network import Network
from specdb.predict.settings import HIGHEST_ENERGY, LOWEST_ENERGY
from specdb.predict.similarity import cosine

_STEP = 3
_TRIED = np.arange(LOWEST_ENERGY, HIGHEST_ENERGY + 1, _STEP)


def angles_by_energy(network: Network, examples: Examples) -> NDArray[np.float64]:
    """The angle between each spectrum and its prediction, with a row for each energy that is tried."""
    trial, cosines = examples.take(np.arange(len(examples))), []
    recorded = trial.plain >= 0
    for energy in _TRIED.tolist():
        trial.bonds.set_energy(energy)
        predicted = roots_of(outputs(network, trial.bonds))[:, :PLAIN] ** 2
        cosines.append(cosine(predicted * recorded, trial.plain * recorded, trial.bonds.offsets))
    return np.arccos(cosines)


def best_energy(angles: NDArray[np.float64]) -> float:
    """The lowest point, to half a unit, of the parabola through the least of `angles` and the two beside it."""
    at = int(np.argmin(angles))
    if at in (0, len(angles) - 1):
        return float(_TRIED[at])
    before, least, after = angles[at - 1 : at + 2]
    return round(2 * float(_TRIED[at] + _STEP / 2 * (before - after) / (before - 2 * least + after))) / 2
