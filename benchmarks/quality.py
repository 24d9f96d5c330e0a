"""How many planted wrong peptides sql/examples/doubtful_spectra.sql finds, and how long spectrum_quality takes.

    python benchmarks/quality.py [DATA_FOLDER] [--seeds 10] [--spectra 100000]

Each seed gives 5% of a real library's spectra a wrong peptide of the right mass, and leaves their peaks as they are.
"Found" is the share of those that the query lists, and "taken" that of the others, over all seeds. The times are for
the simulated library of queries.py.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from queries import simulate

import specdb
from specdb.chem import proforma
from specdb.chem.digest import digest
from specdb.chem.masses import mz_of
from specdb.chem.peptides import Peptides
from specdb.chem.proforma import Peptide
from specdb.chem.rules import Digestion
from specdb.store.store import Store
from specdb.workflow.proteome import read_proteins

QUERY = (Path(__file__).parents[1] / "sql/examples/doubtful_spectra.sql").read_text(encoding="utf-8")
SHARE, PPM = 0.05, 20
UNFILTERED = "hela-hcd-full"  # its score is Percolator's q-value, which runs up to 0.38
IMPORTED = {
    UNFILTERED: "libraries/hela-hcd-full.blib",
    "hela-hcd": "libraries/hela-hcd.msp.gz",
    "qe-annotated": "runs/qe-annotated.mgf.gz",
    "bsa-iontrap-nist": "libraries/bsa-iontrap-nist.msp.gz",
    "human-b2mg-iontrap": "libraries/human-b2mg-iontrap.sptxt.gz",
}
# Libraries that are built from our own search: the run, its FASTA file, the FDR and the fixed modifications.
_CAM = ["Carbamidomethyl@C"]
SEARCHED = {
    "ups1-iontrap": ("ups1-iontrap.mgf.gz", "yeast-ups", 0.01, _CAM),
    "tmt6-hcd": ("tmt6-hcd.mgf.gz", "human", 0.01, [*_CAM, "TMT6plex@K", "TMT6plex@N-term"]),
    "yeast-etd": ("yeast-etd.mzML.gz", "yeast", 0.05, _CAM),
}

Planting = Callable[[Peptide, np.random.Generator], Peptide | None]


def reordered(peptide: Peptide, order: Sequence[int]) -> Peptide:
    """With all residues but the last in this order. A residue keeps its modifications."""
    order = [*order, len(order)]
    site = {old + 1: new + 1 for new, old in enumerate(order)}
    moved = [(site.get(place, place), modification) for place, modification in peptide.modifications]
    return Peptide.of("".join(peptide.sequence[i] for i in order), moved)


def plantings(fasta: Path) -> dict[str, Planting]:
    sequences = digest(read_proteins(fasta)["sequence"], Digestion()).sequences
    masses = Peptides.parse(sequences).masses
    order = np.argsort(masses)
    masses = masses[order]

    def other(peptide: Peptide, random: np.random.Generator) -> Peptide | None:
        first, last = masses.searchsorted(peptide.mass * (1 + np.array([-PPM, PPM]) * 1e-6))
        return Peptide.of(sequences[order[random.integers(first, last)]].as_py()) if first < last else None

    return {
        "shuffled": lambda peptide, random: reordered(peptide, random.permutation(len(peptide.sequence) - 1).tolist()),
        "reversed": lambda peptide, _: reordered(peptide, range(len(peptide.sequence) - 1)[::-1]),
        "other tryptic": other,
    }


def libraries(data: Path, scratch: Path) -> Iterator[tuple[str, pa.Table]]:
    for name in (*IMPORTED, *SEARCHED):
        with specdb.open(scratch / name, create=True) as library:
            if name in IMPORTED:
                library.import_(data / IMPORTED[name])
            else:
                run, fasta, fdr, fixed = SEARCHED[name]
                run, out = data / "runs" / run, scratch / f"{name}-results"
                specdb.run(run, fasta=data / f"fasta/{fasta}.fasta.gz", fixed_mods=fixed, out=out)
                library.build(out / "psms.tsv", spectra=run, fdr=fdr)
            rows = library.sql("FROM consensus_spectra ORDER BY peptide, charge").arrow()
        yield name, rows
        if name == UNFILTERED:
            for low, high in ((0, 0.01), (0.01, 0.1), (0.1, 1)):
                yield f"  q from {low} to {high}", rows.filter((pc.field("score") > low) & (pc.field("score") <= high))


def planted(rows: pa.Table, plant: Planting, seed: int) -> tuple[pa.Table, set[str]]:
    """The library with wrong peptides, and those. None has a sequence of the library (I = L)."""
    random, texts, wrong = np.random.default_rng(seed), rows["peptide"].to_pylist(), set()
    known = {sequence.replace("I", "L") for sequence in rows["sequence"].to_pylist()}
    for row in random.permutation(len(rows)):
        if len(wrong) == round(SHARE * len(rows)):
            break
        if (new := plant(proforma.parse(texts[row]), random)) and new.sequence.replace("I", "L") not in known:
            known.add(new.sequence.replace("I", "L"))
            texts[row] = str(new)
            wrong.add(texts[row])
    peptides = Peptides.parse(texts)
    precursors = mz_of(peptides.masses, rows["charge"].to_numpy())
    changed = {"peptide": texts, "sequence": peptides.sequences(), "precursor_mz": precursors}
    return pa.table({name: changed.get(name, rows[name]) for name in rows.column_names}), wrong


def rates(rows: pa.Table, plant: Planting, seeds: int, folder: Path) -> str:
    found = taken = total = 0
    for seed in range(seeds):
        table, wrong = planted(rows, plant, seed)
        with Store.create(folder, "plant", {}, force=True) as tx:
            tx.append("consensus_spectra", table)
        with specdb.open(folder) as library:
            listed = [peptide in wrong for peptide in library.sql(QUERY).arrow()["peptide"].to_pylist()]
        found, taken, total = found + sum(listed), taken + listed.count(False), total + len(wrong)
    return f"{found / total:.1%} / {taken / (seeds * len(rows) - total):.1%}"


def show_times(folder: Path, count: int) -> None:
    simulate(folder, count)
    print(f"{count:,} simulated spectra, CPU seconds:")
    with specdb.open(folder) as library:
        one = library.sql("SELECT sequence FROM consensus_spectra LIMIT 2").arrow()[0].to_pylist()
        for label, query, parameters in [
            ("one peptide, first query", "FROM spectrum_quality WHERE sequence = ?", one[:1]),
            ("another peptide", "FROM spectrum_quality WHERE sequence = ?", one[1:]),
            ("is_doubtful of all", "SELECT count(*) FROM spectrum_quality WHERE is_doubtful", []),
            ("every column of all", "FROM spectrum_quality", []),
        ]:
            start = time.process_time()
            library.sql(query, parameters)
            print(f"  {label:<28}{time.process_time() - start:>8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--spectra", type=int, default=100_000)
    arguments = parser.parse_args()
    logging.getLogger("specdb").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        show_times(scratch / "simulated", arguments.spectra)
        if not arguments.seeds:
            return
        kinds = plantings(arguments.data / "fasta/human.fasta.gz")
        print(f"{'found / taken':<24}{'spectra':>8}", *(f"{kind:>16}" for kind in kinds))
        for label, rows in libraries(arguments.data, scratch):
            cells = (rates(rows, plant, arguments.seeds, scratch / "planted") for plant in kinds.values())
            print(f"{label:<24}{len(rows):>8,}", *(f"{cell:>16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
