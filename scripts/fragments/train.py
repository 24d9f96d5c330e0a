"""Rebuild the shipped fragment model from the data that specdb/predict/weights/CREDITS.md lists.

    python scripts/fragments/train.py [DATA] --ms2pip PYTHON

Three wide networks learn from the measured libraries, each lab under a source of its own. The small shipped network
then learns from what they predict for simulated peptides, averaged over the labs, and for labelled peptides from
MS²PIP's TMT model. PYTHON is an interpreter that has ms2pip 4.1. It all takes about a quarter of an hour on one core.
No sequence that benchmarks/prediction.py tests on is learned from.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from labels import LABELS, by_analogy, with_ms2pip
from spectra import tested_sequences, training_libraries, untested
from teachers import Teachers, examples_of, trained, usable, with_energies

from specdb.arrays import ragged
from specdb.chem.instruments import HCD, ION_TRAP
from specdb.chem.peptides import Peptides
from specdb.predict import weights
from specdb.predict.best import sites, tuning
from specdb.predict.best.cells import COLLISION_KINDS, PLAIN
from specdb.predict.best.features import MIDDLE_ENERGY
from specdb.predict.best.fitting import Examples, Schedule
from specdb.predict.best.labels import labelled
from specdb.predict.best.network import Network
from specdb.predict.best.state import CLASS_SOURCES, State
from specdb.predict.interface import Measured
from specdb.predict.settings import HIGHEST_ENERGY, LOWEST_ENERGY

# A class's spectrum takes each cell from the libraries that record it, in these proportions.
BLENDS = {
    HCD: {"milk": 1, "hela-full": 0.6, "massivekb": 0.5, "proteometools": 0.5, "phospho-dda": 0.6, "phospho-dia": 0.2},
    ION_TRAP: {"bsa": 1, "mouse": 0.7, "phospho-dia": 0.001},
}
# How many peptides are simulated, without a label and with one.
SIMULATED = {HCD: (150_000, 50_000), ION_TRAP: (70_000, 6_000)}
# The chance that a residue has a modification: anywhere, as the first residue, and on the N-terminus.
ANYWHERE = {
    ("C", "[Carbamidomethyl]"): 1, ("M", "[Oxidation]"): 0.35, ("N", "[Deamidated]"): 0.03, ("Q", "[Deamidated]"): 0.01,
    ("K", "[Malonyl]"): 0.01,
}  # fmt: skip
FIRST = {("Q", "[Gln->pyro-Glu]"): 0.3, ("C", "[Pyro-carbamidomethyl]"): 0.2}
N_TERMINAL = {"[Acetyl]": 0.02, "[Carbamyl]": 0.005}

SHIPPED_WIDTHS, SHIPPED_PLAN = (32, 96, 96, 64), Schedule(80_000, 64, 4e-3, 0.05, 0.01)
_AT_ONCE = 25_000
_MOST_MEASURED = 2500  # of one library, so that a large one does not drown the others


def simulated(
    shapes: Measured, letters: Measured, count: int, rng: np.random.Generator, *, to_label: bool
) -> tuple[Peptides, np.ndarray]:
    """Peptide ions with the lengths and charges of one library, and many residues drawn from another."""
    likelihood = np.minimum(14 / shapes.peptides.lengths, 1) ** 2
    chosen = shapes.take(rng.choice(len(shapes), count, p=likelihood / likelihood.sum()))
    peptides, owner = chosen.peptides, ragged.row_of_value(chosen.peptides.offsets)
    phosphate = (peptides.mods == peptides.tags.index("[Phospho]")) & (rng.random(count) < 0.2)[owner]
    redrawn = (rng.random(len(owner)) < 0.6) & ~phosphate
    redrawn[peptides.offsets[1:] - 1] = rng.random(count) < 0.08
    residues = peptides.residues.copy()
    inner = np.delete(letters.peptides.residues, letters.peptides.offsets[1:] - 1)
    residues[redrawn & ~phosphate] = rng.choice(inner, np.count_nonzero(redrawn & ~phosphate))

    tags = ("", "[Phospho]", *dict.fromkeys(tag for _, tag in (*ANYWHERE, *FIRST)), *N_TERMINAL)
    mods, n_term = phosphate.astype(np.uint16), np.zeros(count, np.uint16)
    is_first = np.diff(owner, prepend=-1) > 0
    for rules, places in ((ANYWHERE, ~(to_label & (residues == ord("K")))), (FIRST, is_first & (not to_label))):
        for (residue, tag), chance in rules.items():
            mods[places & (residues == ord(residue)) & (rng.random(len(owner)) < chance)] = tags.index(tag)
    for tag, chance in N_TERMINAL.items():
        n_term[rng.random(count) < chance * (not to_label)] = tags.index(tag)
    charges = np.where(rng.random(count) < 0.1, rng.integers(1, 6, count), chosen.charges)
    return Peptides(residues, peptides.offsets, mods, n_term, np.zeros(count, np.uint16), tags), charges


def taught(
    teachers: Teachers, libraries: Mapping[str, Measured], tested: set[str], state: State, python: str
) -> Iterator[Examples]:
    """The teachers' spectra of simulated peptides. For HCD, half are near the usual energy and half at any."""
    rng = np.random.default_rng(0)
    for instrument_class, blend in BLENDS.items():
        own = replace(state, source=CLASS_SOURCES[instrument_class])
        for to_label, count in zip((False, True), SIMULATED[instrument_class], strict=True):
            for start in range(0, count, _AT_ONCE):
                size = min(_AT_ONCE, count - start)
                peptides, charges = simulated(libraries["phospho-dia"], libraries["milk"], size, rng, to_label=to_label)
                kept = untested(peptides, tested)
                peptides, charges, size = peptides.take(kept), charges[kept], len(kept)
                near, anywhere = rng.normal(state.energy, 1.5, size), rng.uniform(LOWEST_ENERGY, HIGHEST_ENERGY, size)
                energies = np.where(rng.random(size) < 0.5, near, anywhere)
                # An ion trap's spectrum is the same at any energy.
                asked = energies if instrument_class == HCD else np.full(size, MIDDLE_ENERGY)
                if not to_label:
                    roots = teachers.blend(blend, peptides, charges, asked)
                else:
                    roots = by_analogy(teachers, blend, peptides, charges, asked)
                    if instrument_class == HCD:
                        usual = by_analogy(teachers, blend, peptides, charges, np.full(size, state.energy))
                        roots = with_ms2pip(python, peptides, charges, roots, usual)
                    labels = rng.choice(len(LABELS), size, p=list(LABELS.values()))
                    peptides = labelled(peptides, list(LABELS), labels)
                examples = tuning.predicted_examples(own, peptides, charges, roots.astype(np.float32))
                examples.bonds.set_energy(energies if instrument_class == HCD else state.energy)
                yield examples


def measured_parts(libraries: Mapping[str, Measured], state: State, *, calibrating: bool) -> Iterator[Examples]:
    """The spectra that train the confidence, or calibrate it. Only plain ions count: labs differ on the rest."""
    for instrument_class, blend in BLENDS.items():
        for name in (name for name, share in blend.items() if share >= 0.5):
            measured = libraries[name]
            measured = measured.take(np.arange(0, len(measured), -(-len(measured) // _MOST_MEASURED)))
            examples = examples_of(measured, state, CLASS_SOURCES[instrument_class])[0]
            examples.weights[:, PLAIN:] = 0
            if calibrating or instrument_class != HCD:
                examples.bonds.set_energy(state.energy)
            yield usable(examples, tuning.is_calibration(measured) == calibrating)


def shipped_model(teachers: Teachers, libraries: Mapping[str, Measured], tested: set[str], python: str) -> State:
    blend = BLENDS[HCD]
    energies = [np.median(libraries[name].table["collision_energy"]) for name in blend]
    modifications = teachers.modifications
    for label in LABELS:
        modifications = sites.with_new(modifications, Peptides.parse([f"{label}-AK{label}"] * sites.LEAST_EXAMPLES))
    state = replace(untrained(modifications), energy=round(np.average(energies, weights=list(blend.values()))))
    parts = [(examples, 1) for examples in taught(teachers, libraries, tested, state, python)]
    parts += [(examples, 2) for examples in measured_parts(libraries, state, calibrating=False)]
    print(f"Training the shipped network, whose usual collision energy is {state.energy}", flush=True)
    state = replace(state, network=trained(SHIPPED_WIDTHS, SHIPPED_PLAN, parts, 0))
    held_out = Examples.joined(list(measured_parts(libraries, state, calibrating=True)))
    return replace(state, confidence_offset=tuning.confidence_offset(state, held_out))


def untrained(modifications: np.ndarray) -> State:
    return State(Network.random((*SHIPPED_WIDTHS, 1), np.random.default_rng(0)), COLLISION_KINDS, modifications)


def save(state: State, folder: Path) -> None:
    arrays = state.arrays()
    np.savez_compressed(folder / "spectra.npz", **{**arrays, "weights": arrays["weights"].astype(np.float16)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=Path("../shared/data"))
    parser.add_argument("--ms2pip", required=True, metavar="PYTHON")
    parser.add_argument("--out", type=Path, default=Path(weights.__file__).parent)
    options = parser.parse_args()
    libraries = training_libraries(options.data)
    tested = tested_sequences(options.data, libraries.values())
    libraries = {name: each.take(untested(each.peptides, tested)) for name, each in libraries.items()}
    modifications = np.zeros(0, np.float32)
    for measured in libraries.values():
        modifications = sites.with_new(modifications, measured.peptides)
    libraries = with_energies(libraries, untrained(modifications))
    teachers = Teachers.train(libraries, untrained(modifications))
    save(shipped_model(teachers, libraries, tested, options.ms2pip), options.out)


if __name__ == "__main__":
    main()
