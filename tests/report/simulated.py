"""A simulated sample, whose names are HTML and spreadsheet formulas. Its masses come from pyteomics."""

import os
import random

from pyteomics import mass

MARKUP = "</script><img/src=x/onerror=alert(1)>"
PROTEIN = f"=1+1{MARKUP}"
RUN = "=2+2 $x_$ &lt;b&gt;" + ("" if os.name == "nt" else "<img src=x onerror=alert(2)>")

_random = random.Random(0)
PEPTIDES = ["".join(_random.choices("ADEFGHLNQSTVWY", k=8)) + "K" for _ in range(160)]
MEASURED = PEPTIDES[::2]
# Ten peptides a protein, and then a tail that is too short to be one.
PROTEINS = {PROTEIN if not i else f"P{i}": "".join(PEPTIDES[i * 10 : i * 10 + 10]) + "AAAAA" for i in range(16)}


def ladder(peptide):
    """{name: m/z} of the b and y ions."""
    ions = {f"b{n}": mass.fast_mass(peptide[:n], ion_type="b", charge=1) for n in range(2, len(peptide))}
    return ions | {f"y{n}": mass.fast_mass(peptide[-n:], ion_type="y", charge=1) for n in range(1, len(peptide))}


def peak_lines(peptide, noise):
    """y5 is the base peak."""
    draw = random.Random(peptide)
    peaks = [(mz, 1000 if name == "y5" else draw.uniform(100, 600)) for name, mz in ladder(peptide).items()]
    peaks += [(draw.randrange(150, 900) + 0.9, draw.uniform(10, 90)) for _ in range(noise)]
    return [f"{mz:.5f} {intensity:.1f}" for mz, intensity in sorted(peaks)]


def write_library(path, peptides, noise=0):
    lines = []
    for peptide in peptides:
        peaks = peak_lines(peptide, noise)
        comment = f'Comment: Parent={mass.fast_mass(peptide, charge=2):.5f} Note="{MARKUP}"'
        lines += [f"Name: {peptide}/2", comment, f"Num peaks: {len(peaks)}", *peaks, ""]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def write_run(path, precursors):
    """Scan i + 1 is of PEPTIDES[i]."""
    lines = []
    for scan, (peptide, mz) in enumerate(zip(PEPTIDES, precursors, strict=False), 1):
        header = [f"SCANS={scan}", f"PEPMASS={mz:.5f}", "CHARGE=2+", f"RTINSECONDS={scan * 6}"]
        lines += ["BEGIN IONS", *header, *peak_lines(peptide, 20), "END IONS"]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
