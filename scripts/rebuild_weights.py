"""Rebuild the shipped weights from the data that specdb/predict/weights/CREDITS.md lists.

    python scripts/rebuild_weights.py [DATA]

Three wide networks learn from the measured libraries, each library under a source of its own. The small shipped network
then learns from the libraries and from what the wide ones predict for simulated peptides. That takes about ten
minutes on one core. No sequence that benchmarks/prediction.py tests on is learned from.
"""

import argparse
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.instruments import HCD, ION_TRAP
from specdb.chem.peptides import Peptides
from specdb.formats import identifications
from specdb.formats.identifications.batches import batches
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.libraries import read_library
from specdb.formats.spellings import Spellings
from specdb.predict import weights
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.best import sites, tuning
from specdb.predict.best.cells import COLLISION_KINDS, PLAIN
from specdb.predict.best.fitting import Examples, Schedule, train_network
from specdb.predict.best.network import Network
from specdb.predict.best.state import CLASS_SOURCES, State
from specdb.predict.interface import Measured

MILK, PHOSPHO, FULL = "milk-hcd.msp.gz", "phospho-hcd.msp.gz", "hela-hcd-full.blib"
MOUSE, BSA = "mouse-human-iontrap.msp.gz", "bsa-iontrap-nist.msp.gz"
SOURCES = {
    MILK: 0,
    MOUSE: 1,
    PHOSPHO: 2,
    FULL: 3,
    BSA: 4,
    "human-b2mg-iontrap.sptxt.gz": 5,
    "yeast-iontrap-full.ms2": 6,
}
# It states no licence, so it is read only to learn which sequences to leave out.
TESTED_ONLY = "hela-hcd.msp.gz"
# A class's spectrum takes each ion kind from the libraries that record it, in these proportions.
BLENDS = {HCD: {MILK: 1, FULL: 0.03, PHOSPHO: 0.03}, ION_TRAP: {BSA: 1, MOUSE: 0.7, PHOSPHO: 0.001}}
SIMULATED = {HCD: 130_000, ION_TRAP: 60_000}

TEACHERS, TEACHER_WIDTHS, TEACHER_PLAN = 3, (48, 128, 128, 96, 64), Schedule(16_000, 64, 4e-3, 0.3, 0.1)
SHIPPED_WIDTHS, SHIPPED_PLAN = (32, 96, 96, 64), Schedule(40_000, 64, 4e-3, 0.08, 0.02)


def library(path: Path) -> Measured:
    table = pa.Table.from_batches(read_library(path))
    return Measured(table, table["instrument_class"][0].as_py())


def matches(path: Path) -> Measured:
    found = batches(identifications.format_of(path).read(path, None), PeptideReader(Spellings()), print)
    table = pa.Table.from_batches(found)
    return Measured(table.filter(~pc.field("is_decoy") & pc.field("flaw").is_null()), ION_TRAP)


def folded(peptides: Peptides) -> list[str]:
    return [sequence.replace("I", "L") for sequence in peptides.sequences().to_pylist()]


def tested_sequences(libraries: list[Measured]) -> set[str]:
    sequences = (sequence for each in libraries for sequence in each.peptides.sequences().to_pylist())
    return {sequence.replace("I", "L") for sequence in sequences if zlib.crc32(sequence.encode()) % 10 == 0}


def untested(peptides: Peptides, tested: set[str]) -> np.ndarray:
    return np.flatnonzero([sequence not in tested for sequence in folded(peptides)])


def trained(widths: tuple[int, ...], plan: Schedule, parts: list[Examples], seed: int) -> Network:
    examples, rng = Examples.joined(parts), np.random.default_rng(seed)
    start = Network.random((*widths, len(COLLISION_KINDS) + 1), rng)
    return train_network(start, np.zeros_like(start.weights), examples, np.arange(len(examples)), plan, rng)


def simulated(shapes: Measured, letters: Measured, count: int, rng: np.random.Generator) -> tuple[Peptides, np.ndarray]:
    """Peptide ions with the lengths and charges of one library, and many residues drawn from another."""
    lengths = shapes.peptides.lengths
    likelihood = np.minimum(14 / lengths, 1) ** 2
    chosen = shapes.take(rng.choice(len(shapes), count, p=likelihood / likelihood.sum()))
    peptides, owner = chosen.peptides, ragged.row_of_value(chosen.peptides.offsets)
    tags = ("", "[Phospho]", "[Oxidation]", "[Carbamidomethyl]", "[Acetyl]")
    phosphate = (peptides.mods == peptides.tags.index(tags[1])) & (rng.random(count) < 0.2)[owner]
    redrawn = (rng.random(len(owner)) < 0.6) & ~phosphate
    redrawn[peptides.offsets[1:] - 1] = rng.random(count) < 0.08
    residues = peptides.residues.copy()
    inner = np.delete(letters.peptides.residues, letters.peptides.offsets[1:] - 1)
    residues[redrawn & ~phosphate] = rng.choice(inner, np.count_nonzero(redrawn & ~phosphate))
    oxidised = (residues == ord("M")) & (rng.random(len(owner)) < 0.35)
    mods = np.select([phosphate, oxidised, residues == ord("C")], [1, 2, 3]).astype(np.uint16)
    n_term = np.where(rng.random(count) < 0.02, 4, 0).astype(np.uint16)
    charges = np.where(rng.random(count) < 0.1, rng.integers(1, 6, count), chosen.charges)
    return Peptides(residues, peptides.offsets, mods, n_term, np.zeros(count, np.uint16), tags), charges


def blended(
    teachers: list[State], shares: dict[str, np.ndarray], peptides: Peptides, charges: np.ndarray
) -> np.ndarray:
    """The teachers' mean square-root intensities; `shares` weighs each library for each kind."""
    total = np.zeros((len(peptides.residues), len(COLLISION_KINDS)), np.float32)
    for name, share in shares.items():
        for teacher in teachers:
            roots = tuning.predicted_roots(replace(teacher, source=SOURCES[name]), peptides, charges)
            norms = np.sqrt(np.add.reduceat((roots[:, :PLAIN] ** 2).sum(axis=1), peptides.offsets[:-1]))
            total += roots / np.repeat(norms, peptides.lengths)[:, None] * share
    return total / (len(teachers) * sum(shares.values()))


def spectrum_model(libraries: dict[str, Measured], tested: set[str], rng: np.random.Generator) -> State:
    modifications = np.zeros(0, np.float32)
    for measured in libraries.values():
        modifications = sites.with_new(modifications, measured.peptides)
    state = State(Network.random((*SHIPPED_WIDTHS, 1), rng), COLLISION_KINDS, modifications)

    def examples(name: str, source: int, calibrating: bool = False) -> Examples:
        measured = libraries[name]
        found = tuning.examples_of(measured, replace(state, source=source), fragment_tolerance(measured))[0]
        peaks = np.add.reduceat((found.plain > 0).sum(axis=1), found.bonds.offsets[:-1])
        return found.take(np.flatnonzero((tuning.is_calibration(measured) == calibrating) & (peaks >= 5)))

    learned = {name: examples(name, source) for name, source in SOURCES.items()}
    # The one large library would drown the others.
    balanced = [part for name, part in learned.items() for _ in range(1 if name == PHOSPHO else 3)]
    teachers = []
    for number in range(TEACHERS):
        print(f"Training wide network {number + 1} of {TEACHERS}", flush=True)
        teachers.append(replace(state, network=trained(TEACHER_WIDTHS, TEACHER_PLAN, balanced, number)))

    print("Training the shipped network", flush=True)
    parts = [learned[PHOSPHO], learned[FULL]]
    for instrument_class, blend in BLENDS.items():
        source = CLASS_SOURCES[instrument_class]
        peptides, charges = simulated(libraries[PHOSPHO], libraries[MILK], SIMULATED[instrument_class], rng)
        kept = untested(peptides, tested)
        peptides, charges = peptides.take(kept), charges[kept]
        shares = {name: share * learned[name].weights.any(axis=0) + 1e-6 for name, share in blend.items()}
        roots = blended(teachers, shares, peptides, charges).astype(np.float32)
        parts.append(tuning.predicted_examples(replace(state, source=source), peptides, charges, roots))
        # The class's chief libraries train its confidence, and their plain ions only, since they differ on the rest.
        for name in (name for name, share in blend.items() if share > 0.5):
            chief = examples(name, source)
            chief.weights[:, PLAIN:] = 0
            parts += [chief, chief]
    state = replace(state, network=trained(SHIPPED_WIDTHS, SHIPPED_PLAN, parts, TEACHERS))
    held_out = Examples.joined([examples(name, SOURCES[name], calibrating=True) for name in (MILK, MOUSE)])
    return replace(state, confidence_offset=tuning.confidence_offset(state, held_out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=Path("../shared/data"))
    parser.add_argument("--out", type=Path, default=Path(weights.__file__).parent)
    options = parser.parse_args()
    libraries = {name: library(options.data / "libraries" / name) for name in (*SOURCES, TESTED_ONLY)}
    mouse = matches(options.data / "identifications" / "mouse-iontrap.msms.txt.gz")
    tested = tested_sequences([*libraries.values(), mouse])
    del libraries[TESTED_ONLY]
    # The library that was made from these matches lacks the acetylated and the oxidised ones.
    modified = mouse.table.filter(pc.match_substring_regex(mouse.table["peptide"], "Acetyl|Oxidation"))
    columns = ["peptide", "charge", "mz", "intensity"]
    both = pa.concat_tables([libraries[MOUSE].table.select(columns), modified.select(columns)])
    libraries[MOUSE] = Measured(both, ION_TRAP)
    libraries = {name: each.take(untested(each.peptides, tested)) for name, each in libraries.items()}

    arrays = spectrum_model(libraries, tested, np.random.default_rng(0)).arrays()
    np.savez_compressed(options.out / "spectra.npz", **{**arrays, "weights": arrays["weights"].astype(np.float16)})


if __name__ == "__main__":
    main()
