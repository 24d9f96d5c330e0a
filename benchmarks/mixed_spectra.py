"""Mixed spectra and DIA: what is found, and whether the stated FDR is true.

    python benchmarks/mixed_spectra.py [--data ../shared/data] [--zodiaq FOLDER] [--ions 10000] [--only PART ...]

chimeric    the four human runs with --chimeric
comet       Comet on the same runs, with each one's isolation window as its precursor tolerance
dia         hela-dia from the FASTA, and with hela-hcd
zodiaq      a direct infusion. FOLDER is tests/system/v1_to_v2/test_files of zodiaq 2.1.2's source archive
entrapment  the real human runs, with a shuffled proteome as large as the real one
simulated   simulated mixtures, gradients and an infusion against their truth; --methods chooses among them
building    libraries built from simulated mixtures and DIA, against the true spectra and in a search of another run
"""

import argparse
import csv
import gzip
import logging
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from error_rates import HUMAN_RUNS
from peers import tools
from peers.inputs import plain_fasta, plain_mgf
from peers.outcomes import FDRS
from peers.tools import Hit, Peers, Window
from scipy.stats import binomtest
from shuffled import ENTRAPMENT, shuffled_proteome, with_shuffled_transitions
from simulated_mixtures import Experiment, simulate

import specdb
from specdb.confidence.qvalues import q_values
from specdb.formats.runs import read_run

TMT = ["Carbamidomethyl@C", "TMT6plex@K", "TMT6plex@N-term"]
# By name: the method, its share of --ions, and how it is acquired.
SIMULATIONS = {
    "dda": ("dda", 1, {}),
    "dda-no-ms1": ("dda", 0.5, {"ms1": False}),
    "staggered-4": ("dia", 0.25, {"layout": "staggered"}),
    "overlapping-10": ("dia", 0.25, {"layout": "overlapping", "width": 10, "ms1": False}),
    "plain-25": ("dia", 0.5, {"width": 25}),
    "infusion": ("infusion", 0.1, {}),
}
_COMET_RANKS = 3


def accepted(table: pa.Table, fdr: float) -> list[dict]:
    """The target rows of a result's table."""
    table = table.drop_columns([name for name in table.column_names if name.startswith("feature_")])
    return table.filter((table["q_value"].to_numpy() <= fdr) & ~table["is_decoy"].to_numpy()).to_pylist()


def levels(result: specdb.SearchResult, fdr: float) -> dict[str, list[dict]]:
    """What is accepted, at each level that states an FDR."""
    psms = accepted(result.psms, fdr)
    found = {
        "first peptides": [row for row in psms if row["search"] == "narrow"],
        "further peptides": [row for row in psms if row["search"] == "chimeric"],
        "DIA precursors": [row for row in psms if row["search"] == "dia"],
    }
    found = {name: rows for name, rows in found.items() if rows}
    return found | {
        "PSMs": psms,
        "peptides": accepted(result.peptides, fdr),
        "proteins": accepted(result.proteins, fdr),
    }


def print_counts(label: str, result: specdb.SearchResult) -> None:
    for fdr in FDRS:
        print(f"  {label}, {fdr:.0%}: " + ", ".join(f"{len(rows):,} {n}" for n, rows in levels(result, fdr).items()))


def is_entrapped(row: dict) -> bool:
    return all(ENTRAPMENT in protein for protein in row["proteins"] or [""])


def share_text(count: int, total: int, scale: float = 1) -> str:
    """With the exact binomial 95% interval."""
    if not total:
        return "-"
    low, high = binomtest(count, total).proportion_ci()
    return f"{scale * count / total:.2%} ({scale * low:.2%} to {scale * high:.2%})"


@dataclass(frozen=True)
class Bench:
    arguments: argparse.Namespace
    scratch: Path

    @property
    def fasta(self) -> Path:
        return self.arguments.data / "fasta/human.fasta.gz"

    @property
    def library(self) -> Path:
        return self.arguments.data / "libraries/hela-hcd.msp.gz"

    @property
    def four(self) -> list[Path]:
        return [self.run(f"{name}.mzML") for name in HUMAN_RUNS]

    def run(self, name: str) -> Path:
        return self.arguments.data / "runs" / name

    def chimeric(self) -> None:
        print("The four human runs, from the FASTA")
        print_counts("one peptide a spectrum", specdb.run(self.four, fasta=self.fasta))
        print_counts("--chimeric", specdb.run(self.four, fasta=self.fasta, chimeric=True))
        print_counts("with hela-hcd", specdb.run(self.four, library=self.library, fasta=self.fasta, chimeric=True))

    def comet(self) -> None:
        print("Comet on the four human runs, over the isolation window at charges 2 to 4, ranked by e-value")
        peers, fasta = Peers.find(self.arguments), plain_fasta(self.fasta, self.scratch / "targets.fasta")
        by_window, hits = defaultdict(list), []
        for run in self.four:
            first = next(iter(read_run(run)))
            half = np.median(first["isolation_high"].to_numpy() - first["isolation_low"].to_numpy()) / 2
            by_window[Window(round(half, 2), "Th", isotopes=0)].append(plain_mgf(run, self.scratch))
        for window, runs in by_window.items():
            cost, found = peers.comet_hits(runs, fasta, window, self.scratch / "comet", 2, _COMET_RANKS)
            print(f"  {', '.join(run.stem for run in runs)}: ±{window.precursor} Th, {cost.seconds:.0f} s")
            hits += found
        by_scan = defaultdict(list)
        for hit in sorted(hits, key=lambda hit: -hit.score):
            by_scan[hit.scan].append(hit)
        for ranks in range(1, _COMET_RANKS + 1):
            counts = _peptide_counts(hit for own in by_scan.values() for hit in own[:ranks])
            print(f"  the best {ranks} of each scan: {counts[0]:,} peptides at 1%, {counts[1]:,} at 5%")

    def dia(self) -> None:
        print("hela-dia, with no flag")
        run = self.run("hela-dia.mzML.gz")
        print_counts("FASTA", specdb.run(run, fasta=self.fasta))
        print_counts("FASTA and hela-hcd", specdb.run(run, library=self.library, fasta=self.fasta))

    def zodiaq(self) -> None:
        folder = self.arguments.zodiaq
        if not folder:
            print("The direct infusion is skipped: give --zodiaq.")
            return
        with zipfile.ZipFile(folder / "mzxml.zip") as archive:
            run = archive.extract(next(name for name in archive.namelist() if name.endswith(".mzXML")), self.scratch)
        given = folder / "system_test_library.csv"
        with given.open(encoding="utf-8") as file:
            targets = {
                row["FullUniModPeptideName"] for row in csv.DictReader(file) if "DECOY_" not in row["ProteinName"]
            }
        with gzip.open(folder / "v1PeptideOutput.csv.gz", "rt", encoding="utf-8") as file:
            theirs = {row["peptide"] for row in csv.DictReader(file)} & targets
        for tag, proforma in ((4, "[Carbamidomethyl]"), (5, "[Carbamyl]-"), (35, "[Oxidation]")):
            theirs = {peptide.replace(f"(UniMod:{tag})", proforma) for peptide in theirs}
        print(
            f"zodiaq's direct infusion: {len(targets):,} peptides and as many shuffled; it finds {len(theirs):,} at 1%"
        )
        result = specdb.run(run, library=with_shuffled_transitions(given, self.scratch / "entrapped.csv"))
        for fdr in FDRS:
            rows = accepted(result.peptides, fdr)
            real = {row["peptide"] for row in rows if not is_entrapped(row)}
            trapped = len(rows) - len(real)
            print(
                f"  {fdr:.0%}: {len(real):,} real peptides, {len(real & theirs):,} of them zodiaq's too, and {trapped} "
                f"shuffled; false at most {share_text(trapped, len(rows), 2)}"
            )

    def entrapment(self) -> None:
        """phospho-10 is left out: ten spectra can reach no FDR."""
        common = {"fasta": self.fasta, "entrapment": shuffled_proteome(self.fasta, self.scratch / "shuffled.fasta")}
        dda = [
            (self.four, {}),
            (self.run("qe-annotated.mgf.gz"), {}),
            (self.run("tmt6-hcd.mgf.gz"), {"fixed_mods": TMT}),
        ]
        dia = specdb.run(self.run("hela-dia.mzML.gz"), **common)
        ratio = dia.summary["entrapment"][0]["ratio"] if dia.summary["entrapment"] else 1
        print(
            f"Entrapment at r = {ratio:.2f}: accepted, shuffled, and the bound on the false share with its 95% interval"
        )
        mixed = [specdb.run(runs, chimeric=True, **options, **common) for runs, options in dda]
        _print_entrapped(
            "the four human runs, qe-annotated and tmt6-hcd with --chimeric, and hela-dia", [*mixed, dia], ratio
        )
        for seed in self.arguments.seeds:  # its few decoys decide much
            alone = specdb.run(self.run("hela-dia.mzML.gz"), seed=seed, **common) if seed else dia
            _print_entrapped(f"hela-dia alone, with the decoy seed {seed}", [alone], ratio)
        _print_entrapped("the DDA runs without --chimeric", [specdb.run(r, **o, **common) for r, o in dda], ratio)

    def simulated(self) -> None:
        print("Simulated runs: accepted, wrong, their share with its 95% interval, and those that name the parent of a")
        print("homologue or of a modified form that is there")
        sample = {"related": 0} if self.arguments.no_relatives else {"fasta": self.fasta}
        for name in self.arguments.methods:
            method, share, acquisition = SIMULATIONS[name]
            ions, counts = round(share * self.arguments.ions), defaultdict(lambda: np.zeros(3, int))
            for seed in self.arguments.seeds:
                made = simulate(self.scratch / name, method, ions, seed=seed, **sample, **acquisition)
                result, truth = specdb.run(made.runs, fasta=made.fasta, chimeric=method == "dda"), Truth.of(made)
                for fdr in FDRS:
                    for level, rows in levels(result, fdr).items():
                        wrong = [row for row in rows if not truth.holds(row)]
                        counts[fdr, level] += len(rows), len(wrong), sum(truth.holds(row, "parent") for row in wrong)
            print(f"  {name}: {len(self.arguments.seeds)} x {ions:,} ions")
            for (fdr, level), (total, wrong, close) in counts.items():
                rate = share_text(wrong, total)
                print(f"    {fdr:.0%}, {level:<17}{total:>7,}{wrong:>6}  {rate:<26}{close:>4}", flush=True)

    def building(self) -> None:
        print("Libraries built from two simulated runs: the median cosine with the true spectrum, on square roots, and")
        print("the share of intensity that is the peptide's. The third run is searched at 1%")
        for name in ("dda", "plain-25"):
            method, share, acquisition = SIMULATIONS[name]
            ions, folder = round(share * self.arguments.ions / 5), self.scratch / f"building-{name}"
            made = simulate(folder, method, ions, fasta=self.fasta, runs=3, seed=self.arguments.seeds[0], **acquisition)
            *two, third = made.runs
            specdb.run(two, fasta=made.fasta, chimeric=method == "dda", out=folder / "results")
            whole = {(run.stem, row["scan"]): row for run in two for b in read_run(run) for row in b.to_pylist()}
            true = {(row["peptide"], row["charge"]): row for row in made.samples[0].table().to_pylist()}
            with specdb.open(folder / "library", create=True) as library:
                library.build(folder / "results/psms.parquet", two)
                own = (
                    library.sql("FROM replicate_spectra WHERE attributes['own_peaks'] IS NOT NULL").arrow().to_pylist()
                )
                consensus = library.sql("FROM consensus_spectra WHERE replicates > 1").arrow().to_pylist()
            print(f"  {name}: {ions:,} ions")
            whole = [row | whole[row["run"], row["scan"]] for row in own]
            for label, rows in (("own peaks", own), ("their whole spectra", whole), ("consensus", consensus)):
                pairs = [(row, true[ion]) for row in rows if (ion := (row["peptide"], row["charge"])) in true]
                cosine, purity = np.median([_likeness(*pair) for pair in pairs], axis=0)
                print(f"    {label:<20}{len(pairs):>7,}{cosine:>7.2f}{purity:>7.0%}")
            truth = Truth.of(made, run=2)
            sources = {"FASTA": {"fasta": made.fasta}, "library": {"library": folder / "library"}}
            for label, source in (sources | {"both": sources["FASTA"] | sources["library"]}).items():
                found = accepted(specdb.run(third, chimeric=method == "dda", **source).peptides, FDRS[0])
                wrong = sum(not truth.holds(row) for row in found)
                print(f"    {label:<20}{len(found):>7,} peptides, {wrong} wrong", flush=True)


@dataclass(frozen=True)
class Truth:
    """What may be named in one simulated run, by its `peptide` and by its `parent`. I equals L."""

    names: dict[str, set]
    proteins: set[str]

    @classmethod
    def of(cls, made: Experiment, run: int = 0) -> "Truth":
        sample, names = made.samples[0], {}
        for column in ("peptide", "parent"):
            held = made.contents[run].select([column, "charge", "scan"]).drop_null().to_pydict().values()
            spectra = {(peptide.replace("I", "L"), charge, scan) for peptide, charge, scan in zip(*held, strict=True)}
            names[column] = spectra | {key[:2] for key in spectra} | {key[:1] for key in spectra}
        return cls(names, set(sample.proteins.filter(sample.proteins["is_present"])["accession"].to_pylist()))

    def holds(self, row: dict, column: str = "peptide") -> bool:
        """A PSM must be in its scan; a DIA precursor or a peptide, in the run; a group's protein, in the sample."""
        if "peptide" not in row:
            return column == "peptide" and not self.proteins.isdisjoint(row["proteins"])
        key = row["peptide"].replace("I", "L"), row["charge"], row["scan"]
        return key[: {None: 1, "dia": 2}.get(row.get("search"), 3)] in self.names[column]


def _likeness(spectrum: dict, true: dict) -> tuple[float, float]:
    """The cosine, and the share of the spectrum's intensity that lies within 20 ppm of a true peak."""
    shares, true_shares = (np.array(each["intensity"]) / sum(each["intensity"]) for each in (spectrum, true))
    matched = abs(np.array(spectrum["mz"])[:, None] / np.array(true["mz"]) - 1) < 20e-6
    at_true_peaks = np.bincount(matched.argmax(axis=1), shares * matched.any(axis=1), len(true_shares))
    return float(np.sqrt(at_true_peaks * true_shares).sum()), float(at_true_peaks.sum())


def _peptide_counts(hits: Iterable[Hit]) -> list[int]:
    """Target peptides at each FDR, each by its best hit, at (decoys + 1) / targets."""
    best = {hit.peptide.replace("I", "L"): hit for hit in sorted(hits, key=lambda hit: hit.score)}.values()
    is_decoy = np.array([hit.is_decoy for hit in best])
    q = q_values(np.array([hit.score for hit in best]), is_decoy)
    return [int(((q <= fdr) & ~is_decoy).sum()) for fdr in FDRS]


def _print_entrapped(title: str, results: list[specdb.SearchResult], ratio: float) -> None:
    """Each search states its own FDR, and their counts are added."""
    print(f"  {title}")
    for fdr in FDRS:
        pooled = defaultdict(list)
        for result in results:
            for level, rows in levels(result, fdr).items():
                pooled[level] += map(is_entrapped, rows)
        for level, trapped in pooled.items():
            bound = share_text(sum(trapped), len(trapped), 2 if level == "proteins" else 1 + 1 / ratio)
            print(f"    {fdr:.0%}, {level:<17}{len(trapped):>7,}{sum(trapped):>6}  {bound}", flush=True)


def main() -> None:
    parts = ["chimeric", "comet", "dia", "zodiaq", "entrapment", "simulated", "building"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tools.add_arguments(parser)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, metavar="PART")
    parser.add_argument("--zodiaq", type=Path, metavar="FOLDER")
    parser.add_argument("--methods", nargs="+", choices=SIMULATIONS, default=list(SIMULATIONS))
    parser.add_argument("--ions", type=int, default=10_000, help="in the simulated DDA run; the others have fewer")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of simulations, and of DIA's decoys")
    parser.add_argument(
        "--no-relatives", action="store_true", help="random proteins, and no variants or modified forms"
    )
    arguments = parser.parse_args()
    logging.getLogger("specdb").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.only:
            getattr(Bench(arguments, Path(scratch)), part)()


if __name__ == "__main__":
    main()
