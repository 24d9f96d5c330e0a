"""The ensembles of all ion kinds, for precursors of up to two charges and for those of three or more.

The arrays of an ensemble are `hidden_Z_KIND`, `output_Z_KIND` and `prior_Z_KIND`, where Z is 2 or 3 and KIND is a
column of `kinds`, or `precursor` for the precursor's loss of water.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import intensity_grid
from specdb.predict.bondwise import Arrays, Bondwise
from specdb.predict.interface import Measured
from specdb.predict.neural.ensemble import Ensemble, Examples
from specdb.predict.neural.features import FEATURES, bond_features
from specdb.system import resources

THRESHOLD = 0.01  # of the spectrum's total intensity
PRECURSOR = "precursor"
_BOND_KINDS = ("y", "b", "y^2", "b^2", "y-H2O", "b-H2O", "y-NH3", "b-NH3", "y-H2O-NH3", "b-H2O-NH3")
_ELECTRON_KINDS = ("z", "c", "z^2", "c^2", "y", "y-H2O")
_WATER_LOSSES = ("y-H2O", "y-H2O^2", "y-H2O^3", "y-H2O^4")  # one of them is the precursor's
_MOST_SPECTRA = 4000  # of each range of charges
_LEAST_A_CLASS = 20
_PEPTIDES_A_STEP = 512


def kind_names(instrument_class: str) -> tuple[str, ...]:
    return (*(_ELECTRON_KINDS if instrument_class == ETD else _BOND_KINDS), *_WATER_LOSSES[1:])


def targets(kinds: NDArray[np.uint16], charge: int) -> list[int | str]:
    """What has an ensemble at a precursor charge of 2 or 3. As in the paper, only 3 has doubly charged fragments."""
    at_bond = kinds[: 1 - len(_WATER_LOSSES)]
    return [*np.flatnonzero(ions.charge(at_bond) < charge).tolist(), PRECURSOR]


def cells_of(
    grid: NDArray, peptides: Peptides, kinds: NDArray[np.uint16], target: int | str
) -> tuple[NDArray[np.int64], NDArray]:
    """The rows of a grid that a target concerns, and its values there."""
    last = peptides.offsets[1:] - 1
    if isinstance(target, str):
        return last, grid[last][:, np.isin(kinds, ions.kinds(*_WATER_LOSSES))].max(axis=1)
    rows = np.delete(np.arange(len(grid)), last)
    return rows, grid[rows, target]


def present_grid(measured: Measured, kinds: NDArray[np.uint16], tolerance: Tolerance) -> NDArray[np.bool_]:
    """Which ions reach the threshold."""
    _, intensity, offsets = measured.peaks
    totals = np.bincount(ragged.row_of_value(offsets), intensity, len(measured))
    grid = intensity_grid(measured, kinds, tolerance)
    # The precursor has its full charge.
    grid[measured.peptides.offsets[1:] - 1] *= ions.charge(kinds) == measured.charges[:, None]
    return (grid > 0) & (grid >= THRESHOLD * np.repeat(totals, measured.peptides.lengths)[:, None])


class Neural(Bondwise):
    NAME: ClassVar = "neural"
    LEAST_SEQUENCES: ClassVar = 100

    @classmethod
    def _learn(cls, measured: Measured, held_out: Measured, tolerance: Tolerance, seed: int) -> Arrays:
        kinds = ions.kinds(*kind_names(measured.instrument_class))
        arrays = {"kinds": kinds.astype(np.float32)}
        # The networks are too small for BLAS's threads to help, and one thread gives the same sums on any machine size.
        with threadpool_limits(1, "blas"):
            for charge in (2, 3):
                arrays |= _learn_charge([measured, held_out], charge, kinds, tolerance, seed)
        return arrays

    def _has_valid_shapes(self) -> bool:
        for name in (name.removeprefix("prior") for name in self._arrays if name.startswith("prior")):
            hidden, output, prior = (self._arrays[part + name] for part in ("hidden", "output", "prior"))
            networks, width = output.shape
            if hidden.shape != (FEATURES + 1, networks * (width - 1)) or not output.size or prior.shape != (1,):
                return False
        return True

    def grid(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        grid = np.zeros((len(peptides.residues), len(self.kinds)), np.float32)
        for charge in (2, 3):
            rows = np.flatnonzero(np.clip(charges, 2, 3) == charge)

            def fill(start: int, stop: int, rows: NDArray[np.int64] = rows, charge: int = charge) -> None:
                part = rows[start:stop]
                grid[ragged.gather(peptides.offsets, part)[0]] = self._probabilities(peptides.take(part), charge)

            if len(rows):
                resources.in_ranges(fill, len(rows), _PEPTIDES_A_STEP)
        return grid

    def _probabilities(self, peptides: Peptides, charge: int) -> NDArray[np.float32]:
        features, last = bond_features(peptides), peptides.offsets[1:] - 1
        grid = np.zeros((len(features), len(self.kinds)), np.float32)
        for target in targets(self.kinds, charge):
            if f"prior_{charge}_{target}" not in self._arrays:
                continue
            hidden, output, prior = (
                self._arrays[f"{part}_{charge}_{target}"] for part in ("hidden", "output", "prior")
            )
            ensemble = Ensemble(hidden, output, float(prior[0]))
            if isinstance(target, str):
                losses = np.isin(self.kinds, ions.kinds(*_WATER_LOSSES))
                grid[np.ix_(last, losses)] = ensemble.probabilities(features[last])[:, None]
            else:
                grid[:, target] = ensemble.probabilities(features)
                grid[last, target] = 0
        return grid


def _learn_charge(
    sets: list[Measured], charge: int, kinds: NDArray[np.uint16], tolerance: Tolerance, seed: int
) -> Arrays:
    """The ensembles of one range of charges, from a training and a validation set."""
    prepared = []
    for measured in sets:
        rows = np.flatnonzero(np.clip(measured.charges, 2, 3) == charge)
        part = measured.take(np.random.default_rng(seed).permutation(rows)[:_MOST_SPECTRA])
        prepared.append((part.peptides, bond_features(part.peptides), present_grid(part, kinds, tolerance)))

    def learn(job: tuple[int, int | str]) -> Arrays:
        number, target = job
        examples: list[Examples] = []
        for peptides, features, present in prepared:
            rows, labels = cells_of(present, peptides, kinds, target)
            examples.append((features[rows], labels))
        if np.bincount(examples[0][1], minlength=2).min() < _LEAST_A_CLASS:
            return {}
        ensemble = Ensemble.train(examples[0], examples[1], np.random.default_rng([seed, charge, number]))
        parts = {"hidden": ensemble.hidden, "output": ensemble.output, "prior": np.array([ensemble.prior], np.float32)}
        return {f"{part}_{charge}_{target}": array for part, array in parts.items()}

    learned = resources.ordered_map(learn, enumerate(targets(kinds, charge)))
    return {name: array for arrays in learned for name, array in arrays.items()}
