"""The size and speed of report.html, and the speed of the viewer, on simulated data.

python benchmarks/viewing.py report [--psms 100000] [--keep report.html]
python benchmarks/viewing.py viewer [--spectra 3000000] [--keep LIB]

A library that --keep names is used as it is, if it exists.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import specdb
from specdb.api.viewing import viewer_app
from specdb.arrays import ragged
from specdb.chem import fragments, ions
from specdb.chem.masses import STANDARD_RESIDUES, mz_of
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import shift_column
from specdb.confidence.qvalues import q_values
from specdb.report.search import write_report
from specdb.store.store import Store

NOISE_PEAKS = 250


def simulated_result(count: int) -> specdb.SearchResult:
    """Random peptides, 0.6 a match. A spectrum is their b and y ions, among 250 peaks of noise."""
    random = np.random.default_rng(0)
    offsets = ragged.offsets_of(random.integers(7, 22, count * 6 // 10 + 1))
    letters = random.choice(np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8), offsets[-1])
    chosen = random.integers(len(offsets) - 1, size=count)
    peptides = Peptides.unmodified(letters, offsets).take(chosen)
    bounds = ragged.offsets_of(2 * (peptides.lengths - 1))
    owner = ragged.row_of_value(bounds)
    place = np.arange(bounds[-1]) - bounds[owner]
    ladder = fragments.ion_mz(peptides, (ions.kinds("b", "y")[place % 2] + place // 2 + 1).astype(np.uint16), bounds)
    heights = random.lognormal(2, 1, len(ladder))

    def side(prefix: str, mz: np.ndarray, intensity: np.ndarray, rows: np.ndarray) -> dict[str, pa.Array]:
        order, ends = np.argsort(rows * 1e4 + mz), ragged.offsets_of(np.bincount(rows))
        columns = {"mz": mz, "intensity": intensity}
        return {prefix + name: ragged.lists(each[order].astype(np.float32), ends) for name, each in columns.items()}

    noise = count * NOISE_PEAKS
    observed = (
        np.r_[ladder * random.normal(1, 4e-6, len(ladder)), random.uniform(100, 1800, noise)],
        np.r_[heights * random.lognormal(0, 0.3, len(ladder)), random.lognormal(0, 0.7, noise)],
        np.r_[owner, np.arange(noise) % count],
    )
    decoy = random.random(count) < 0.1
    score = np.where(decoy | (random.random(count) < 0.11), random.normal(0, 1, count), random.normal(7, 2, count))
    minutes, runs = random.uniform(5, 120, count), [f"simulated-{number}" for number in range(4)]
    psms = pa.table({
        "run": pa.array(runs).take(np.arange(count) * 4 // count), "scan": np.arange(count),
        "precursor_mz": mz_of(peptides.masses, 2), "peptide": peptides.proforma(), "is_decoy": decoy, "score": score,
        "proteins": [[f"sp|P{number * 7919 % 99991:05}|SIM{number}_HUMAN"] for number in (chosen // 8).tolist()],
        "origin": np.where(chosen % 3, "predicted", "measured"), "search": pa.repeat("narrow", count),
        "q_value": q_values(score, decoy), "pep": 1 / (1 + np.exp(score)), "rank": np.ones(count, int),
        "confidence": random.beta(12, 2, count), "mass_shift": np.zeros(count), "shift_site": np.zeros(count, int),
        "precursor_error_ppm": random.normal(0, 2, count), "fragment_error_ppm": random.normal(0, 1, count),
        "retention_time": minutes, "library_retention_time": minutes + random.normal(0, 4, count),
        "charge": np.full(count, 2),
    })  # fmt: skip
    distinct = psms.take(np.unique(chosen, return_index=True)[1])
    best = psms.take(np.unique(chosen // 8, return_index=True)[1])
    groups = best.append_column("best_peptide", best["peptide"])
    for name in ("peptides", "psms"):
        groups = groups.append_column(name, [np.ones(len(groups), int)])
    found = int(np.sum((psms["q_value"].to_numpy() <= 0.01) & ~decoy))
    level = {"fdr": 0.01, "psms": found, "peptides": len(distinct), "proteins": len(groups), "measured": found // 3}
    summary = {"spectra": count, "matched": count, "rescoring": "fixed", "warnings": ["These data are simulated."]}
    summary["accepted"] = [level | {"predicted": found - found // 3}]
    group = {"runs": runs, "instrument_class": "hcd", "fragment_tol": "20ppm"}
    settings = {"fdr": 0.01, "bias_test": False, "automatic": [], "groups": [group]}
    spectra = pa.table(side("", *observed) | side("library_", ladder, heights, owner))
    return specdb.SearchResult(psms, distinct, groups, spectra, None, settings, summary)


def report(count: int, path: Path) -> None:
    small = simulated_result(20)
    write_report(small, small.spectra, path)  # loads the kernels, as the search before a report has done
    for size in (500, count):
        result = simulated_result(size)
        start = time.process_time()
        write_report(result, result.spectra, path)
        seconds, megabytes = time.process_time() - start, path.stat().st_size / 1e6
        plots = re.search(r"([\d,]+) of [\d,]+ matches have a mirror", path.read_text(encoding="utf-8"))
        print(f"{size:,} simulated PSMs: {seconds:.2f} s CPU, {megabytes:.1f} MB, {plots[1] if plots else 'all'} plots")


def simulate_library(path: Path, count: int) -> None:
    """Random proteins of 480 residues, cut into 40 peptides. All are predicted, and a tenth are measured too."""
    random, length = np.random.default_rng(0), 12
    letters = random.choice(np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8), count // 40 * 40 * length)
    peptides = Peptides.unmodified(letters, np.arange(0, len(letters) + 1, length))
    rows, sequences = len(peptides), peptides.sequences()
    ion = {"peptide": sequences, "sequence": sequences, "precursor_mz": mz_of(peptides.masses, 2)}
    ion |= {"charge": np.full(rows, 2), "instrument_class": pa.repeat("hcd", rows)}
    codes = np.tile((ions.kinds("b", "y")[:, None] + np.arange(1, length)).ravel().astype(np.uint16), rows)
    bounds = np.arange(rows + 1) * 2 * (length - 1)
    levels = ragged.lists(random.integers(1, 256, len(codes), np.uint8), bounds)
    predicted = {"ions": ragged.lists(codes, bounds), "levels": levels, "shifts": shift_column(peptides)}
    predicted |= {"model": pa.repeat("best", rows), "confidence": random.beta(12, 2, rows)}
    accessions = pa.array([f"SIM{number:06}" for number in range(rows // 40)])
    tenth = np.arange(0, rows, 10)
    mz = np.sort(random.uniform(100, 1400, (len(tenth), 40)).astype(np.float32)).ravel()
    measured = (
        pa.table(ion)
        .take(tenth)
        .append_column("proteins", ragged.lists(accessions.take(tenth // 40), np.arange(len(tenth) + 1)))
    )
    for name in ("mz", "intensity"):
        measured = measured.append_column(name, ragged.lists(mz, np.arange(len(tenth) + 1) * 40))
    residues = ragged.strings(letters, np.arange(0, len(letters) + 1, 40 * length))
    with Store.create(path, "simulate", {}) as tx:
        tx.append("consensus_spectra", measured)
        tx.append("stored_predictions", pa.table(ion | predicted))
        tx.append("proteins", pa.table({"accession": accessions, "sequence": residues}))


def viewer(library: Path) -> None:
    store = Store.open(library)
    print(f"{store.count('consensus_spectra'):,} measured and {store.count('stored_predictions'):,} predicted spectra")
    ion = store.query("FROM confidence_scores WHERE precursor_mz > 700 LIMIT 1").to_pylist()[0]
    accession = store.query("SELECT accession FROM proteins LIMIT 1")[0][0].as_py()
    client = viewer_app(store).test_client()
    pages = {
        "first page": ("/", {}),
        "find a peptide": ("/find", {"q": ion["sequence"]}),
        "find an m/z": ("/find", {"q": f"{ion['precursor_mz']:.3f}"}),
        "find a protein": ("/find", {"q": accession}),
        "a prediction": ("/spectrum", {"ion": f"{ion['peptide']}/{ion['charge']}", "class": ion["instrument_class"]}),
        "protein coverage": ("/protein", {"accession": accession}),
        "SQL, one page": ("/sql", {"q": "FROM hybrid_library WHERE precursor_mz BETWEEN 600 AND 601"}),
    }
    for name, (path, query) in pages.items():
        times = []
        for _ in range(2):
            start = time.process_time()
            assert client.get(path, query_string=query).status_code == 200
            times.append(time.process_time() - start)
        print(f"{name:<17} {times[0]:.2f} s CPU at first, then {times[1]:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["report", "viewer"])
    parser.add_argument("--spectra", type=int, default=3_000_000)
    parser.add_argument("--psms", type=int, default=100_000)
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.what == "report":
            report(arguments.psms, arguments.keep or Path(folder) / "report.html")
        else:
            if not (library := arguments.keep or Path(folder) / "library").exists():
                simulate_library(library, arguments.spectra)
            viewer(library)
