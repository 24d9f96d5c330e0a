"""Wide networks that learn each measured library as it is, and whose blend teaches the shipped fragment model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from specdb.chem.instruments import HCD
from specdb.chem.peptides import Peptides
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.best import cells, energy, sites, tuning
from specdb.predict.best.cells import COLLISION_KINDS, PLAIN
from specdb.predict.best.features import MIDDLE_ENERGY, Bonds
from specdb.predict.best.fitting import Examples, Schedule, outputs, roots_of, train_network
from specdb.predict.best.network import Network
from specdb.predict.best.state import State
from specdb.predict.interface import Measured

# For each library: its source, which stands for a lab's instrument and software, and how often an epoch repeats it.
LIBRARIES = {
    "milk": (0, 4), "mouse": (1, 4), "phospho-dia": (2, 1), "hela-full": (3, 3), "bsa": (4, 4), "b2mg": (4, 2),
    "proteometools-cid": (4, 4), "phospho-dda": (5, 1), "massivekb": (6, 4), "proteometools": (7, 6),
    "proteometools-low-resolution": (7, 2), "malonyl": (7, 3),
}  # fmt: skip
WITH_ENERGIES = "proteometools"
OF_MANY_LABS = "massivekb"  # so each spectrum has an energy of its own

SCOUT_WIDTHS, SCOUT_PLAN = (32, 96, 96, 64), Schedule(6_000, 64, 4e-3, 0.3, 0.1)
TEACHERS, TEACHER_WIDTHS, TEACHER_PLAN = 3, (48, 128, 128, 96, 64), Schedule(22_000, 64, 4e-3, 0.3, 0.1)
_LEAST_PEAKS = 5
_UNRECORDED = 0.2  # of a unit spectrum: the most that a cell which no library records may have, as a square root


def trained(widths: Sequence[int], plan: Schedule, parts: Sequence[tuple[Examples, int]], seed: int) -> Network:
    """`parts` holds examples, and how often an epoch repeats each."""
    examples, rng = Examples.joined([part for part, _ in parts]), np.random.default_rng(seed)
    repeats = np.concatenate([np.full(len(part), times) for part, times in parts])
    start = Network.random((*widths, len(COLLISION_KINDS) + 1), rng)
    pool = np.repeat(np.arange(len(examples)), repeats)
    return train_network(start, np.zeros_like(start.weights), examples, pool, plan, rng)


def examples_of(measured: Measured, state: State, source: int) -> tuple[Examples, cells.Coverage]:
    """At the energies that the spectra state."""
    examples, _, coverage = tuning.examples_of(measured, replace(state, source=source), fragment_tolerance(measured))
    examples.bonds.set_energy(measured.table["collision_energy"].fill_null(MIDDLE_ENERGY).to_numpy())
    return examples, coverage


def usable(examples: Examples, wanted: np.ndarray) -> Examples:
    return examples.take(np.flatnonzero(wanted & (tuning.plain_peaks(examples) >= _LEAST_PEAKS)))


def training_parts(libraries: Mapping[str, Measured], state: State) -> list[tuple[Examples, int]]:
    parts = []
    for name, (source, repeats) in LIBRARIES.items():
        examples = examples_of(libraries[name], state, source)[0]
        parts.append((usable(examples, ~tuning.is_calibration(libraries[name])), repeats))
    return parts


def with_energies(libraries: Mapping[str, Measured], state: State) -> dict[str, Measured]:
    """An HCD library that states no energy gets the one at which ProteomeTools' spectra are most like it."""
    scout, placed = trained(SCOUT_WIDTHS, SCOUT_PLAN, training_parts(libraries, state), 0), dict(libraries)
    for name, measured in libraries.items():
        if measured.instrument_class != HCD or not measured.table["collision_energy"].null_count:
            continue
        sample = measured.take(np.arange(0, len(measured), -(-len(measured) // 2000)))
        angles = energy.angles_by_energy(scout, examples_of(sample, state, LIBRARIES[WITH_ENERGIES][0])[0])
        if name == OF_MANY_LABS:
            found = np.array([energy.best_energy(column) for column in angles.T])
        else:
            found = np.full(len(measured), energy.best_energy(angles.mean(axis=1)))
        print(f"{name}: collision energy {np.median(found)}", flush=True)
        table = measured.table.drop_columns("collision_energy").append_column("collision_energy", [found])
        placed[name] = Measured(table, HCD)
    return placed


@dataclass(frozen=True)
class Teachers:
    networks: Sequence[Network]
    modifications: np.ndarray
    coverage: Mapping[str, cells.Coverage]

    @classmethod
    def train(cls, libraries: Mapping[str, Measured], state: State) -> "Teachers":
        parts, networks = training_parts(libraries, state), []
        for number in range(TEACHERS):
            print(f"Training wide network {number + 1} of {TEACHERS}", flush=True)
            networks.append(trained(TEACHER_WIDTHS, TEACHER_PLAN, parts, number + 1))
        coverage = {name: examples_of(measured, state, 0)[1] for name, measured in libraries.items()}
        return cls(networks, state.modifications, coverage)

    def blend(
        self, shares: Mapping[str, float], peptides: Peptides, charges: np.ndarray, energies: np.ndarray
    ) -> np.ndarray:
        """Square-root intensities. Each cell is the weighted mean over the libraries that record it."""
        allowed = cells.unpacked(cells.possible(peptides, charges, COLLISION_KINDS), len(COLLISION_KINDS))
        recorded = {name: self.coverage[name].holds(peptides, COLLISION_KINDS) for name in shares}
        # The libraries are put on one scale by the plain ions that all of them record.
        common = allowed[:, :PLAIN] * (np.all([each[:, :PLAIN] for each in recorded.values()], axis=0) + 1e-3)
        total, weight = np.zeros((2, *allowed.shape), np.float32)
        found = sites.Sites.of(peptides, self.modifications)
        for name, share in shares.items():
            bonds = Bonds.of(peptides, charges, found, LIBRARIES[name][0], MIDDLE_ENERGY)
            bonds.set_energy(energies)
            counts = (share * (recorded[name] + 1e-6)).astype(np.float32)
            for network in self.networks:
                roots = roots_of(outputs(network, bonds))[:, :-1]
                total += roots / norms(roots[:, :PLAIN] * common, peptides) * counts
                weight += counts
        roots = total / weight * allowed
        known = np.any(list(recorded.values()), axis=0)
        roots /= norms((roots * known)[:, :PLAIN], peptides)
        # Nothing holds a network's guess down where no spectrum could contradict it, as with a1 below the scan range.
        return np.where(known, roots, np.minimum(roots, _UNRECORDED))


def norms(grid: np.ndarray, peptides: Peptides) -> np.ndarray:
    """Each peptide's norm, as a column with a row for each residue."""
    squares = np.add.reduceat((grid * grid).sum(axis=1), peptides.offsets[:-1])
    return np.repeat(np.sqrt(squares + 1e-12), peptides.lengths)[:, None].astype(np.float32)
