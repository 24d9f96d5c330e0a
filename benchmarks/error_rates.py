"""Is the stated FDR true? Entrapment and shifted precursors on real runs, and known truth on simulated ones.

python benchmarks/error_rates.py [--data ../shared/data] [--spectra 50000] [--only real|simulated]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy.stats import binomtest
from simulated_runs import Run, draw_ions, library_rows

import specdb
from specdb.chem.keys import sequence_keys
from specdb.chem.peptides import Peptides
from specdb.formats.libraries import read_library
from specdb.workflow.proteome import Precursors, read_proteins

HUMAN_RUNS = ("hek293-hcd-a", "hek293-hcd-b", "a549-hcd", "hela-hcd-lowinput")


def entrapment(data: Path, scratch: Path) -> None:
    """Predicted traps are Sorangium's peptides. Measured traps are real HCD spectra of phosphopeptides, which these
    samples were not enriched for."""
    phospho = pa.Table.from_batches(list(read_library(data / "libraries/phospho-hcd.msp.gz")))
    human = read_proteins(data / "fasta/human.fasta.gz")
    phospho = phospho.filter(pc.match_substring(phospho["peptide"], "Phospho"))
    phospho = phospho.take(np.random.default_rng(0).choice(len(phospho), 16_000, replace=False))
    pq.write_table(phospho, scratch / "traps.parquet")
    foreign = read_proteins(data / "fasta/standards-and-sorangium.fasta.gz")
    foreign = foreign.filter(pc.match_substring(foreign["accession"], "SORC5")).to_pylist()
    (scratch / "traps.fasta").write_text("".join(f">{p['accession']}\n{p['sequence']}\n" for p in foreign), "ascii")
    result = specdb.run(
        [data / f"runs/{name}.mzML" for name in HUMAN_RUNS],
        library=[data / "libraries/hela-hcd.msp.gz", scratch / "traps.parquet"],
        fasta=data / "fasta/human.fasta.gz",
        entrapment=scratch / "traps.fasta",
    )
    print(f"Entrapment on the four human runs ({len(human):,} human and {len(foreign):,} Sorangium proteins)")
    psms = result.psms
    measured, target = psms["origin"].to_numpy() == "measured", ~psms["is_decoy"].to_numpy()
    trapped = np.where(measured, pc.match_substring(psms["peptide"], "Phospho").to_numpy(), psms["is_entrapment"])
    real_ions = sum(map(len, read_library(data / "libraries/hela-hcd.msp.gz")))
    ratios = {row["origin"]: row["ratio"] for row in result.summary["entrapment"]} | {
        "measured": len(phospho) / real_ions
    }
    for fdr in (0.01, 0.05):
        for origin, own in (("measured", measured), ("predicted", ~measured)):
            good = own & target & (psms["q_value"].to_numpy() <= fdr)
            share, scale = binomtest(int((good & trapped).sum()), int(good.sum())), 1 + 1 / ratios[origin]
            low, high = (scale * bound for bound in share.proportion_ci())
            print(
                f"  q <= {fdr}, {origin}: {share.k} of {share.n} trapped at r = {ratios[origin]:.2f}; "
                f"false at most {scale * share.statistic:.1%} (95% interval {low:.1%} to {high:.1%})"
            )


def shifted(label: str, runs: list[Path], library: Path, fasta: Path) -> None:
    print(f"Shifted precursors, {label}")
    for rescore in (False, True):
        summary = specdb.run(runs, library=library, fasta=fasta, bias_test=True, rescore=rescore).summary
        shares = ", ".join(
            f"{name} {row['share']:.1%} of {row['spectra']:,}" for name, row in summary["target_share"].items()
        )
        print(
            f"  rescoring {summary['rescoring']}: targets win {shares}; {summary['accepted'][0]['psms']} accepted at 1%"
        )


def imported_predictions(data: Path, scratch: Path, runs: list[Path]) -> None:
    """Our own predictions of yeast, exported and imported again as another tool's would be."""
    with specdb.open(scratch / "own", create=True) as own:
        own.predict(fasta=data / "fasta/yeast.fasta.gz", missed_cleavages=0, charges=(2, 3), max_length=30)
        count = own.export(scratch / "predicted.msp", where="origin = 'predicted'")
    print(f"Shifted precursors, {count:,} imported predictions, the four human runs at 3 Da")
    with specdb.open(scratch / "imported", create=True) as library:
        library.import_(scratch / "predicted.msp", origin="predicted")
        for seed in range(3):
            library.decoys(seed=seed)
            won = library.search(runs, bias_test=True, precursor_tol="3Da").summary["target_share"]["predicted"]
            print(f"  decoy seed {seed}: targets win {won['share']:.1%} of {won['spectra']:,}")


def known_truth(data: Path, scratch: Path, count: int) -> None:
    """Seven tenths of the spectra are of human peptides, a quarter of those in the library; the rest are of yeast."""
    rng, fasta = np.random.default_rng(1), data / "fasta/human.fasta.gz"
    human, absent = draw_ions(fasta, count, rng), draw_ions(data / "fasta/yeast.fasta.gz", count * 3 // 10, rng)
    present = human.take(rng.integers(count // 2, size=count - len(absent)))
    pq.write_table(library_rows(human.take(np.arange(count * 3 // 8, count)), rng), scratch / "simulated.parquet")
    texts = pa.concat_arrays([present.proforma, absent.proforma])
    truth = Precursors(Peptides.parse(texts), np.concatenate([present.charges, absent.charges]))
    Run.of(truth, absent, rng).write_mgf(scratch / "simulated.mgf")
    psms = specdb.run(scratch / "simulated.mgf", library=scratch / "simulated.parquet", fasta=fasta).psms
    wrong = sequence_keys(psms["sequence"]) != sequence_keys(truth.peptides.sequences())[psms["scan"].to_numpy() - 1]
    print(f"Known truth, {count:,} simulated spectra")
    for fdr in (0.01, 0.05):
        for origin in ("all", "measured", "predicted"):
            good = (psms["q_value"].to_numpy() <= fdr) & ~psms["is_decoy"].to_numpy()
            good &= (psms["origin"].to_numpy() == origin) | (origin == "all")
            print(f"  q <= {fdr}, {origin}: {good.sum():,} accepted, {wrong[good].mean():.2%} wrong")
    Run.of(truth.take(rng.permutation(count)[: count // 4]), absent, rng).write_mgf(scratch / "part.mgf")
    shifted(f"{count // 4:,} simulated spectra", [scratch / "part.mgf"], scratch / "simulated.parquet", fasta)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--spectra", type=int, default=50_000)
    parser.add_argument("--only", choices=["real", "simulated"])
    arguments = parser.parse_args()
    data = arguments.data
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only != "simulated":
            entrapment(data, Path(scratch))
            runs = [data / f"runs/{name}.mzML" for name in HUMAN_RUNS]
            shifted("the four human runs", runs, data / "libraries/hela-hcd.msp.gz", data / "fasta/human.fasta.gz")
            imported_predictions(data, Path(scratch), runs)
        if arguments.only != "real":
            known_truth(data, Path(scratch), arguments.spectra)


if __name__ == "__main__":
    main()
