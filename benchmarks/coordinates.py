"""Predicted retention beside DeepLC, predicted CCS beside IM2Deep, and the time that each takes.

    python benchmarks/coordinates.py [DATA] [--wheel WHEEL] [--peer-python PYTHON] [--only retention|mobility|speed]

WHEEL is what `pip download --no-deps im2deep==2.0.2` fetches, and PYTHON has deeplc and im2deep installed.
specdb's shipped models learned from no sequence that is tested here, in any modified form or with I for L.
"""

import argparse
import gzip
import json
import re
import runpy
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import specdb
from specdb.alignment.anchors import IRT_STANDARDS
from specdb.chem import proforma
from specdb.chem.peptides import Peptides
from specdb.predict.best import FragmentNet
from specdb.predict.interface import Measured
from specdb.predict.mobility import MobilityModel
from specdb.predict.retention import RetentionModel

TABLES = argparse.Namespace(**runpy.run_path(str(Path(__file__).parents[1] / "scripts/coordinates/tables.py")))
PEER = """
import importlib, json, sys
from psm_utils import PSM, PSMList
name, ions = json.load(sys.stdin)
psms = PSMList(psm_list=[PSM(peptidoform=ion, spectrum_id=i) for i, ion in enumerate(ions)])
print("\\n" + json.dumps(importlib.import_module(name).predict(psms).ravel().tolist()))
"""
MOST_TESTED = 20_000

Values = dict[str, float]


def peer(python: str | None, name: str, ions: list[str]) -> NDArray:
    if python is None:
        return np.full(len(ions), np.nan)
    done = subprocess.run([python, "-c", PEER], input=json.dumps([name, ions]).encode(), capture_output=True)
    if done.returncode:
        sys.exit(f"{name} failed: {done.stderr.decode().strip().splitlines()[-1]}")
    return np.array(json.loads(done.stdout.splitlines()[-1]))


def measured_times(data: Path) -> dict[str, Values]:
    """Each peptide's median time, in minutes."""
    found = {}
    for name in ("hela-hcd.msp.gz", "hela-1.psmtsv.gz", "hela-2.psmtsv.gz", "mouse-iontrap.msms.txt.gz"):
        with tempfile.TemporaryDirectory() as folder, specdb.open(Path(folder, "library"), create=True) as library:
            if ".msp" in name:
                library.import_(data / "libraries" / name)
            else:
                library.build(data / "identifications" / name)
            table = "consensus_spectra" if ".msp" in name else "replicate_spectra"
            rows = library.sql(f"SELECT peptide, median(retention_time) FROM {table} GROUP BY ALL ORDER BY ALL").arrow()
        found[name.partition(".")[0]] = dict(zip(*rows.to_pydict().values(), strict=True))
    with gzip.open(data / "runs/qe-annotated.mgf.gz", "rt", encoding="utf-8") as file:
        pairs = re.findall(r"RTINSECONDS=(\S+).*?SEQ=(\S+)", file.read(), re.DOTALL)
    spelt = (re.sub(r"^(\[.*?\])-?", r"\1-", re.sub("[_.]", "", text)) for _, text in pairs)
    found["qe-annotated"] = {
        str(proforma.parse(text)): float(s) / 60 for text, (s, _) in zip(spelt, pairs, strict=True)
    }
    return found


def predicted_irt(peptides: list[str], model: RetentionModel | None = None) -> NDArray:
    return (model or RetentionModel.shipped()).predict(Peptides.parse(peptides))


def tested(values: Values) -> tuple[list[str], NDArray]:
    """The test tenth, or an even sample of it."""
    names = [name for name in values if TABLES.is_test(name)]
    names = names[:: len(names) // MOST_TESTED + 1]
    return names, np.array([values[name] for name in names])


def retention(options: argparse.Namespace) -> None:
    measured = measured_times(options.data)
    print("Pearson's r with the measured minutes.\n\n| Data | Peptides | specdb | DeepLC |\n|---|---|---|---|")
    tenth = {peptide: time for peptide, time in measured["hela-hcd"].items() if TABLES.is_test(peptide)}
    for name, times in {"hela-hcd, test tenth": tenth, **measured}.items():
        both = predicted_irt(list(times)), peer(options.peer_python, "deeplc", [f"{each}/2" for each in times])
        figures = " | ".join(f"{np.corrcoef(each, list(times.values()))[0, 1]:.4f}" for each in both)
        print(f"| {name} | {len(times):,} | {figures} |", flush=True)

    errors = np.abs(predicted_irt(list(IRT_STANDARDS)) - list(IRT_STANDARDS.values()))
    print(f"\nThe iRT standards: a median of {np.median(errors):.1f} units off, and at most {errors.max():.1f}.")

    print("\nThe held-out tenth of the training tables.\n\n| Table | Peptides | Median error in iRT |\n|---|---|---|")
    for name, times in TABLES.retention_times(options.data).items():
        peptides, irt = tested(times)
        errors = np.abs(predicted_irt(peptides) - irt)
        for tag in ("", "Oxidation", "Phospho", "Acetyl"):
            if len(own := errors[[tag in peptide for peptide in peptides]]) >= 100:
                print(f"| {name} {tag} | {len(own):,} | {np.median(own):.1f} |")
    tuning(measured["hela-hcd"])


def tuning(minutes: Values) -> None:
    """The minutes become iRT through the quantiles of the training peptides' predictions."""
    names = np.random.default_rng(0).permutation(list(TABLES.for_training([minutes], set())[0])).tolist()
    times, knots = np.array([minutes[name] for name in names]), np.linspace(0, 1, 21)
    scale = np.quantile(times, knots), np.quantile(predicted_irt(names), knots)
    peptides, truth = tested(minutes)
    print(f"\nTuned to hela-hcd, and tested on {len(peptides)} of its peptides.\n")
    print("| Times | Median error in iRT |\n|---|---|")
    for count in (0, 30, 300, 3000, len(names)):
        rows = pa.table({"peptide": names, "irt": np.interp(times, *scale)})[:count]
        errors = predicted_irt(peptides, RetentionModel.train(Measured(rows, "hcd"))) - np.interp(truth, *scale)
        print(f"| {count:,} | {np.median(np.abs(errors)):.2f} |")


def split_ions(ions: list[str]) -> tuple[Peptides, NDArray]:
    names, charges = zip(*(ion.split("/") for ion in ions), strict=True)
    return Peptides.parse(names), np.array(charges, np.int64)


def mobility(options: argparse.Namespace) -> None:
    if options.wheel is None:
        print("\nSkipping CCS: --wheel names the file that holds its data.")
        return
    print("\nMedian error of CCS, in per cent.\n\n| Held-out ions | Count | specdb | IM2Deep |\n|---|---|---|---|")
    groups = (
        {"All": "", **{f"{z}+": f"/{z}" for z in range(1, 5)}},
        {"Phosphorylated": "[Phospho]", "With GlyGly": "[GlyGly]"},
    )
    for table, marks in zip(TABLES.cross_sections(options.wheel), groups, strict=True):
        ions, ccs = tested(table)
        both = MobilityModel.shipped().predict(*split_ions(ions)), peer(options.peer_python, "im2deep", ions)
        for name, mark in marks.items():
            own = np.array([mark in ion for ion in ions])
            figures = " | ".join(f"{100 * np.median(np.abs(each / ccs - 1)[own]):.2f}" for each in both)
            print(f"| {name} | {own.sum():,} | {figures} |", flush=True)


def speed(options: argparse.Namespace) -> None:
    table = TABLES.rows(options.data / "training/times-dia.csv.gz")
    names, times = zip(*((row["seq"].replace("C", "C[Carbamidomethyl]"), row["tr"]) for row in table), strict=True)
    peptides, charges = Peptides.parse(names[::15]), np.arange(len(names[::15])) % 2 + 2
    start = time.process_time()
    tuned = RetentionModel.train(Measured(pa.table({"peptide": names, "irt": np.array(times, float) / 60}), "hcd"))
    print(f"\nTuning retention to {len(names):,} times: {time.process_time() - start:.1f} s")
    fragments = FragmentNet.shipped("hcd")
    jobs = {
        "fragments": lambda: fragments.predict(peptides, charges),
        "retention": lambda: RetentionModel.shipped().predict(peptides),
        "tuned retention": lambda: tuned.predict(peptides),
        "CCS": lambda: MobilityModel.shipped().predict(peptides, charges),
    }
    print(f"CPU time a peptide, at a mean length of {peptides.lengths.mean():.1f}:")
    for name, job in jobs.items():
        seconds = min(timeit.repeat(job, timer=time.process_time, number=1, repeat=4))
        print(f"  {name}: {1e6 * seconds / len(peptides):.1f} µs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, nargs="?", default=Path("../shared/data"))
    parser.add_argument("--wheel", type=Path)
    parser.add_argument("--peer-python", metavar="PYTHON")
    parser.add_argument("--only", choices=["retention", "mobility", "speed"])
    options = parser.parse_args()
    with threadpool_limits(1):
        for part in (retention, mobility, speed):
            if options.only in (None, part.__name__):
                part(options)


if __name__ == "__main__":
    main()
