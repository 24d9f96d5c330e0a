"""The default predictor's accuracy beside boosted trees and MS²PIP, and its speed beside MS²PIP's.

    python benchmarks/prediction.py [DATA_FOLDER] [--ms2pip PYTHON] [--only accuracy|shipped|speed]

PYTHON is an interpreter that has ms2pip 4.1, the last version whose HCD model needs no download.
A test sequence has crc32 % 10 == 0. No model trains on one, at any charge, in any modified form or with I for L.
Speed is CPU time on one thread, for simulated tryptic peptides, without imports.
"""

import argparse
import subprocess
import sys
import time
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from specdb.arrays import ragged
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.formats.libraries import read_library
from specdb.predict import similarity
from specdb.predict.acquisition import Acquired
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.best import FragmentNet, tuning
from specdb.predict.interface import Measured, Predictor
from specdb.predict.mobility import MobilityModel
from specdb.predict.retention import RetentionModel
from specdb.predict.settings import Acquisition
from specdb.predict.training import LETTER_INDEX, residues_before

# The training scripts read the same data, to keep the test sequences out.
sys.path.insert(0, str(Path(__file__).parents[1] / "scripts" / "fragments"))
from labels import ms2pip
from spectra import proteometools, qe_annotated, tmt_matches

LIBRARIES = ("hela-hcd", "milk-hcd", "mouse-human-iontrap", "phospho-hcd")
LONGEST = {2: 20, 3: 30}


def tree_features(peptides: Peptides) -> NDArray:
    """Six residues around the bond, the termini, the position, and the counts of KRHPDE on each side."""
    letters, position = LETTER_INDEX[peptides.residues], residues_before(peptides)
    length, first = (np.repeat(values, peptides.lengths) for values in (peptides.lengths, peptides.offsets[:-1]))
    places = [*(position + shift for shift in range(-2, 4)), 0 * position, length - 1]
    columns = [np.where((at >= 0) & (at < length), letters[first + np.clip(at, 0, length - 1)], 20) for at in places]
    for letter in b"KRHPDE":
        seen = np.append(0, np.cumsum(peptides.residues == letter))
        columns += [seen[first + position + 1] - seen[first], seen[first + length] - seen[first + position + 1]]
    return np.column_stack([*columns, position, length - position, length])


def trees(train: Measured, test: Measured) -> NDArray:
    roots = np.sqrt(similarity.measured_backbone(train, fragment_tolerance(train)))
    bases = np.maximum.reduceat(roots.max(axis=1), train.peptides.offsets[:-1])
    roots /= np.repeat(np.maximum(bases, 1e-9), train.peptides.lengths)[:, None]
    known, asked = tree_features(train.peptides), tree_features(test.peptides)
    forest = HistGradientBoostingRegressor(max_iter=300, categorical_features=list(range(8)), random_state=0)
    grid = np.column_stack([forest.fit(known, column).predict(asked) for column in roots.T])
    grid[test.peptides.offsets[1:] - 1] = 0
    return np.maximum(grid, 0) ** 2


def tuned(train: Measured) -> Acquired:
    return Acquired.train("best", train, 0, Acquisition())


def predicted(model: Predictor, test: Measured) -> NDArray:
    return similarity.predicted_backbone(model.predict(test.peptides, test.charges).spectra, test)


def medians(grid: NDArray, truth: NDArray, test: Measured) -> str:
    cosines = (similarity.cosine(grid**power, truth**power, test.peptides.offsets) for power in (1, 0.5))
    return " / ".join(f"{np.median(each):.3f}" for each in cosines)


def splits(folder: Path) -> dict[str, tuple[Measured, Measured]]:
    tables = {name: pa.Table.from_batches(read_library(folder / "libraries" / f"{name}.msp.gz")) for name in LIBRARIES}
    sequences = {name: table["sequence"].to_pylist() for name, table in tables.items()}
    tested = {each for name in tables for each in sequences[name] if zlib.crc32(each.encode()) % 10 == 0}
    barred = {each.replace("I", "L") for each in tested}
    result = {}
    for name, table in tables.items():
        train = table.filter([each.replace("I", "L") not in barred for each in sequences[name]])
        test = table.filter([each in tested for each in sequences[name]])
        instrument_class = table["instrument_class"][0].as_py()
        result[name] = Measured(train, instrument_class), Measured(test, instrument_class)
    return result


def yardstick(measured: Measured, charge: int) -> Measured:
    plain = [not ("Oxidation" in each or "Phospho" in each) for each in measured.table["peptide"].to_pylist()]
    sized = (measured.peptides.lengths >= 7) & (measured.peptides.lengths <= LONGEST[charge])
    return measured.take(np.flatnonzero((measured.charges == charge) & sized & plain))


def accuracy(folder: Path, peer: str | None) -> None:
    libraries = splits(folder)
    print("Median cosine, raw / square root, over b and y at 1+ and 2+; no oxidation or phosphorylation.\n")
    print("| Library | Charge | Train / test | Trees | MS²PIP | Shipped | Fine-tuned |\n|---|---|---|---|---|---|---|")
    singly = []
    for name, parts in libraries.items():
        for charge in LONGEST:
            train, test = (yardstick(part, charge) for part in parts)
            truth = similarity.measured_backbone(test, fragment_tolerance(train))
            theirs = ms2pip(peer, "HCDch2", test.peptides, test.charges)[1] if peer and "hcd" in name else None
            ours = [predicted(model, test) for model in (Acquired.shipped(test.instrument_class), tuned(train))]
            figures = [
                "" if grid is None else medians(grid, truth, test) for grid in (trees(train, test), theirs, *ours)
            ]
            print(f"| {name} | {charge} | {len(train):,} / {len(test):,} | {' | '.join(figures)} |", flush=True)
            if theirs is not None:
                figures = [medians(grid[:, :2], truth[:, :2], test) for grid in (theirs, *ours)]
                singly.append(f"| {name} | {charge} | {' | '.join(figures)} |")
    if singly:
        print("\nThe same over b and y at 1+ only.\n")
        print("| Library | Charge | MS²PIP | Shipped | Fine-tuned |\n|---|---|---|---|---|", *singly, sep="\n")

    print("\nFine-tuned on every training ion and tested on every test ion. Raw cosine.\n")
    print(
        "| Library | Test | Median | Mean | Mean confidence | Mean by confidence quarter |\n|---|---|---|---|---|---|"
    )
    for name, (train, test) in libraries.items():
        prediction = tuned(train).predict(test.peptides, test.charges)
        truth = similarity.measured_backbone(test, fragment_tolerance(train))
        cosines = similarity.cosine(
            similarity.predicted_backbone(prediction.spectra, test), truth, test.peptides.offsets
        )
        quarters = ", ".join(
            f"{each.mean():.3f}" for each in np.array_split(cosines[prediction.confidence.argsort()], 4)
        )
        figures = [f"{value:.3f}" for value in (np.median(cosines), cosines.mean(), prediction.confidence.mean())]
        print(f"| {name} | {len(test):,} | {' | '.join(figures)} | {quarters} |", flush=True)


def shipped(folder: Path, peer: str | None) -> None:
    """On spectra of labs that no training library comes from, and on ProteomeTools' at their stated energies."""
    model = Acquired.shipped("hcd")
    net = FragmentNet.shipped("hcd")
    sets = {
        "hela-hcd": splits(folder)["hela-hcd"][1],
        "qe-annotated": qe_annotated(folder),
        "tmt6-hcd": tmt_matches(folder),
    }
    print("\nThe shipped model, and the same at the energy that fits the spectra.\n")
    print("| Spectra | Charge | Test | MS²PIP | Shipped | Energy | At that energy | Mean confidence, mean cosine |")
    print("|---|---|---|---|---|---|---|---|")
    for name, spectra in sets.items():
        energy = tuning.fitting_energy(net.state, spectra)
        for charge in LONGEST:
            test = yardstick(spectra, charge)
            truth = similarity.measured_backbone(test, fragment_tolerance(test))
            theirs = peer and ms2pip(peer, "TMT" if "tmt" in name else "HCDch2", test.peptides, test.charges)
            ours, fitted = predicted(model, test), predicted(replace(model, model=net.at_energy(energy)), test)
            confidence = model.predict(test.peptides, test.charges).confidence.mean()
            figures = [
                medians(theirs[1], truth, test) if theirs else "",
                medians(ours, truth, test),
                f"{energy:g}",
                medians(fitted, truth, test),
                f"{confidence:.3f}, {similarity.cosine(ours, truth, test.peptides.offsets).mean():.3f}",
            ]
            print(f"| {name} | {charge} | {len(test)} | {' | '.join(figures)} |", flush=True)

    spectra = proteometools(folder, "HCD", "FTMS")
    in_tenth = [zlib.crc32(each.encode()) % 10 == 0 for each in spectra.peptides.sequences().to_pylist()]
    spectra = spectra.take(np.flatnonzero(in_tenth | tuning.is_calibration(spectra)))
    stated = spectra.table["collision_energy"].to_numpy()
    print("\nProteomeTools' spectra of sequences that no network has learned from.\n")
    print(f"| Stated energy | Test | Energy that fits | At {net.state.energy:g} | At the stated energy |")
    print("|---|---|---|---|---|")
    for rows in (np.flatnonzero(np.digitize(stated, [24, 29, 35]) == step) for step in range(4)):
        test, energy = spectra.take(rows), float(stated[rows].mean())
        truth = similarity.measured_backbone(test, fragment_tolerance(test))
        figures = [medians(predicted(each, test), truth, test) for each in (net, net.at_energy(energy))]
        print(f"| {energy:.1f} | {len(test)} | {tuning.fitting_energy(net.state, test)} | {' | '.join(figures)} |")


def speed(folder: Path, peer: str | None) -> None:
    rng, count = np.random.default_rng(0), 10_000
    offsets = ragged.offsets_of(np.minimum(6 + rng.geometric(0.1, count), 40))
    residues = rng.choice(np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8), offsets[-1])
    residues[offsets[1:] - 1] = rng.choice(list(b"KR"), count)
    peptides, charges = Peptides.unmodified(residues, offsets), rng.integers(2, 4, count)
    hela = Measured(pa.Table.from_batches(read_library(folder / "libraries/hela-hcd.msp.gz")), "hcd")
    retention, mobility = RetentionModel.shipped(), MobilityModel.shipped()
    training, predicting = [], []
    for _ in range(3):
        start = time.process_time()
        model = tuned(hela)
        middle = time.process_time()
        model.predict(peptides, charges)
        retention.predict(peptides)
        mobility.predict(peptides, charges)
        training.append(middle - start)
        predicting.append(time.process_time() - middle)
    print(f"\nFine-tuning on {len(hela):,} spectra: {min(training):.1f} s")
    rate = count / min(predicting)
    print(f"Fragments, iRT and CCS, mean length {peptides.lengths.mean():.1f}: {rate:,.0f} spectra a second")
    if peer:
        seconds = ms2pip(peer, "HCD2019", peptides, charges)[0]
        print(f"MS²PIP: {count / seconds:,.0f} spectra a second; specdb is {rate * seconds / count:.1f}× as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=Path("../shared/data"))
    parser.add_argument("--ms2pip", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--only", choices=["accuracy", "shipped", "speed"])
    options = parser.parse_args()
    peer = options.ms2pip
    if not Path(peer).is_file() or subprocess.run([peer, "-c", "import ms2pip"], capture_output=True).returncode:
        print(f"Skipping MS²PIP: {peer} does not have it.\n")
        peer = None
    with threadpool_limits(1):
        for part in (accuracy, shipped, speed):
            if options.only in (None, part.__name__):
                part(options.data, peer)


if __name__ == "__main__":
    main()
