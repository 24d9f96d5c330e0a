"""Small simulated libraries, whose masses come from pyteomics, and a reader of their transition lists."""

import csv
import random
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyteomics import mass

import specdb

# Escher et al. 2012.
STANDARDS = {
    "LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0.0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79, "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62, "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100.0,
}  # fmt: skip
SHARED, UNSTABLE, RAGGED, GOOD = "SLHTLFGDELAK", "TVMENFVAFVDK", "AEFVEVTDLK", ["LVNELTEFAK", "HLVDEPQNLIK"]
PROTEINS = {
    "sp|P00001|ONE_TEST First OS=Homo sapiens GN=ONE": f"{GOOD[0]}{SHARED}{UNSTABLE}{RAGGED}R{GOOD[1]}",
    "sp|P00002|TWO_TEST Second OS=Homo sapiens GN=TWO": f"{SHARED}DAFLGSFLYEYSR",
    "sp|P00003|KIT_TEST Standards OS=Homo sapiens GN=KIT": "".join(STANDARDS),
    "sp|P00004|COPY_TEST Fourth OS=Homo sapiens GN=COPY": SHARED,
}
PLAIN = {"charges": [2], "missed_cleavages": 0, "variable_mods": ["none"], "model": "adhoc"}


def fragment_mz(sequence, series, number, charge=1):
    part = sequence[:number] if series == "b" else sequence[-number:]
    return mass.fast_mass(part, ion_type=series, charge=charge)


def spectrum(sequence, charge=2, **columns):
    """Every b and y ion at 1+, 5 ppm too high; the precursor; and a tall peak of noise. `ions` has their heights."""
    rng = random.Random(sequence)
    ions = {(series, n): rng.uniform(100, 5000) for series in "by" for n in range(1, len(sequence))}
    for n in range(1, len(sequence)):  # no instrument tells these apart
        if abs(fragment_mz(sequence, "b", n) - fragment_mz(sequence, "y", n)) < 0.02:
            del ions["b", n]
    peaks = [(fragment_mz(sequence, *ion) * (1 + 5e-6), height) for ion, height in ions.items()]
    mz, intensity = zip(*sorted([*peaks, (mass.fast_mass(sequence, charge=charge), 9e3), (333.77, 8e3)]), strict=True)
    usual = {"peptide": sequence, "charge": charge, "instrument_class": "hcd", "mz": mz, "intensity": intensity}
    return usual | {"ions": ions} | columns


def standards(start, slope, **columns):
    """The iRT peptides on a straight gradient."""
    return [
        spectrum(sequence, retention_time=round(start + slope * irt, 4), rt_scale="minutes", **columns)
        for sequence, irt in STANDARDS.items()
    ]


def write(path, spectra):
    names = dict.fromkeys(name for each in spectra for name in each if name != "ions")
    pq.write_table(pa.table({name: [each.get(name) for each in spectra] for name in names}), path)
    return path


def write_fasta(folder):
    (folder / "proteins.fasta").write_text("".join(f">{header}\n{text}\n" for header, text in PROTEINS.items()))
    return folder / "proteins.fasta"


def library(folder, *sources, predict=None, decoys=False):
    """A library of these lists of spectra, each a source, and of the proteins' digest by the options `predict`."""
    with specdb.open(folder / "lib", create=True) as made:
        for number, spectra in enumerate(sources):
            made.import_(write(folder / f"source{number}.parquet", spectra))
        if predict:
            made.predict(fasta=write_fasta(folder), **predict)
        if decoys:
            made.decoys()
    return folder / "lib"


def precursors(path):
    """The rows of each precursor of a list in DIA-NN's layout, in the file's order."""
    groups = defaultdict(list)
    with path.open(newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            groups[row["transition_group_id"]].append(row)
    return list(groups.values())


def by_peptide(path):
    groups = precursors(path)
    named = {rows[0]["FullUniModPeptideName"]: rows for rows in groups}
    assert len(named) == len(groups)
    return named


def numbers(rows, column):
    return np.array([float(row[column]) for row in rows])


def ions(rows):
    return [(row["FragmentType"], int(row["FragmentSeriesNumber"])) for row in rows]


def times(path):
    return {peptide: float(rows[0]["Tr_recalibrated"]) for peptide, rows in by_peptide(path).items()}
