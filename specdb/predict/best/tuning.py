"""Fine-tuning on a library, without forgetting what the library does not show."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import ragged
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import fragment_tolerance, intensity_grid
from specdb.predict.best import cells, sites
from specdb.predict.best.cells import PLAIN
from specdb.predict.best.features import Bonds
from specdb.predict.best.fitting import Examples, Schedule, descend, judge, outputs, roots_of
from specdb.predict.best.state import State
from specdb.predict.confidence import sigmoid
from specdb.predict.interface import Measured
from specdb.predict.training import shuffled_ids

LEAST_SEQUENCES = 50
_MOST_SPECTRA = 30_000
_LEAST_PEAKS = 3
_EPOCHS, _BATCH, _LEAST_STEPS, _MOST_STEPS = 8, 32, 100, 2000
_RATE, _DECAY, _DROPOUT = 1.5e-3, 1.0, 0.1
_HELD_OUT_SHARE, _HELD_OUT_MOST = 0.1, 400
_REMEMBERED = 0.5  # the weight of a cell that the starting model fills, where a measured one has 1
_REHEARSED = 0.08  # variants that the starting model teaches, for each measured spectrum


def fine_tune(start: State, measured: Measured, seed: int) -> State | None:
    """The model after learning from a library, or None if the library has too little to teach."""
    if len(measured) < LEAST_SEQUENCES:
        return None
    rng = np.random.default_rng(seed)
    measured = _sample(measured, seed)
    state = replace(start, modifications=sites.with_new(start.modifications, measured.peptides))
    examples, allowed, shortest = examples_of(measured, state, fragment_tolerance(measured))
    peaks = np.add.reduceat((examples.roots[:, :PLAIN] > 0).sum(axis=1), examples.bonds.offsets[:-1])
    usable, ids = np.flatnonzero(peaks >= _LEAST_PEAKS), shuffled_ids(measured.peptides, seed)
    if len(np.unique(ids[usable])) < LEAST_SEQUENCES:
        return None
    held = ids[usable] < np.quantile(ids[usable], min(_HELD_OUT_SHARE, _HELD_OUT_MOST / len(usable)))
    held_out, pool = examples.take(usable[held]), usable[~held]

    _fill_unrecorded(examples, allowed, start)
    variants = _variants(measured, rng.choice(pool, int(_REHEARSED * len(pool))), start, rng)
    pool = np.concatenate([pool, len(examples) + np.arange(len(variants))])
    steps = int(np.clip(_EPOCHS * len(pool) // _BATCH, _LEAST_STEPS, _MOST_STEPS))
    # A few spectra can move the model only a little before it learns them by heart.
    plan = Schedule(steps, _BATCH, _RATE * min(len(pool) / 4000, 1) ** 0.5, _DECAY, _DROPOUT)
    network = descend(start.network, start.network.weights, Examples.joined([examples, variants]), pool, plan, rng)
    state = replace(state, network=network, shortest=shortest)
    return replace(state, confidence_offset=confidence_offset(state, held_out))


def examples_of(measured: Measured, state: State, tolerance: Tolerance) -> tuple[Examples, NDArray[np.bool_], int]:
    """A library as examples whose weights mark what it records; also the possible cells and its shortest fragment."""
    peptides, charges = measured.peptides, measured.charges
    grid = intensity_grid(measured, state.kinds, tolerance)
    allowed = cells.unpacked(cells.possible(peptides, charges, state.kinds), len(state.kinds))
    recorded, shortest = cells.recorded(peptides, state.kinds, allowed, grid)
    grid *= recorded
    bases = np.maximum.reduceat(grid.max(axis=1), peptides.offsets[:-1])
    grid /= np.repeat(np.where(bases > 0, bases, 1), peptides.lengths)[:, None]
    return Examples(_bonds(peptides, charges, state), np.sqrt(grid), recorded.astype(np.float32)), allowed, shortest


def confidence_offset(state: State, held_out: Examples) -> float:
    """The shift of the logit that makes the mean confidence equal the mean cosine of spectra not learned from."""
    _, cosines, votes = judge(outputs(state.network, held_out.bonds), held_out)
    offsets = np.linspace(-4, 4, 161)
    means = sigmoid(votes + offsets[:, None]).mean(axis=1)
    return float(np.float32(np.interp(cosines.mean(), means, offsets)))


def _bonds(peptides: Peptides, charges: NDArray[np.int64], state: State) -> Bonds:
    return Bonds.of(peptides, charges, sites.Sites.of(peptides, state.modifications), state.source)


def _sample(measured: Measured, seed: int) -> Measured:
    """At most `_MOST_SPECTRA` rows, in an order that does not depend on the table's."""
    order = pc.sort_indices(measured.table, [("peptide", "ascending"), ("charge", "ascending")]).to_numpy()
    return measured.take(np.random.default_rng(seed).permutation(order)[:_MOST_SPECTRA].astype(np.int64))


def _fill_unrecorded(examples: Examples, allowed: NDArray[np.bool_], teacher: State) -> None:
    """Where the library records nothing, the target becomes the teacher's prediction, scaled to the spectrum."""
    offsets = examples.bonds.offsets
    taught = roots_of(outputs(teacher.network, examples.bonds))[:, :-1]
    # Plain ions set the scale, since a loss is wanted in proportion to them.
    plain = taught[:, :PLAIN] * examples.weights[:, :PLAIN]
    own, other = (np.add.reduceat((x * x).sum(axis=1), offsets[:-1]) for x in (examples.roots[:, :PLAIN], plain))
    taught *= np.sqrt(own / np.maximum(other, 1e-12))[ragged.row_of_value(offsets), None]
    missing = allowed & (examples.weights == 0)
    np.copyto(examples.roots, taught, where=missing)
    np.copyto(examples.weights, _REMEMBERED, where=missing)


def _variants(measured: Measured, rows: NDArray[np.int64], teacher: State, rng: np.random.Generator) -> Examples:
    """Some of the library's peptides with a phosphate or at a charge that it hardly has, as the teacher sees them."""
    peptides, charges = measured.peptides.take(rows), measured.charges[rows]
    changed = np.zeros(len(rows), bool)
    rare = np.flatnonzero(np.bincount(measured.charges, minlength=6)[1:6] < 0.005 * len(measured)) + 1
    if len(rare):
        changed = rng.random(len(rows)) < 0.3
        charges = np.where(changed, rng.choice(rare, len(rows)), charges)
    if np.count_nonzero(np.abs(measured.peptides.shifts - 79.966) < 0.005) < 0.02 * len(measured):
        free = rng.permutation(np.flatnonzero(np.isin(peptides.residues, list(b"STY")) & (peptides.mods == 0)))
        owners, first = np.unique(ragged.row_of_value(peptides.offsets)[free], return_index=True)
        peptides.mods[free[first[~changed[owners]]]] = len(peptides.tags)
        peptides = replace(peptides, tags=(*peptides.tags, "[Phospho]"))
        changed[owners] = True
    peptides, charges = peptides.take(changed), charges[changed]
    bonds = _bonds(peptides, charges, teacher)
    allowed = cells.unpacked(cells.possible(peptides, charges, teacher.kinds), len(teacher.kinds))
    return Examples(bonds, roots_of(outputs(teacher.network, bonds))[:, :-1], allowed * np.float32(_REMEMBERED))
