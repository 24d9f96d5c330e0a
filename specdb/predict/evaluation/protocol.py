"""Which spectra each model learns from and is tested on, and the gathering of all measures."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.keys import sequence_keys
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity, training
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.evaluation import accuracy, arnold, ji, ramachandran
from specdb.predict.evaluation.figures import Columns, Fold, Json, joined
from specdb.predict.interface import Measured
from specdb.predict.registry import DEFAULT_MODEL, predictor_class
from specdb.system.progress import task

FOLDS = 10
# Bounds the work. A larger library runs fewer of its folds, each trained on all of the other nine.
MOST_TESTED = 10_000
_MOST_DESCRIBED = 50_000


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of the library to learn from, and rows of the test spectra to predict."""

    train: NDArray[np.int64]
    test: NDArray[np.int64]


@dataclass(eq=False)
class _Trial:
    """One fold, on which each model is tried at most once."""

    train: Measured
    test: Measured
    tolerance: Tolerance
    share: float
    seed: tuple[int, int]
    unmeasured: tuple[Peptides, NDArray[np.int64]]
    done: dict[str, dict[str, Columns]] = field(default_factory=dict)

    def measures(self, name: str) -> dict[str, Columns]:
        if name not in self.done:
            model = predictor_class(name).train(self.train, self.seed[0])
            prediction = model.predict(self.test.peptides, self.test.charges)
            fold = Fold(self.test, self.tolerance, model, prediction, self.share, self.seed)
            self.done[name] = {
                "spectra": accuracy.measure(fold) | ji.measure(fold) | ramachandran.measure(fold),
                "neighbors": ji.measure_neighbors(fold),
                "pairs": ji.measure_pairs(fold),
                "proteome": ji.measure_proteome(fold, *self.unmeasured),
                "ions": arnold.measure_ions(fold),
                "ranks": arnold.measure_ranks(fold),
            }
        return self.done[name]


def splits(library: Measured, test: Measured | None, seed: int) -> list[Split]:
    """Ten folds of the library's sequences, or the test spectra against the library without their sequences."""
    if test is not None:
        known = np.isin(sequence_keys(library.table["sequence"]), sequence_keys(test.table["sequence"]))
        return [Split(np.flatnonzero(~known), np.arange(len(test)))]
    folds = training.shuffled_ids(library.peptides, seed) % FOLDS
    return [Split(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(FOLDS)]


def evaluate_class(
    library: Measured,
    test: Measured | None,
    proteome: pa.Array,
    models: Sequence[str],
    seed: int,
    note: Callable[[str], None],
) -> Json:
    """One instrument class's part of the evaluation. `proteome` holds the sequences that coverage is counted in."""
    source = library if test is None else test
    tolerance, random = fragment_tolerance(source), np.random.default_rng(seed)
    planned = splits(library, test, seed)
    chosen, left_out = _within_budget(planned, source, tolerance, random)
    if test is not None and len(test) > MOST_TESTED:
        note(f"Of the {len(test):,} {test.instrument_class} test spectra, a random {MOST_TESTED:,} are used.")
    unmeasured = _unmeasured(proteome, library)
    gathered: dict[str, dict[str, list[Columns]]] = {name: defaultdict(list) for name in models}
    fallbacks = set()
    with task(f"Evaluating on {library.instrument_class} spectra", len(chosen) * len(models)) as advance:
        for number, split in enumerate(chosen):
            tested = source.take(split.test)
            trial = _Trial(library.take(split.train), tested, tolerance, 1 / len(chosen), (seed, number), unmeasured)
            for name in models:
                try:
                    measures = trial.measures(DEFAULT_MODEL if name in fallbacks else name)
                except training.TooFewSpectra as error:
                    # The first fold has the fewest sequences to learn from, so a model's figures are never a mixture.
                    note(f'{error} Its figures are those of "{DEFAULT_MODEL}".')
                    fallbacks.add(name)
                    measures = trial.measures(DEFAULT_MODEL)
                for kind, columns in measures.items():
                    gathered[name][kind].append(columns)
                advance(1)
    described = library if len(library) else source
    described = described.take(np.sort(random.permutation(len(described))[:_MOST_DESCRIBED]))
    own_tolerance = fragment_tolerance(described)
    sizes = len(unmeasured[1]), int(ji.in_scope(library.charges, library.peptides.lengths).sum())
    return {
        "spectra": len(library) if test is None else len(planned[0].train),
        "tested": sum(len(split.test) for split in chosen),
        "left_out": left_out,
        "folds": len(planned),
        "folds_run": len(chosen),
        "tolerance": str(tolerance),
        "ions": list(similarity.backbone_names(library.instrument_class)),
        "hamming": ji.by_hamming_distance(described, own_tolerance, seed),
        "residue_pairs": arnold.residue_pairs(described, own_tolerance),
        "models": {
            name: _summarise(parts, name in fallbacks, library.instrument_class, *sizes)
            for name, parts in gathered.items()
            if parts
        },
    }


def _within_budget(
    planned: list[Split], source: Measured, tolerance: Tolerance, random: np.random.Generator
) -> tuple[list[Split], int]:
    """The folds to run, without their spectra that have no backbone ion, and how many those are."""
    chosen: list[Split] = []
    left_out = tested = 0
    for split in planned:
        if tested >= MOST_TESTED:
            break
        rows = np.sort(random.permutation(split.test)[:MOST_TESTED])
        part = source.take(rows)
        usable = similarity.totals(similarity.measured_backbone(part, tolerance), part.peptides.offsets) > 0
        left_out, tested = left_out + int(np.sum(~usable)), tested + int(usable.sum())
        if usable.any():
            chosen.append(Split(split.train, rows[usable]))
    return chosen, left_out


def _unmeasured(proteome: pa.Array, library: Measured) -> tuple[Peptides, NDArray[np.int64]]:
    """The proteome's ions in the scope of Ji's paper that the library lacks."""
    lengths, keys = ragged.numbers(pc.utf8_length(proteome), np.int64), sequence_keys(proteome)
    known = sequence_keys(library.table["sequence"])
    rows = {
        charge: np.flatnonzero(
            ji.in_scope(np.array(charge), lengths) & ~np.isin(keys, known[library.charges == charge])
        )
        for charge in ji.LENGTHS
    }
    peptides = Peptides.unmodified(*ragged.text_bytes(proteome.take(np.concatenate(list(rows.values())))))
    return peptides, np.repeat(list(rows), [len(each) for each in rows.values()])


def _summarise(
    parts: dict[str, list[Columns]], fallback: bool, instrument_class: str, unmeasured: int, measured: int
) -> Json:
    found = {kind: joined(columns) for kind, columns in parts.items()}
    spectra = found["spectra"]
    return {
        "fallback": fallback,
        **accuracy.summarise(spectra),
        "ji": {
            **ji.summarise(spectra, found["neighbors"], found["pairs"]),
            "coverage": ji.coverage(spectra, found["proteome"], unmeasured, measured),
        },
        "ramachandran": ramachandran.summarise(spectra),
        "arnold": {
            "ions": arnold.summarise_ions(found["ions"], instrument_class),
            "rank": arnold.summarise_ranks(found["ranks"]),
        },
    }
