"""The measured retention times and cross sections, each on one scale, and the sequences that are kept for tests."""

import csv
import gzip
import io
import re
import statistics
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from specdb.alignment.anchors import IRT_STANDARDS
from specdb.formats.libraries import read_library

_DEEP_PHOSPHO = {
    "@": "",
    "*": "[Acetyl]-",
    "1": "M[Oxidation]",
    "2": "S[Phospho]",
    "3": "T[Phospho]",
    "4": "Y[Phospho]",
}
_RENAMED = {"Citrullination": "Deamidated", "Hydroxyproline": "Oxidation"}

Values = dict[str, float]  # by peptide, or by ion


def rows(path: Path) -> Iterator[dict[str, str]]:
    with gzip.open(path, "rt", encoding="utf-8") as file:
        yield from csv.DictReader(file, delimiter="," if ".csv" in path.name else "\t")


def sequence_of(peptide: str) -> str:
    return re.sub(r"\[.*?\]|[^A-Z]", "", peptide)


def folded(peptide: str) -> str:
    return sequence_of(peptide).replace("I", "L")


def is_test(peptide: str) -> bool:
    """The tenth of all sequences that every benchmark of prediction tests on."""
    return zlib.crc32(sequence_of(peptide).encode()) % 10 == 0


def benchmarked(data: Path) -> set[str]:
    """The folded sequences of the standards, and of every file that benchmarks/coordinates.py takes times from."""
    found = list(IRT_STANDARDS)
    for batch in read_library(data / "libraries/hela-hcd.msp.gz"):
        found += batch["sequence"].to_pylist()
    for name in ("hela-1.psmtsv.gz", "hela-2.psmtsv.gz", "mouse-iontrap.msms.txt.gz"):
        for row in rows(data / "identifications" / name):
            found += (row.get("Base Sequence") or row["Sequence"]).split("|")
    with gzip.open(data / "runs/qe-annotated.mgf.gz", "rt", encoding="utf-8") as file:
        found += [line[4:] for line in file if line.startswith("SEQ=")]
    return set(map(folded, found))


def for_training(tables: list[Values], barred: set[str]) -> list[Values]:
    """Without the test sequences and the barred ones, in any modified form, or with I for L."""
    barred = barred | {folded(peptide) for table in tables for peptide in table if is_test(peptide)}
    return [{peptide: value for peptide, value in table.items() if folded(peptide) not in barred} for table in tables]


def retention_times(data: Path) -> dict[str, Values]:
    """Each table in iRT. The standards were in the first, which ties it to their scale; the others follow it."""
    folder = data / "training"
    dia = _medians((row["seq"], row["tr"]) for row in rows(folder / "times-dia.csv.gz"))
    slope, intercept = np.polyfit([dia[peptide] for peptide in IRT_STANDARDS], list(IRT_STANDARDS.values()), 1)
    dia = {peptide: slope * time + intercept for peptide, time in dia.items()}
    pan_human = ((_pdeep(row["peptide"], row["modinfo"]), row["RT"]) for row in rows(folder / "times-pan-human.tsv.gz"))
    spelling = str.maketrans(_DEEP_PHOSPHO)
    phospho = ((row["IntPep"].translate(spelling), row["iRT"]) for row in rows(folder / "times-phospho.tsv.gz"))
    synthetic = (
        (row["Modified Sequence"].strip("_").replace("(ox)", "[Oxidation]"), row["Retention time"])
        for name in ("mixed", "oxidation")
        for row in rows(folder / f"times-proteometools-{name}.csv.gz")
    )
    others = {"pan-human": pan_human, "phospho": phospho, "proteometools": synthetic}
    return {"dia": dia} | {name: _aligned(_medians(pairs), dia) for name, pairs in others.items()}


def _pdeep(sequence: str, modifications: str) -> str:
    oxidised = {int(place) for place in re.findall(r"(\d+),Oxidation", modifications)}
    return "".join(letter + "[Oxidation]" * (place in oxidised) for place, letter in enumerate(sequence, 1))


def _medians(pairs: Iterable[tuple[str, str]]) -> Values:
    """Every cysteine of these tables is carbamidomethylated, which none of them is made to say."""
    times = defaultdict(list)
    for peptide, time in pairs:
        times[peptide.replace("C", "C[Carbamidomethyl]")].append(float(time))
    return {peptide: statistics.median(each) for peptide, each in times.items()}


def _aligned(times: Values, reference: Values) -> Values:
    """Through the quantiles of the peptides that both have, and straight on past them."""
    shared = np.array([(time, reference[peptide]) for peptide, time in times.items() if peptide in reference])
    own, theirs = np.quantile(shared, np.linspace(0.005, 0.995, 25), axis=0).T
    values = np.array(list(times.values()))
    beyond = (values - np.clip(values, own[0], own[-1])) * np.ptp(theirs) / np.ptp(own)
    return dict(zip(times, (np.interp(values, own, theirs) + beyond).tolist(), strict=True))


def cross_sections(wheel: Path) -> list[Values]:
    """IM2Deep's reference table; then the modified ions that only its second table has, on the first one's scale."""
    first, second = (_wheel_table(wheel, name) for name in ("reference_ccs", "multi_reference_ccs"))
    ratios = defaultdict(list)
    for ion in first.keys() & second.keys():
        ratios[ion[-1]].append(first[ion] / second[ion])
    scales = {charge: statistics.median(each) for charge, each in ratios.items()}
    rare = re.compile(r"\[(?!Carbamidomethyl|Oxidation)")
    return [first, {ion: ccs * scales[ion[-1]] for ion, ccs in second.items() if rare.search(ion) and ion not in first}]


def _wheel_table(wheel: Path, name: str) -> Values:
    with zipfile.ZipFile(wheel) as archive:
        text = gzip.decompress(archive.read(f"im2deep/reference_data/{name}.csv.gz")).decode()
    for theirs, ours in _RENAMED.items():
        text = text.replace(f"[{theirs}]", f"[{ours}]")
    return {row["peptidoform"]: float(row["CCS"]) for row in csv.DictReader(io.StringIO(text))}
