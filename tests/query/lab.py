"""A simulated lab: a proteome, a library that has measured most of it, and a run. Masses come from pyteomics."""

import re
from functools import cache

import numpy as np
from pyteomics import mass

from tests.predict.simulated import ion_mz, simulated_rows

OXYGEN = 15.994915
ROWS = simulated_rows(150, seed=3)  # (sequence, 2, {m/z: intensity})
ROWS = [row for row in ROWS if not row[0].startswith("P")]  # so that trypsin cuts before each
SEQUENCES = [sequence for sequence, _, _ in ROWS]
UNMEASURED = SEQUENCES[-20:]
PROTEINS = {f"sp|P{n}|NAME{n}_SIM": SEQUENCES[n * 10 : n * 10 + 10] for n in range(-(-len(SEQUENCES) // 10))}
PROTEINS["sp|Q1|TWIN_SIM"] = [SEQUENCES[0], "AAK"]

_FIRST, _, _PEAKS = next(row for row in ROWS if "I" in row[0])
TWINS = _FIRST, _FIRST.replace("I", "L")
NOISY = SEQUENCES[5]
MEASURED = {(sequence, 2): dict(peaks) for sequence, _, peaks in ROWS[:-20]}
MEASURED[NOISY, 2][1500.5] = 3 * sum(MEASURED[NOISY, 2].values())
MEASURED[TWINS[1], 2] = _PEAKS
MEASURED |= {(sequence, 3): peaks for sequence, _, peaks in ROWS[:4]}
MEASURED["ADEFGMTK", 2] = {ion_mz("ADEFGMTK", "y", n): 10.0 * n for n in (1, 2, 3)}
MEASURED["ADEFGM[Oxidation]TK", 2] = {ion_mz("ADEFGMTK", "y", n): 10.0 * n for n in (1, 2)}


def bare(peptide):
    return re.sub(r"\[.*?\]", "", peptide)


def precursor(peptide, charge):
    return mass.fast_mass(bare(peptide), charge=charge) + peptide.count("[") * OXYGEN / charge


def minutes(peptide):
    return 5 + sum(map(peptide.count, "FILVY")) * 4 + len(bare(peptide))


@cache
def labelled(peptide, charge):
    """A measured spectrum's b and y ions, by name. Of two ions at one m/z, y counts."""
    sequence, peaks = bare(peptide), MEASURED[peptide, charge]
    names = {round(ion_mz(sequence, s, n), 3): f"{s}{n}" for s in "by" for n in range(1, len(sequence))}
    return {names[round(mz, 3)]: height for mz, height in peaks.items() if round(mz, 3) in names}


def _peak_lines(peaks):
    return "".join(f"{mz:.5f}\t{peaks[mz]:.4f}\n" for mz in sorted(peaks))


def write_msp(path, spectra):
    records = (
        f"Name: {peptide}/{charge}\nComment: RetentionTime={minutes(peptide)}\nNum peaks: {len(peaks)}\n"
        + _peak_lines(peaks)
        for (peptide, charge), peaks in spectra.items()
    )
    path.write_text("\n".join(records), encoding="utf-8")
    return path


def write_fasta(path):
    path.write_text("".join(f">{name} Simulated\n{''.join(cut)}\n" for name, cut in PROTEINS.items()), encoding="utf-8")
    return path


def write_run(path):
    """Scan n is SEQUENCES[n - 1], among noise. Then come 40 scans of noise alone, at the same precursors."""
    random, blocks = np.random.default_rng(1), []
    for scan, (sequence, _, peaks) in enumerate(ROWS + [(s, 2, {}) for s in SEQUENCES[:40]], 1):
        noise = random.uniform(100, 1100, 700 if scan % 20 == 0 else 60)
        seen = {mz * (1 + random.normal(0, 3e-6)): height * random.lognormal(0, 0.3) for mz, height in peaks.items()}
        seen |= dict(zip(noise, random.uniform(1, 20, len(noise)), strict=True))
        head = f"PEPMASS={precursor(sequence, 2) + (scan % 7 == 0) * 1.00335 / 2:.5f}\nSCANS={scan}\n"
        head += f"RTINSECONDS={(2 * minutes(sequence) + 1) * 60}\n" + "CHARGE=2+\n" * (scan % 9 > 0)
        blocks.append(f"BEGIN IONS\nTITLE=scan={scan}\n{head}{_peak_lines(seen)}END IONS\n")
    path.write_text("".join(blocks), encoding="utf-8")
    return path


def rows(library, sql, parameters=None, **attach):
    table = library.sql(sql, parameters, attach=attach).arrow()
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))
