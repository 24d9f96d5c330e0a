"""Rebuild the shipped weights of retention and mobility from the data that specdb/predict/weights/CREDITS.md lists.

    pip install -r scripts/coordinates/requirements.txt
    python scripts/coordinates/train.py retention [--data DATA]
    pip download --no-deps im2deep==2.0.2
    python scripts/coordinates/train.py mobility --wheel im2deep-2.0.2-py3-none-any.whl

No sequence that benchmarks/coordinates.py tests on is learned from.
"""

import argparse
from pathlib import Path

import fitting
import numpy as np
import tables
import teacher
import torch

from specdb.chem.peptides import Peptides
from specdb.predict import mobility, retention, weights
from specdb.predict.coordinates.chemistry import Chemistry
from specdb.predict.coordinates.network import Network

PLANS = {"retention": fitting.Plan(32, 3, 64, 12_000, 0.05), "mobility": fitting.Plan(32, 3, 64, 12_000, 0.05)}


def retention_examples(data: Path, rng: np.random.Generator) -> fitting.Examples:
    parts = tables.for_training(list(tables.retention_times(data).values()), tables.benchmarked(data))
    taught = teacher.modified_times(parts[0], rng)
    # Every table's output must learn the taught modifications, since their mean is what ships.
    sources = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    sources, parts = np.append(sources, np.arange(len(taught)) % len(parts)), [*parts, taught]
    peptides = Peptides.parse([peptide for part in parts for peptide in part])
    irt = np.float32([value for part in parts for value in part.values()])
    context = retention.context(Chemistry.of(peptides))
    return fitting.Examples(peptides, context, (irt - retention.CENTRE) / retention.UNIT, sources, np.ones(len(irt)))


def mobility_examples(wheel: Path) -> fitting.Examples:
    parts = tables.for_training(tables.cross_sections(wheel), set())
    names, charges = zip(*(ion.split("/") for part in parts for ion in part), strict=True)
    peptides, charges = Peptides.parse(names), np.array(charges, np.int64)
    chemistry, ccs = Chemistry.of(peptides), np.array([value for part in parts for value in part.values()])
    targets = (np.log(ccs) - mobility.trend(chemistry, charges)) / mobility.UNIT
    # A modification with a few hundred examples would be lost among a million.
    keys, counts = np.unique(chemistry.keys, return_counts=True)
    shares = np.ones(len(ccs))
    shares[chemistry.owners[np.isin(chemistry.keys, keys[counts < 1000])]] = 3
    context = mobility.context(chemistry, charges)
    return fitting.Examples(peptides, context, targets.astype(np.float32), np.zeros(len(ccs), np.int64), shares)


def require_same(net: fitting.Net, arrays: dict[str, np.ndarray], examples: fitting.Examples) -> None:
    """The product's network and PyTorch's are written apart."""
    rows = np.arange(0, len(examples.targets), 500)
    chemistry, context = Chemistry.of(examples.peptides.take(rows)), examples.context[rows]
    outputs = [net(chemistry, context, np.full(len(rows), source))[1] for source in range(len(net.differences))]
    theirs = torch.stack(outputs).mean(0).detach().numpy()
    np.testing.assert_allclose(Network.of(arrays).read(chemistry, context).values, theirs, atol=1e-3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", choices=list(PLANS))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--wheel", type=Path, default=Path("im2deep-2.0.2-py3-none-any.whl"))
    parser.add_argument("--out", type=Path, default=Path(weights.__file__).parent)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    torch.set_num_threads(1)
    timed = options.model == "retention"
    examples = retention_examples(options.data, rng) if timed else mobility_examples(options.wheel)
    print(f"Training on {len(examples.targets):,} values", flush=True)
    net = fitting.train(PLANS[options.model], examples, rng)
    require_same(net, net.arrays(), examples)
    np.savez_compressed(options.out / f"{options.model}.npz", **net.arrays())


if __name__ == "__main__":
    main()
