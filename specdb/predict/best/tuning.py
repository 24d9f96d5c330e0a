"""Fine-tuning on a library, without forgetting what the library does not show."""

import zlib
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.instruments import HCD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import fragment_tolerance, intensity_grid
from specdb.predict.best import cells, energy, labels, sites
from specdb.predict.best.cells import PLAIN
from specdb.predict.best.features import Bonds
from specdb.predict.best.fitting import Examples, Schedule, loss_gradient, outputs, roots_of, train_network
from specdb.predict.best.state import State
from specdb.predict.confidence import sigmoid
from specdb.predict.interface import Measured
from specdb.predict.training import sequence_ids

LEAST_SEQUENCES = 50
_LEAST_FOR_ENERGY, _MOST_FOR_ENERGY = 10, 150  # spectra
_MOST_SPECTRA = 16_000
_LEAST_PEAKS = 3
_EPOCHS, _BATCH, _LEAST_STEPS, _MOST_STEPS = 9, 32, 100, 1000
_RATE, _DECAY, _DROPOUT = 1.2e-3, 3.0, 0.1
_HELD_OUT_MOST = 500
_CENSORED = 0.4  # a missing ion is taken to be at most this share of the weakest peak's square root
_IMPUTED_WEIGHT = 0.5  # the weight of a cell that the starting model fills, where a measured one has 1
_REPLAY_SHARE = 0.08  # the starting model's predictions in the training set, for each measured spectrum


def fitting_energy(state: State, measured: Measured) -> float | None:
    """The collision energy at which the model fits these spectra best, or None if they are too few or not of HCD."""
    if measured.instrument_class != HCD or len(measured) < _LEAST_FOR_ENERGY:
        return None
    sample = _sample(measured, 0, _MOST_FOR_ENERGY)
    examples = examples_of(sample, state, fragment_tolerance(sample))[0]
    usable = np.flatnonzero(plain_peaks(examples) >= _LEAST_PEAKS)
    if len(usable) < _LEAST_FOR_ENERGY:
        return None
    return energy.best_energy(energy.angles_by_energy(state.network, examples.take(usable)).mean(axis=1))


def fine_tune(start: State, measured: Measured, seed: int) -> State | None:
    """The model fine-tuned on a library, or None if the library has too few usable spectra."""
    if len(measured) < LEAST_SEQUENCES:
        return None
    rng = np.random.default_rng(seed)
    measured = _sample(measured, seed, _MOST_SPECTRA)
    state = replace(start, modifications=sites.with_new(start.modifications, measured.peptides))
    examples, allowed, coverage = examples_of(measured, state, fragment_tolerance(measured))
    peaks = plain_peaks(examples)
    ids = sequence_ids(measured.peptides)
    if len(np.unique(ids[peaks >= _LEAST_PEAKS])) < LEAST_SEQUENCES:
        return None
    held = np.isin(ids, ids[is_calibration(measured)][:_HELD_OUT_MOST])
    held_out, pool = examples.take(np.flatnonzero(held & (peaks > 0))), np.flatnonzero(~held & (peaks >= _LEAST_PEAKS))
    if not len(pool):
        return None

    sample = examples.take(pool[:_HELD_OUT_MOST])
    agreement = float(np.median(loss_gradient(outputs(start.network, sample.bonds), sample)[1]))
    unknown = float(np.mean(sites.Sites.of(measured.peptides, start.modifications).unknown > 0))
    plan = _plan(len(pool), agreement, unknown)
    _fill_unrecorded(examples, allowed, start)
    replayed = [rng.choice(pool, int(_REPLAY_SHARE * len(pool))) for _ in range(2)]
    variants = Examples.joined(
        [_variants(measured, replayed[0], start, rng), _labelled(measured, replayed[1], start, rng)]
    )
    pool = np.concatenate([pool, len(examples) + np.arange(len(variants))])
    network = train_network(
        start.network, start.network.weights, Examples.joined([examples, variants]), pool, plan, rng
    )
    state = replace(state, network=network, shortest=coverage.shortest)
    return replace(state, confidence_offset=confidence_offset(state, held_out))


def plain_peaks(examples: Examples) -> NDArray[np.int64]:
    """How many plain ions each spectrum shows."""
    return np.add.reduceat((examples.plain > 0).sum(axis=1), examples.bonds.offsets[:-1])


def is_calibration(measured: Measured) -> NDArray[np.bool_]:
    """The twelfth of all sequences that calibrates the confidence. The shipped weights were not trained on them."""
    folded = pc.replace_substring(measured.peptides.sequences(), "I", "L").to_pylist()
    return np.array([zlib.adler32(sequence.encode()) % 1009 % 12 == 0 for sequence in folded], bool)


def examples_of(
    measured: Measured, state: State, tolerance: Tolerance
) -> tuple[Examples, NDArray[np.bool_], cells.Coverage]:
    """A library as examples whose weights mark what it records; also the possible cells, and its coverage."""
    peptides, charges = measured.peptides, measured.charges
    grid = intensity_grid(measured, state.kinds, tolerance)
    allowed = cells.unpacked(cells.possible(peptides, charges, state.kinds), len(state.kinds))
    coverage = cells.Coverage.of(peptides, state.kinds, allowed, grid)
    recorded = allowed & coverage.holds(peptides, state.kinds)
    grid *= recorded
    bases = np.maximum.reduceat(grid.max(axis=1), peptides.offsets[:-1])
    grid /= np.repeat(np.where(bases > 0, bases, 1), peptides.lengths)[:, None]
    targets = np.sqrt(grid), recorded.astype(np.float32), np.where(recorded[:, :PLAIN], grid[:, :PLAIN], -1)
    return Examples(_bonds(peptides, charges, state), *targets, bases > 0), allowed, coverage


def confidence_offset(state: State, held_out: Examples) -> float:
    """The shift of the logit that makes the mean confidence equal the mean cosine of held-out spectra."""
    if not len(held_out):
        return state.confidence_offset
    _, cosines, logits = loss_gradient(outputs(state.network, held_out.bonds), held_out)
    offsets = np.linspace(-4, 4, 161)
    means = sigmoid(logits + offsets[:, None]).mean(axis=1)
    trust = len(held_out) / (len(held_out) + 5)
    return float(np.float32(trust * np.interp(cosines.mean(), means, offsets) + (1 - trust) * state.confidence_offset))


def _plan(spectra: int, agreement: float, unknown: float) -> Schedule:
    """More steps and a higher rate for a library that is unlike the shipped ones, as with a label or ETD.

    `agreement` is the starting model's median cosine, and `unknown` the share of spectra with a new modification.
    """
    novelty = float(np.clip(max((0.8 - agreement) / 0.2, (unknown - 0.05) / 0.2), 0, 1))
    steps = np.clip(_EPOCHS * spectra / _BATCH, _LEAST_STEPS, _MOST_STEPS) * (1 + novelty)
    # A few spectra can move the model only a little before it overfits them.
    rate = _RATE * min(spectra / 4000, 1) ** 0.5 * (1 + 2 * novelty)
    return Schedule(int(steps), _BATCH, rate, _DECAY / (1 + 9 * novelty), _DROPOUT)


def _bonds(peptides: Peptides, charges: NDArray[np.int64], state: State) -> Bonds:
    return Bonds.of(peptides, charges, sites.Sites.of(peptides, state.modifications), state.source, state.energy)


def _sample(measured: Measured, seed: int, most: int) -> Measured:
    """At most so many rows, in an order that does not depend on the table's."""
    order = pc.sort_indices(measured.table, [("peptide", "ascending"), ("charge", "ascending")]).to_numpy()
    return measured.take(np.random.default_rng(seed).permutation(order)[:most].astype(np.int64))


def _fill_unrecorded(examples: Examples, allowed: NDArray[np.bool_], start: State) -> None:
    """Where the library records nothing, the target becomes the starting model's prediction, scaled to the spectrum."""
    offsets = examples.bonds.offsets
    predicted = roots_of(outputs(start.network, examples.bonds))[:, :-1]
    # Plain ions set the scale, since a loss is wanted in proportion to them.
    plain = predicted[:, :PLAIN] * examples.weights[:, :PLAIN]
    own, other = (np.add.reduceat((x * x).sum(axis=1), offsets[:-1]) for x in (examples.roots[:, :PLAIN], plain))
    predicted *= np.sqrt(own / np.maximum(other, 1e-12))[ragged.row_of_value(offsets), None]
    # A library shows no peak below some level, so a missing ion says only that it is weaker than the weakest one shown.
    weakest = np.minimum.reduceat(np.where(examples.roots > 0, examples.roots, 1).min(axis=1), offsets[:-1])
    censored = np.minimum(predicted, _CENSORED * weakest[ragged.row_of_value(offsets), None])
    np.copyto(examples.roots, censored, where=(examples.roots == 0) & (examples.weights > 0))
    missing = allowed & (examples.weights == 0)
    np.copyto(examples.roots, predicted, where=missing)
    np.copyto(examples.weights, _IMPUTED_WEIGHT, where=missing)


def _variants(measured: Measured, rows: NDArray[np.int64], start: State, rng: np.random.Generator) -> Examples:
    """Some of the library's peptides with a phosphate or at a charge that it hardly has, as `start` predicts them."""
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
    return predicted_examples(start, peptides, charges, predicted_roots(start, peptides, charges))


def _labelled(measured: Measured, rows: NDArray[np.int64], start: State, rng: np.random.Generator) -> Examples:
    """Some of the library's peptides with TMT, as `start` predicts them; none if the library has labels to teach."""
    if np.mean(measured.peptides.tag_masses[measured.peptides.n_term] > 100) > 0.02:
        rows = rows[:0]
    peptides = labels.labelled(measured.peptides.take(rows), labels.TMT, rng.integers(len(labels.TMT), size=len(rows)))
    charges = measured.charges[rows]
    return predicted_examples(start, peptides, charges, predicted_roots(start, peptides, charges))


def predicted_roots(state: State, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
    """A model's square-root intensities on the whole grid; zero where no ion can be."""
    allowed = cells.unpacked(cells.possible(peptides, charges, state.kinds), len(state.kinds))
    return roots_of(outputs(state.network, _bonds(peptides, charges, state)))[:, :-1] * allowed


def predicted_examples(
    state: State, peptides: Peptides, charges: NDArray[np.int64], roots: NDArray[np.float32]
) -> Examples:
    """Predicted spectra as examples."""
    plain = np.where(roots[:, :PLAIN] > 0, roots[:, :PLAIN] ** 2, -1)
    return Examples(_bonds(peptides, charges, state), roots, np.sign(roots), plain, np.zeros(len(peptides), bool))
