"""All that the default predictor has learned, and its form as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.chem.instruments import ETD, HCD, ION_TRAP
from specdb.predict import restoring
from specdb.predict.best.features import CATEGORIES, MIDDLE_ENERGY, NUMBERS, SOURCES
from specdb.predict.best.network import Network
from specdb.predict.best.product import LANES
from specdb.predict.best.sites import SLOTS

CLASS_SOURCES = {HCD: 0, ION_TRAP: 1, ETD: 1}


@dataclass(frozen=True, eq=False)
class State:
    network: Network
    kinds: NDArray[np.uint16]  # of the network's outputs
    modifications: NDArray[np.float32]  # the key in each slot
    source: int = 0  # the library, of those behind the shipped weights, whose spectra are imitated
    shortest: int = 1  # the fewest residues in a fragment that the library records
    confidence_offset: float = 0.0  # added to the logit
    energy: float = MIDDLE_ENERGY  # the collision energy that is predicted for

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        named = {
            "weights": self.network.weights,
            "widths": self.network.widths,
            "kinds": self.kinds,
            "modifications": self.modifications,
            "settings": (self.source, self.shortest, self.confidence_offset, self.energy),
        }
        return {name: np.array(values, np.float32) for name, values in named.items()}

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        with restoring.checking("best", arrays):
            weights, widths = np.array(arrays["weights"], np.float32), tuple(map(int, arrays["widths"]))
            settings = list(map(float, arrays["settings"]))
            if len(settings) == 3:
                # Format version 1 had no input for the energy. With weights of zero for it, predictions are the same.
                restoring.require(0 < widths[1] < len(weights))
                weights = np.insert(weights, (CATEGORIES + NUMBERS - 1) * widths[1], np.zeros(widths[1]))
                settings.append(MIDDLE_ENERGY)
            network, (source, shortest, offset, energy) = Network(weights, widths), settings
            kinds, modifications = restoring.ion_kinds(arrays["kinds"]), np.array(arrays["modifications"], np.float32)
            restoring.require(
                0 <= network.widths[0] <= network.widths[1],
                min(network.widths[1:]) >= LANES,
                len(kinds) == network.matrices[-1].size - 1 < 32,
                modifications.ndim == 1,
                len(modifications) <= SLOTS,
                0 <= source < SOURCES,
                0 <= shortest <= limits.PEPTIDE_LENGTH,
                0 < energy <= 100,
            )
            return cls(network, kinds, modifications, int(source), int(shortest), offset, energy)
