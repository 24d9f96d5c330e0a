"""The default predictor: what it holds, and how it predicts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.chem import ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.predict import weights
from specdb.predict.best import cells, tuning
from specdb.predict.best.features import Bonds
from specdb.predict.best.fitting import roots_of
from specdb.predict.best.sites import Sites
from specdb.predict.best.state import CLASS_SOURCES, State
from specdb.predict.confidence import sigmoid
from specdb.predict.interface import Measured, Prediction
from specdb.system.progress import log

_BLOCK = 64  # peptides at a time, whose layers stay in the cache

# Of the base peak's square root. A singly charged plain ion is kept however weak, since a search counts those.
_WEAKEST = 0.07
_WEAKEST_PLAIN = 0.03

# What remains of the confidence outside what was learned. These are cautions, not measurements.
_UNKNOWN_SITE = 0.85
_USUAL_LENGTH, _USUAL_CHARGE = 45, 5

# The shipped data has no electron transfer. Square-root intensities of `ELECTRON_KINDS`, and the confidence's logit.
_PLAIN_ELECTRON = np.append(np.log([1.0, 0.9, 0.35, 0.35, 0.3, *[0.05] * 10]), -0.5).astype(np.float32)


@dataclass(frozen=True, eq=False)
class FragmentNet:
    state: State

    @classmethod
    def shipped(cls, instrument_class: str) -> Self:
        """The model that needs no library."""
        state = replace(State.restore(weights.load("spectra")), source=CLASS_SOURCES[instrument_class])
        if instrument_class == ETD:
            state = replace(state, network=state.network.with_output(_PLAIN_ELECTRON), kinds=cells.ELECTRON_KINDS)
        return cls(state)

    @classmethod
    def train(cls, measured: Measured, seed: int) -> Self:
        start = cls.shipped(measured.instrument_class)
        if energy := tuning.fitting_energy(start.state, measured):
            log.info(f"The library's spectra fit a collision energy of {energy:g}.")
            start = start.at_energy(energy)
        tuned = tuning.fine_tune(start.state, measured, seed)
        if tuned is None:
            log.info(
                f"Using the shipped {measured.instrument_class} model: fine-tuning needs spectra of "
                f"{tuning.LEAST_SEQUENCES} sequences whose peaks match their peptide."
            )
            if measured.instrument_class == ETD:
                log.warning("The shipped etd model gives plain c and z ions. Import an ETD library to fine-tune it.")
        return start if tuned is None else cls(tuned)

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]], measured: Callable[[], Measured]) -> Self:
        return cls(State.restore(arrays))

    def at_energy(self, energy: float) -> Self:
        """The model for another collision energy. Only that of HCD has learned its effect."""
        return type(self)(replace(self.state, energy=energy))

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return self.state.arrays()

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Prediction:
        state = self.state
        sites = Sites.of(peptides, state.modifications)
        allowed = cells.possible(peptides, charges, state.kinds)
        prefix = ions.is_prefix(state.kinds)
        grid = np.empty((len(allowed), len(state.kinds)), np.float32)
        logits = np.empty(len(peptides))
        for start in range(0, len(peptides), _BLOCK):
            part = slice(start, start + _BLOCK)
            bonds = Bonds.of(peptides, charges, sites, state.source, state.energy, part)
            output = state.network.forward(bonds)[-1]
            rows = slice(peptides.offsets[start], peptides.offsets[start] + len(output))
            limits = allowed[rows], prefix, state.shortest
            _select(output, roots_of(output), bonds.offsets, *limits, grid[rows], logits[part])
        confidence = sigmoid(logits + state.confidence_offset) * _UNKNOWN_SITE**sites.unknown
        confidence *= np.minimum(_USUAL_LENGTH / peptides.lengths, 1) * np.minimum(_USUAL_CHARGE / charges, 1)
        return Prediction(IonSpectra.from_grid(peptides, charges, state.kinds, grid), confidence.astype(np.float32))


@kernel
def _select(
    output: NDArray,
    roots: NDArray,
    offsets: NDArray,
    allowed: NDArray,
    prefix: NDArray,
    shortest: int,
    grid: NDArray,
    logits: NDArray,
) -> None:
    """Keep the ions that can exist and matter, and average each peptide's logits of confidence.

    Fragments shorter than the library's `shortest` are left out too, but for the plain ones, which become the weakest.
    """
    kinds = len(prefix)
    prefixes = 0
    for k in range(kinds):
        prefixes |= prefix[k] << k
    for ion in range(len(logits)):
        start, stop = offsets[ion], offsets[ion + 1]
        least = shortest if stop - start > 2 * shortest else 1
        base, logit = np.float32(0), 0.0
        for row in range(start, stop):
            bits = np.int64(allowed[row])
            bits &= (prefixes if row - start + 1 >= least else 0) | (~prefixes if stop - row - 1 >= least else 0)
            for k in range(kinds):
                grid[row, k] = roots[row, k] * np.float32(bits >> k & 1)
                base = max(base, grid[row, k])
            logit += output[row, kinds]
        logits[ion] = logit / (stop - start)
        for row in range(start, stop):
            for k in range(2, kinds):
                grid[row, k] *= grid[row, k] >= np.float32(_WEAKEST) * base
            for k in range(2):
                # b1 needs an acylated N-terminus, so it is kept only above the usual threshold.
                if row == start and prefix[k]:
                    grid[row, k] *= grid[row, k] >= np.float32(_WEAKEST) * base
                elif allowed[row] >> k & 1:
                    grid[row, k] = max(grid[row, k], np.float32(_WEAKEST_PLAIN) * base)
