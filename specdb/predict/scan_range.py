"""The peaks of a prediction that an instrument records: those in its scan range, and each m/z once."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.chem import fragments, ions
from specdb.chem.instruments import ION_TRAP
from specdb.chem.predicted import IonSpectra
from specdb.predict.interface import Measured

LOW, HIGH = 100.0, 2000.0
# Resonance excitation at the usual q of 0.25 ejects the ions below about 0.28 of the precursor's m/z.
_TRAP_CUTOFF = 0.25
# Ions this near are one peak even at a resolution of 100,000.
_SAME_DA, _SAME_RELATIVE = 0.002, 1e-5

_STEP = 50  # a library's limits are rounded outward to this
_LEAST_SPECTRA, _LEAST_AT_EDGE, _BEYOND = 50, 20, 200

# A shared peak is named as a measured one would be: the lower an ion kind's rank, the likelier it is.
_RANKS = np.full(len(ions.ALL_KINDS), len(fragments.COMMON_KINDS))
_RANKS[ions.kind_index(fragments.COMMON_KINDS)] = np.arange(len(fragments.COMMON_KINDS))


@dataclass(frozen=True)
class ScanRange:
    low: float = LOW
    high: float = HIGH
    cutoff: float = 0.0  # a second lower limit, as a share of the precursor's m/z

    @classmethod
    def usual(cls, instrument_class: str) -> "ScanRange":
        return cls(cutoff=_TRAP_CUTOFF * (instrument_class == ION_TRAP))

    @classmethod
    def of(cls, measured: Measured) -> "ScanRange":
        """The range that a library's peaks show, or the usual one if it has few spectra."""
        usual = cls.usual(measured.instrument_class)
        if len(measured) < _LEAST_SPECTRA or not len(mz := measured.peaks[0]):
            return usual
        lowest, highest = float(mz.min()), float(mz.max())
        # Peaks thin out toward high m/z by themselves. A limit shows as a crowded edge that heavier peptides keep to.
        is_crowded = np.count_nonzero(mz > highest - _STEP) >= _LEAST_AT_EDGE
        is_limit = is_crowded and np.count_nonzero(measured.peptides.masses > highest + _BEYOND) >= _LEAST_SPECTRA
        high = -(-highest // _STEP) * _STEP
        low, high = max(lowest // _STEP * _STEP, LOW), high if is_limit else max(high, HIGH)
        return replace(usual, low=low, high=high) if low < high else usual

    def recorded(self, spectra: IonSpectra, precursor_mz: NDArray[np.float64]) -> IonSpectra:
        """Ions of one m/z add up, and the base peak is one of those left. A spectrum with none in range keeps all."""
        lows = np.maximum(self.cutoff * precursor_mz, self.low)
        ranks = _RANKS[ions.kind_index(spectra.ions)]
        return IonSpectra(*_recorded(spectra.ions, spectra.levels, spectra.mz, spectra.offsets, ranks, lows, self.high))


@kernel
def _recorded(
    codes: NDArray, levels: NDArray, mz: NDArray, offsets: NDArray, ranks: NDArray, lows: NDArray, high: float
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    new_codes, new_levels, new_mz = np.empty_like(codes), np.empty_like(levels), np.empty_like(mz)
    new_offsets, squares = np.zeros_like(offsets), np.empty_like(mz)
    end = 0
    for row in range(len(lows)):
        first, stop = offsets[row], offsets[row + 1]
        while first < stop and mz[first] < lows[row]:
            first += 1
        while first < stop and mz[stop - 1] > high:
            stop -= 1
        if first == stop:
            first, stop = offsets[row], offsets[row + 1]
        base, named = np.float32(0), first
        for i in range(first, stop):
            if i == first or mz[i] - mz[i - 1] > max(_SAME_DA, _SAME_RELATIVE * mz[i]):
                squares[end], named = 0, i
                end += 1
            elif ranks[i] < ranks[named]:
                named = i
            new_codes[end - 1], new_mz[end - 1] = codes[named], mz[named]
            squares[end - 1] += np.float32(levels[i]) * np.float32(levels[i])
            base = max(base, squares[end - 1])
        for i in range(new_offsets[row], end):
            new_levels[i] = max(int(255 * np.sqrt(squares[i] / base) + 0.5), 1)
        new_offsets[row + 1] = end
    return new_codes[:end], new_levels[:end], new_mz[:end], new_offsets
