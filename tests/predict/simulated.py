"""Simulated libraries with a rule to find: a bond breaks well before proline and badly after it."""

import numpy as np
import pyarrow as pa
from pyteomics import mass

from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.predict.interface import Measured


def ion_mz(sequence, series, ordinal, charge=1):
    part = sequence[:ordinal] if series[0] in "abc" else sequence[-ordinal:]
    return mass.fast_mass(part, ion_type=series, charge=charge)


def library_of(rows, instrument_class="hcd"):
    """From (peptide, charge, {m/z: intensity})."""
    peptides = [peptide for peptide, _, _ in rows]
    peaks = pa.list_(pa.float32())
    table = pa.table(
        {
            "peptide": pa.array(peptides, pa.string()),
            "sequence": Peptides.parse(peptides).sequences(),
            "charge": pa.array([charge for _, charge, _ in rows], pa.int16()),
            "mz": pa.array([sorted(spectrum) for *_, spectrum in rows], peaks),
            "intensity": pa.array([[spectrum[mz] for mz in sorted(spectrum)] for *_, spectrum in rows], peaks),
            "analyzer": pa.nulls(len(rows), pa.string()),
            "collision_energy": pa.nulls(len(rows), pa.float32()),
            "retention_time": pa.nulls(len(rows), pa.float64()),
            "rt_scale": pa.nulls(len(rows), pa.string()),
        }
    )
    return Measured(table, instrument_class)


def simulated_rows(count, seed=0, lengths=(8, 9), series=("y", "b")):
    random, rows = np.random.default_rng(seed), []
    for _ in range(count):
        length = int(random.choice(lengths))
        sequence = "".join(random.choice(list("ADEFGILPPSTVY"), length - 1)) + random.choice(["K", "R"])
        peaks = {}
        for bond in range(1, length):
            ease = 20 if sequence[bond] == "P" else 0.05 if sequence[bond - 1] == "P" else 1
            peaks[ion_mz(sequence, series[0], length - bond)] = 100 * ease * random.lognormal(0, 0.2)
            if ease >= 1:
                peaks[ion_mz(sequence, series[1], bond)] = 30 * ease * random.lognormal(0, 0.2)
        rows.append((sequence, 2, peaks))
    return rows


def write_msp(path, rows):
    records = (
        f"Name: {sequence}/{charge}\nComment: Mods=0\nNum peaks: {len(peaks)}\n"
        + "".join(f"{mz:.4f}\t{peaks[mz]:.3f}\n" for mz in sorted(peaks))
        for sequence, charge, peaks in rows
    )
    path.write_text("\n".join(records), encoding="utf-8")
    return path


def predict_one(model, peptide, charge):
    """The prediction, and its intensities by ion name."""
    peptides = Peptides.parse([peptide])
    prediction = model.predict(peptides, np.array([charge]))
    names = [ions.label(int(code), int(peptides.lengths[0])) for code in prediction.spectra.ions]
    return prediction, dict(zip(names, prediction.spectra.intensity.tolist(), strict=True))
