"""How well a record's precursor and fragments bear out a peptide, as natural logarithms of likelihood ratios.

Plain NumPy spares an import the kernels' start-up. Only samples of a file, and its misfits, come here.
"""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.chem import ions
from specdb.chem.masses import ISOTOPE_SPACING, PROTON, RESIDUES
from specdb.chem.proforma import Peptide

Floats = NDArray[np.float64]

SAME_MZ = 0.06  # how far a precursor may lie from an isotope of its peptide without a doubt
LEAST_GAP = 0.002  # Da; a precursor this near to its peptide needs no second look
FRAGMENT_CAP = 12.0  # a spectrum's fragments count as much as a well measured precursor at most

# A file's precursors are of one of these grades: computed; measured well or roughly; or average masses, which lie
# about 0.064% above a peptide's monoisotopic one. Each has its spread and its offset, as shares of the mass.
_SPREADS = np.array([0.4, 1.2, 4, 12, 40, 150, 600, 150, 600]) * 1e-6
_OFFSETS = np.array([0, 0, 0, 0, 0, 0, 0, 640, 640]) * 1e-6
_RESOLVING = 5  # the first so many grades tell isotopes apart
_LEAST_SPREAD = 1e-4  # Da, for a mass that is written with four decimals
_STRAY_DENSITY = 2.5e-4  # one precursor in twenty lies anywhere within 100 Da
_ISOTOPE_SHARE = 0.1
_FITTING_SPREADS = 5.0
_ANCHORS = 20  # records count as so many at most, since their errors are not independent

# Fragments are matched at the best of these tolerances, each in ppm and in m/z.
_TOLERANCES = ((1.0, 2e-4), (4.0, 2e-4), (12.0, 5e-4), (35.0, 1e-3), (0.0, 0.45))
_SEEN_ODDS = 0.5  # that a spectrum has a given ion
_FRAGMENT_WEIGHT = 0.5  # the ions of a spectrum share its mass error
_SERIES = np.array([[ions.FORMS[form][1] for form in pair] for pair in ("by", "cz")])


def spreads(mass: Floats | float) -> Floats:
    """The spread in Da of each grade, along a new last axis."""
    return np.multiply.outer(mass, _SPREADS) + _LEAST_SPREAD


def precursor_fit(gap: Floats, mass: Floats | float) -> Floats:
    """For a precursor of this mass that lies `gap` Da above its peptide, against a stray one: by grade, on a last axis.

    Errors follow Student's t with 4 degrees of freedom. An unknown gap scores 0.
    """
    spread, off = spreads(mass), gap[..., None] - np.multiply.outer(mass, _OFFSETS)
    steps = np.rint(off / ISOTOPE_SPACING).clip(-1, 3)

    def density(error: Floats) -> Floats:
        return 0.375 / spread * (1 + (error / spread) ** 2 / 4) ** -2.5

    isotope = np.where(steps != 0, _ISOTOPE_SHARE * density(off - steps * ISOTOPE_SPACING), 0)
    isotope[..., _RESOLVING:] = 0
    return np.nan_to_num(np.log1p((density(off) + isotope) / _STRAY_DENSITY))


def isotope_gap(gap: float) -> float:
    """What is left of a gap after the nearest isotope error."""
    return gap - min(max(round(gap / ISOTOPE_SPACING), -1), 3) * ISOTOPE_SPACING if math.isfinite(gap) else gap


def rough_gap(mass: float) -> float:
    """How far off a mass may be that a file rounds, or gives as an average one."""
    return 0.1 + 1e-3 * mass


class Precision:
    """How exact a file's precursors are, as the records whose peptides are not in doubt show it."""

    def __init__(self, gaps: Floats, masses: Floats) -> None:
        shares = np.array(list(map(isotope_gap, gaps.tolist()))) / masses
        near = shares[abs(shares) < _SPREADS[_RESOLVING - 1]]
        self.records = len(gaps)
        self.drift = float(np.median(near)) if len(near) >= max(5, len(gaps) / 2) else 0.0
        fits = precursor_fit(gaps - self.drift * masses, masses)
        self.support: Floats = fits.sum(axis=0) * _ANCHORS / max(len(gaps), _ANCHORS)  # for each grade
        self.grade = int(self.support.argmax())

    @property
    def is_low(self) -> bool:
        """Whether the precursors are too rough to tell isotopes apart."""
        return self.grade >= _RESOLVING

    def are_off(self, gaps: Floats, masses: Floats, is_strict: bool) -> NDArray[np.bool_]:
        """Which precursors may misfit: `misses` without isotope errors, for many."""
        offset, spread = self._shares(is_strict)
        return abs(gaps - offset * masses) > _FITTING_SPREADS * (spread * masses + _LEAST_SPREAD)

    def misses(self, gap: float, mass: float, is_strict: bool = False) -> bool:
        """Whether a precursor misfits. `is_strict` holds rough ones to the last grade that tells isotopes apart."""
        offset, spread = self._shares(is_strict)
        off = gap - offset * mass
        off = off if self.is_low and not is_strict else isotope_gap(off)
        return abs(off) > _FITTING_SPREADS * (spread * mass + _LEAST_SPREAD)

    def _shares(self, is_strict: bool) -> tuple[float, float]:
        grade = min(self.grade, _RESOLVING - 1) if is_strict else self.grade
        return self.drift + _OFFSETS.item(grade), _SPREADS.item(grade)


def residue_masses(peptide: Peptide) -> Floats:
    """The mass of each residue with its modifications. A terminus counts to its residue."""
    masses = [RESIDUES[letter] for letter in peptide.sequence]
    for site, modification in peptide.modifications:
        masses[min(max(site, 1), len(masses)) - 1] += modification.mass
    return np.array(masses)


def fragment_fit(residues: Floats, charge: int, peaks: NDArray) -> Floats:
    """For each row of residue masses, how well its b and y ions, or its c and z ions, meet these ascending m/z."""
    if not len(peaks) or residues.shape[1] < 2:
        return np.zeros(len(residues))
    ladders = np.stack([residues[:, :-1].cumsum(axis=1), residues[:, :0:-1].cumsum(axis=1)], axis=1)
    neutral = (ladders[:, None] + _SERIES[:, :, None]).reshape(len(residues), len(_SERIES), -1)
    expected = np.concatenate([neutral / z + PROTON for z in (1, 2)[: 1 + (charge > 1)]], axis=2)
    peaks = peaks.astype(np.float64)
    distance = abs(peaks[np.searchsorted((peaks[1:] + peaks[:-1]) / 2, expected)] - expected)
    density = len(peaks) / max(peaks[-1] - peaks[0], 500.0)
    best = np.zeros(len(residues))
    for ppm, width in _TOLERANCES:
        tolerance = expected * (ppm * 1e-6) + width
        # Ions that this tolerance cannot tell from those of the first row share their luck.
        is_hit = np.where(abs(expected - expected[0]) < tolerance / 3, distance[0], distance) <= tolerance
        worth = np.log1p(_SEEN_ODDS / np.clip(2 * tolerance * density, 1e-9, 1))
        best = np.maximum(best, np.where(is_hit, worth, 0).sum(axis=2).max(axis=1))
    return _FRAGMENT_WEIGHT * best
