"""Seeded, simulated spectra, with masses from pyteomics, and short ways to write and read them."""

import random
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyteomics import mass

from specdb.formats.libraries import read_library
from specdb.formats.libraries.registry import format_for
from specdb.formats.libraries.writer import write_library
from specdb.formats.records import LIBRARY_SPECTRA

SHIFTS = {
    "Acetyl": 42.010565, "TMT6plex": 229.162932, "Carbamidomethyl": 57.021464, "Oxidation": 15.994915,
    "Phospho": 79.966331, "Gln->pyro-Glu": -17.026549, "Label:13C(6)15N(2)": 8.014199, "Amidated": -0.984016,
}  # fmt: skip
ON_RESIDUE = {"C": "Carbamidomethyl", "M": "Oxidation", "S": "Phospho", "K": "Label:13C(6)15N(2)"}
FILES = {
    "msp": "x.msp", "sptxt": "x.sptxt", "blib": "x.blib", "dlib": "x.dlib", "mzspeclib": "x.mzSpecLib.txt",
    "mzspeclib-json": "x.mzSpecLib.json", "mgf": "x.mgf", "ms2": "x.ms2", "ssl": "x.ssl", "xhunter": "x.hlf",
    "parquet": "x.parquet", "diann": "x.tsv", "spectronaut": "x.csv", "openswath": "x.tsv", "fragpipe": "x.tsv",
    "diann-parquet": "x.parquet", "pqp": "x.pqp",
}  # fmt: skip


def spectra(count, seed=0, *, termini=True):
    """Rows of LIBRARY_SPECTRA whose peaks are b and y ions."""
    rng = random.Random(seed)
    return [_spectrum(rng, termini) for _ in range(count)]


def _spectrum(rng, termini):
    sequence = "".join(rng.choices("ACDEFGHKLMNPQSTVWY", k=rng.randint(7, 14))) + "R"
    tags = [ON_RESIDUE.get(letter) if rng.random() < 0.6 else None for letter in sequence]
    start = rng.choice([None, None, "Acetyl", "TMT6plex" if termini else None]) if sequence[0] not in "KQ" else None
    end = rng.choice([None, None, None, "Amidated" if termini else None])
    if sequence[0] == "Q":
        tags[0] = "Gln->pyro-Glu"
    masses = np.array(
        [mass.std_aa_mass[letter] + SHIFTS.get(tag, 0) for letter, tag in zip(sequence, tags, strict=True)]
    )
    masses[0] += SHIFTS.get(start, 0)
    masses[-1] += SHIFTS.get(end, 0)
    water, proton, charge = mass.calculate_mass(formula="H2O"), mass.nist_mass["H+"][0][0], rng.randint(2, 4)
    ions = [(masses[:i].sum() + proton, f"b{i}") for i in range(2, len(sequence))]
    ions += [(masses[-i:].sum() + water + proton, f"y{i}") for i in range(1, len(sequence))]
    mz, labels = zip(*sorted(ions), strict=True)
    precursor = (masses.sum() + water) / charge + proton
    residues = "".join(letter + (f"[{tag}]" if tag else "") for letter, tag in zip(sequence, tags, strict=True))
    is_decoy, scale = rng.random() < 0.2, 10 ** rng.uniform(-7, 12)
    return {
        "peptide": (f"[{start}]-" if start else "") + residues + (f"-[{end}]" if end else ""),
        "sequence": sequence,
        "charge": charge,
        "precursor_mz": precursor,
        "reported_mz": round(precursor + 0.002, 4),
        "instrument_class": "hcd",
        "origin": rng.choice(["measured", "measured", "predicted"]),
        "is_decoy": is_decoy,
        "proteins": ["DECOY_" * is_decoy + f"sp|P{rng.randrange(10**5)}|X{i}" for i in range(rng.randint(1, 2))],
        "retention_time": round(rng.uniform(1, 90), 3),
        "rt_scale": rng.choice(["minutes", "irt", "unknown"]),
        "fragmentation": "HCD",
        "analyzer": rng.choice(["orbitrap", "tof", None]),
        "collision_energy": rng.choice([27.5, 30.0, None]),
        **rng.choice(
            [{"ion_mobility": 0.875, "mobility_unit": "1/K0"}] * 2 + [dict.fromkeys(("ion_mobility", "mobility_unit"))]
        ),
        **dict.fromkeys(("irt", "ccs", "genes", "is_proteotypic")),
        "score": round(rng.uniform(0.1, 9), 3),
        "replicates": rng.randint(1, 9),
        "attributes": [("Organism", "Bos taurus"), ("Grüße µ", "a=b; c"), ("Se", "1^X3:ex=0.05/1")][: rng.randrange(4)],
        "mz": np.float32(mz).tolist(),
        "intensity": np.float32([scale * rng.uniform(0.01, 1) for _ in mz]).tolist(),
        "annotations": list(labels),
    }


def write(rows, folder, format):
    path = Path(folder) / FILES[format]
    batch = pa.RecordBatch.from_pylist(rows, LIBRARY_SPECTRA)
    write_library([batch.slice(0, 2), batch.slice(2)], path, format_for(path, format), force=True)
    return path


def read(path, **options):
    return [row for batch in read_library(path, **options) for row in batch.to_pylist()]


def read_text(folder, text, **options):
    path = Path(folder) / "library.txt"
    path.write_text(text, encoding="utf-8")
    return read(path, **options)
