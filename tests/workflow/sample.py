"""A small simulated experiment, made with pyteomics alone: proteins, a library of a few of their peptides, and runs."""

import random
from dataclasses import dataclass
from pathlib import Path

from pyteomics import mass, parser

SHIFTS = {"C": 57.021464, "m": 15.994915, "y": 79.966331}  # m is oxidised methionine, and y phosphotyrosine
MASSES = mass.std_aa_mass | {letter: mass.std_aa_mass[letter.upper()] + shift for letter, shift in SHIFTS.items()}


def proteins(rng, count):
    return ["".join(rng.choices("AAACDDEEFGGHIKKLLLMNPQRRSSTVVWY", k=300)) for _ in range(count)]


def write_fasta(path, sequences, prefix="P"):
    path.write_text("".join(f">{prefix}{i} protein {i}\n{s}\n" for i, s in enumerate(sequences)), encoding="utf-8")
    return path


def peptides_of(sequences):
    return sorted({p for s in sequences for p in parser.cleave(s, r"[KR](?=[^P])", regex=True) if 8 <= len(p) <= 20})


def mz(peptide, charge=2, ion="M"):
    return mass.fast_mass(peptide, ion_type=ion, charge=charge, aa_mass=MASSES)


def peaks(peptide, rng, kept=1.0):
    ions = [(mz(peptide[i:], 1, "y"), 1000) for i in range(1, len(peptide))]
    ions += [(mz(peptide[:i], 1, "b"), 900 / i) for i in range(2, len(peptide))]
    return sorted((position, height * rng.uniform(0.3, 1)) for position, height in ions if rng.random() < kept)


def write_mgf(path, peptides, rng, *, ppm=0.0, charge="2+"):
    """Scan i + 1 is of peptide i."""
    blocks = []
    for scan, peptide in enumerate(peptides, 1):
        noise = [(rng.uniform(120, 1400), rng.uniform(10, 200)) for _ in range(40)]
        lines = "".join(
            f"{x * (1 + (ppm + rng.gauss(0, 2)) / 1e6):.5f} {h:.1f}\n"
            for x, h in sorted(peaks(peptide, rng, 0.8) + noise)
        )
        head = f"SCANS={scan}\nPEPMASS={mz(peptide) * (1 + (ppm + rng.gauss(0, 2)) / 1e6):.5f}\nRTINSECONDS={scan}\n"
        blocks.append(f"BEGIN IONS\n{head}{f'CHARGE={charge}' if charge else ''}\n{lines}END IONS\n")
    path.write_text("".join(blocks), encoding="utf-8")
    return path


def write_msp(path, peptides, rng):
    blocks = []
    for peptide in peptides:
        mods = [f"{i},C,Carbamidomethyl" for i, letter in enumerate(peptide) if letter == "C"]
        listed = peaks(peptide, rng)
        comment = f"Parent={mz(peptide):.5f} Mods={'/'.join([str(len(mods)), *mods])} Protein=LIB_{peptide}"
        lines = "".join(f"{x:.5f}\t{h:.1f}\n" for x, h in listed)
        blocks.append(f"Name: {peptide}/2\nComment: {comment}\nNum peaks: {len(listed)}\n{lines}\n")
    path.write_text("".join(blocks), encoding="utf-8")
    return path


@dataclass(frozen=True)
class Sample:
    folder: Path
    proteins: list
    fasta: Path
    msp: Path
    runs: list
    truth: dict  # by (run, scan); None where the peptide is not in the FASTA
    measured: set

    @classmethod
    def make(cls, folder):
        rng = random.Random(0)
        sequences = proteins(rng, 60)
        present, absent = rng.sample(peptides_of(sequences), 300), peptides_of(proteins(rng, 20))[:140]
        truth, runs = {}, []
        for name, own, foreign in (("a", present[:130], absent[:70]), ("b", present[130:260], absent[70:])):
            runs.append(write_mgf(folder / f"{name}.mgf", own + foreign, rng))
            truth |= {(name, scan): p for scan, p in enumerate(own + [None] * len(foreign), 1)}
        measured = present[100:160] + present[260:]
        fasta, msp = write_fasta(folder / "proteins.fasta", sequences), write_msp(folder / "lab.msp", measured, rng)
        return cls(folder, sequences, fasta, msp, runs, truth, set(measured))

    def is_right(self, row):
        true = self.truth[row["run"], row["scan"]]
        return bool(true) and row["sequence"].replace("I", "L") == true.replace("I", "L")


def accepted(result, fdr=0.01):
    return [row for row in result.psms.to_pylist() if row["q_value"] <= fdr and not row["is_decoy"]]
