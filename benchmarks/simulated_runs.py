"""Seeded, simulated HCD spectra with known peptides. The model is a few textbook rules and noise, not one of ours."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem import ions as ion_kinds
from specdb.chem.keys import text_keys
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.chem.predicted import IonSpectra
from specdb.chem.rules import Digestion
from specdb.spectra.peaks import Spectra
from specdb.workflow.proteome import Precursors, Proteome, read_proteins

KINDS = ion_kinds.kinds("y", "b", "y^2", "y-H2O", "b-H2O")
# Kyte and Doolittle's hydropathy stands in for retention.
HYDROPATHY = {
    "I": 4.5, "V": 4.2, "L": 3.8, "F": 2.8, "C": 2.5, "M": 1.9, "A": 1.8, "G": -0.4, "T": -0.7, "S": -0.8, "W": -0.9,
    "Y": -1.3, "P": -1.6, "H": -3.2, "E": -3.5, "Q": -3.5, "D": -3.5, "N": -3.5, "K": -3.9, "R": -4.5,
}  # fmt: skip


def draw_ions(fasta: Path, count: int, rng: np.random.Generator) -> Precursors:
    """Distinct tryptic ions of 7 to 25 residues at charge 2 or 3."""
    forms = Proteome(read_proteins(fasta)["sequence"], Digestion(missed_cleavages=1, max_length=25)).forms
    peptides = forms.take(rng.choice(len(forms), count, replace=False))
    return Precursors(peptides, 2 + (peptides.lengths + rng.normal(0, 3, count) > 17).astype(np.int64))


def fragments(ions: Precursors, rng: np.random.Generator) -> Spectra:
    made = fragment_ions(ions, rng)
    return Spectra(made.mz, made.intensity, made.offsets)


def fragment_ions(ions: Precursors, rng: np.random.Generator) -> IonSpectra:
    """Clean spectra. The pattern of a peptide is fixed by its residues; `rng` only varies it, as a replicate does."""
    peptides = ions.peptides
    row = ragged.row_of_value(peptides.offsets)
    bond, length = np.arange(len(row)) - peptides.offsets[row] + 1, peptides.lengths[row]
    before, after = peptides.residues, np.roll(peptides.residues, -1)
    pairs = np.random.default_rng(7).lognormal(0, 0.5, (256, 256))[before, after]
    ease = pairs * np.where(after == ord("P"), 5, 1) * np.where(before == ord("P"), 0.2, 1) * (bond < length)
    y = ease * (0.15 + np.exp(-(((length - bond - 7) / 6) ** 2)))
    b = ease * 0.8 * np.exp(-(bond - 2) / 2.5) * (bond > 1)
    doubled = y * 0.5 * (ions.charges[row] > 2) * (length - bond > 5)
    grid = np.column_stack([y, b, doubled, 0.06 * y, 0.1 * b]) * rng.lognormal(0, 0.4, (len(row), len(KINDS)))
    return IonSpectra.from_grid(peptides, ions.charges, KINDS, np.sqrt(grid), floor=30)


def minutes(ions: Precursors, rng: np.random.Generator) -> np.ndarray:
    scale = np.array([HYDROPATHY.get(chr(code), 0) + 2.5 for code in range(256)])
    total = np.add.reduceat(scale[ions.peptides.residues], ions.peptides.offsets[:-1])
    return 60 + 55 * np.tanh((total - 28) / 35) + rng.normal(0, 1, len(ions))


@dataclass(frozen=True)
class Run:
    precursor_mz: np.ndarray
    charges: np.ndarray
    minutes: np.ndarray
    spectra: Spectra

    @classmethod
    def of(cls, ions: Precursors, others: Precursors, rng: np.random.Generator) -> "Run":
        """Spectra from plain to hopeless: peaks drop out below the noise, and some of `others` are co-isolated."""
        count, signal = len(ions), fragments(ions, rng)
        stray = fragments(others.take(rng.integers(len(others), size=count)), rng)
        rows, stray_rows = ragged.row_of_value(signal.offsets), ragged.row_of_value(stray.offsets)
        noise_rows = np.repeat(np.arange(count), rng.integers(30, 120, count))
        heights = [
            signal.intensity * rng.lognormal(2.3, 1.3, count)[rows],
            stray.intensity * rng.lognormal(1.0, 1.0, count)[stray_rows],
            1 + rng.exponential(0.7, len(noise_rows)),
        ]
        nominal = np.floor(110 + rng.gamma(2, 220, len(noise_rows))).clip(110, 1900)
        mz = np.concatenate([signal.mz, stray.mz, nominal * 1.0005 + rng.normal(0.01, 0.04, len(nominal))])
        mz *= 1 + rng.normal(2, 4, len(mz)) * 1e-6
        row, height = np.concatenate([rows, stray_rows, noise_rows]), np.concatenate(heights)
        seen = np.flatnonzero((height >= 1) & (mz > 110) & (mz < 2000))
        seen = seen[np.argsort(row[seen] * 1e4 + mz[seen])]
        spectra = Spectra(mz[seen], 1000 * height[seen], np.searchsorted(row[seen], np.arange(count + 1)))
        precursors = ions.mz + (rng.random(count) < 0.08) * ISOTOPE_SPACING / ions.charges
        return cls(precursors * (1 + rng.normal(1, 2.5, count) * 1e-6), ions.charges, minutes(ions, rng), spectra)

    def take(self, rows: np.ndarray) -> "Run":
        return Run(self.precursor_mz[rows], self.charges[rows], self.minutes[rows], self.spectra.take(rows))

    def write_mgf(self, path: Path, scans: np.ndarray | None = None) -> None:
        """Without `scans`, scan i + 1 is spectrum i. A charge of 0 is unknown."""
        scans = np.arange(len(self.charges)) + 1 if scans is None else scans
        columns = (column.tolist() for column in (scans, self.charges, self.minutes, self.precursor_mz))
        with path.open("w", encoding="utf-8") as file:
            for scan, charge, time, mz, peaks in zip(*columns, _peak_lines(self.spectra, " "), strict=True):
                charge_line = f"CHARGE={charge}+\n" if charge else ""
                file.write(
                    f"BEGIN IONS\nTITLE={path.stem}.{scan}.{scan}.{charge}\nSCANS={scan}\n"
                    f"RTINSECONDS={time * 60:.1f}\nPEPMASS={mz:.5f}\n{charge_line}{peaks}\nEND IONS\n"
                )


def library_rows(ions: Precursors, rng: np.random.Generator) -> pa.Table:
    """Simulated "measured" spectra, as the Parquet that `specdb import` reads."""
    mz, intensity = fragments(ions, rng).columns()
    columns = {
        "peptide": ions.proforma,
        "charge": ions.charges,
        "precursor_mz": ions.mz,
        "mz": mz,
        "intensity": intensity,
    }
    constants = {"instrument_class": "hcd", "rt_scale": "minutes"}
    table = pa.table(columns | {name: pa.repeat(value, len(ions)) for name, value in constants.items()})
    distinct = np.unique(text_keys(ions.proforma, ions.charges), return_index=True)[1]
    return table.append_column("retention_time", pa.array(minutes(ions, rng))).take(distinct)


def _peak_lines(spectra: Spectra, separator: str) -> list[str]:
    mz, intensity = (
        pa.array(np.round(x.astype(float), d)).cast(pa.string()) for x, d in ((spectra.mz, 4), (spectra.intensity, 1))
    )
    return pc.binary_join(
        ragged.lists(pc.binary_join_element_wise(mz, intensity, separator), spectra.offsets), "\n"
    ).to_pylist()
