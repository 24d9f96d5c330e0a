"""How good are built libraries?   python benchmarks/building.py [DATA]

1. BiblioSpec's test (Frewen 2006): build from Comet's search of one BSA run, search the other, and count the top hits
   that agree with Comet. Needs `comet-ms` or `comet` on the path.
2. How like a later run's spectra each kind of representative is.
"""

import gzip
import logging
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pyarrow import parquet
from pyteomics import mgf, pepxml

import specdb
from specdb.api.building import REPRESENTATIVES
from specdb.chem import proforma
from specdb.formats.runs import read_run

COMET = {
    "decoy_search": 1, "num_threads": 1, "isotope_error": 1, "peptide_length_range": "7 40", "num_output_lines": 1,
    "add_C_cysteine": 57.021464,
}  # fmt: skip


def comet(run: Path, fasta: Path, folder: Path) -> Path:
    """Search a run with Comet's defaults but for COMET. It is given MGF, since it needs an index in mzML."""
    program = shutil.which("comet-ms") or shutil.which("comet") or sys.exit("Comet is not on the path.")
    spectra = [
        {
            "m/z array": np.array(row["mz"]),
            "intensity array": np.array(row["intensity"]),
            "params": {"title": row["native_id"], "pepmass": row["precursor_mz"], "charge": row["charges"]},
        }
        for batch in read_run(run)
        for row in batch.to_pylist()
    ]
    name = run.name.partition(".")[0]
    mgf.write(spectra, str(folder / f"{name}.mgf"))
    (folder / "proteins.fasta").write_bytes(gzip.decompress(fasta.read_bytes()))
    subprocess.run([program, "-p"], cwd=folder, capture_output=True, check=False)
    text = (folder / "comet.params.new").read_text(encoding="utf-8")
    for key, value in (COMET | {"database_name": "proteins.fasta"}).items():
        text = re.sub(rf"(?m)^{key} =.*", f"{key} = {value}", text)
    (folder / "comet.params").write_text(text, encoding="utf-8")
    subprocess.run([program, f"{name}.mgf"], cwd=folder, capture_output=True, check=True)
    return folder / f"{name}.pep.xml"


def ion(sequence: str, mass: float, charge: int) -> tuple[str, int, int]:
    return sequence.replace("I", "L"), round(mass), charge


def comet_ions(results: Path) -> dict[str, tuple]:
    """By native id, the ions of Comet's target matches at decoys / targets <= 1%, as pyteomics reads them."""
    with pepxml.read(str(results), read_schema=False, use_index=False) as reader:
        hits = [(query["search_hit"][0], query) for query in reader if query.get("search_hit")]
    hits.sort(key=lambda pair: pair[0]["search_score"]["expect"])
    is_decoy = np.array([all(p["protein"].startswith("DECOY_") for p in hit["proteins"]) for hit, _ in hits])
    last = np.flatnonzero(is_decoy.cumsum() <= 0.01 * (~is_decoy).cumsum()).max()
    return {
        query["spectrumNativeID"]: ion(hit["peptide"], hit["calc_neutral_pep_mass"], query["assumed_charge"])
        for (hit, query), decoy in zip(hits[: last + 1], is_decoy, strict=False)
        if not decoy
    }


def ion_of(row: dict) -> tuple[str, int, int]:
    peptide = proforma.parse(row["peptide"])
    return ion(peptide.sequence, peptide.mass, row["charge"])


def table(library: specdb.Library, name: str) -> list[dict]:
    return library._store.query(f"FROM {name}").to_pylist()


def agreement_with_comet(data: Path, folder: Path) -> None:
    runs = [data / "runs" / f"bsa-iontrap-{number}.mzML.gz" for number in (1, 2)]
    first, second = (comet(run, data / "fasta" / "standards-and-sorangium.fasta.gz", folder) for run in runs)
    truth = comet_ions(second)
    # The run is too short to reach 1% with (decoys + 1) / targets.
    with specdb.open(folder / "bsa", create=True) as library:
        counts = library.build(first, runs[0], fdr=0.05)
        held = set(map(ion_of, table(library, "consensus_spectra")))
        print(f"bsa-iontrap-1: {counts['stored']} ions from {counts['stored'] + counts['merged']} spectra")
        wanted = {name: expected for name, expected in truth.items() if expected in held}
        for number, (label, extra, tolerance) in enumerate(
            [("alone", None, "20ppm"), ("among 1,860 other ions", "mouse-human-iontrap.msp.gz", "3Da")]
        ):
            if extra:
                library.import_(data / "libraries" / extra)
            library.decoys()
            library.search(runs[1], out=folder / f"search-{number}", precursor_tol=tolerance)
            rows = parquet.read_table(folder / f"search-{number}" / "psms.parquet").to_pylist()
            top = {row["native_id"]: ion_of(row) for row in rows if not row["is_decoy"]}
            same = sum(top.get(name) == expected for name, expected in wanted.items())
            print(
                f"  {label}, with decoys, precursors within {tolerance}: the same top hit for {same} of the "
                f"{len(wanted)} PSMs whose ion it holds ({same / len(wanted):.1%}); Comet has {len(truth)}"
            )


def cosine(a: dict, b: dict) -> float:
    """On square-root intensities, with peaks paired within 20 ppm."""
    near = abs(np.subtract.outer(a["mz"], b["mz"])) <= 20e-6 * np.array(b["mz"])
    x, y = np.sqrt(a["intensity"]), np.sqrt(b["intensity"])
    return float(x @ (near * y).max(axis=1) / np.linalg.norm(x) / np.linalg.norm(y))


def representatives(data: Path, folder: Path) -> None:
    first, second = (data / "identifications" / f"hela-{number}.psmtsv.gz" for number in (1, 2))
    with specdb.open(folder / "later", create=True) as library:
        library.build(second)
        later = table(library, "replicate_spectra")
    print("Median cosine of hela-2's spectra with hela-1's representative of 3 or more replicates:")
    with specdb.open(folder / "hela", create=True) as library:
        for method in reversed(REPRESENTATIVES):
            library.build(first, representative=method)
            built = {(row["peptide"], row["charge"]): row for row in table(library, "consensus_spectra")}
            if method == REPRESENTATIVES[-1]:
                several = {key for key, row in built.items() if row["replicates"] >= 3}
            found = [cosine(built[key], row) for row in later if (key := (row["peptide"], row["charge"])) in several]
            print(f"  {method:<10} {np.median(found):.3f}  ({len(found)} spectra)")


if __name__ == "__main__":
    logging.getLogger("specdb").setLevel(logging.ERROR)
    data_folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        representatives(data_folder, Path(scratch))
        agreement_with_comet(data_folder, Path(scratch))
