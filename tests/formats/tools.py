"""Simulated peptides with masses from pyteomics, written in each tool's spelling and rounding."""

import random
import sqlite3
from contextlib import closing
from typing import NamedTuple

import numpy as np
from pyteomics import mass

from specdb.formats.libraries import read_library
from tests.formats.identifications.samples import read as read_results

PROTON, WATER = 1.00727646677, mass.calculate_mass(formula="H2O")


class Mod(NamedTuple):
    name: str
    accession: int
    formula: str  # in pyteomics's notation
    short: str  # MaxQuant's
    uniprot: str = ""

    @property
    def mass(self):
        return mass.calculate_mass(composition=mass.Composition(formula=self.formula))


MODS = {
    mod.name: mod
    for mod in (
        Mod("Acetyl", 1, "C2H2O", "ac", "N6-acetyllysine"),
        Mod("Amidated", 2, "HNO-1", "am"),
        Mod("Carbamidomethyl", 4, "C2H3NO", "ca"),
        Mod("Carboxymethyl", 6, "C2H2O2", "ca"),
        Mod("Deamidated", 7, "H-1N-1O", "de", "Deamidated asparagine"),
        Mod("Phospho", 21, "HO3P", "ph", "Phosphotyrosine"),
        Mod("Gln->pyro-Glu", 28, "H-3N-1", "gl", "Pyrrolidone carboxylic acid"),
        Mod("Oxidation", 35, "O", "ox", "Methionine sulfoxide"),
        Mod("Dimethyl", 36, "C2H4", "di", "N6,N6-dimethyllysine"),
        Mod("Trimethyl", 37, "C3H6", "tr", "N6,N6,N6-trimethyllysine"),
        Mod("Sulfo", 40, "O3S", "su", "Sulfotyrosine"),
        Mod("Propionyl", 58, "C3H4O", "pr", "N6-propanoyl-L-lysine"),
        Mod("Succinyl", 64, "C4H4O3", "su", "N6-succinyllysine"),
        Mod("GG", 121, "C4H6N2O2", "gl"),
        Mod("Formyl", 122, "CO", "fo", "N6-formyllysine"),
        Mod("Label:13C(6)15N(2)", 259, "C-6C[13]6N-2N[15]2", "la"),
        Mod("Label:13C(6)15N(4)", 267, "C-6C[13]6N-4N[15]4", "la"),
        Mod("iTRAQ8plex", 730, "C7C[13]7H24N3N[15]1O3", "it"),
        Mod("TMT6plex", 737, "C8C[13]4H20NN[15]1O2", "tm"),
        Mod("TMTpro", 2016, "C8C[13]7H25NN[15]2O3", "tm"),
    )
}
# One lab's search has one of each. Most have a rival of the same whole mass, or of the same short name.
CHOICES = {
    "C": ["Carbamidomethyl", "Carboxymethyl"],
    "M": ["Oxidation"],
    "N": ["Deamidated"],
    "Y": ["Phospho", "Sulfo"],
    "K": ["Acetyl", "Trimethyl", "Dimethyl", "Formyl", "Propionyl", "Succinyl", "GG", "TMTpro", "iTRAQ8plex"],
    "R": ["Label:13C(6)15N(4)"],
    "n": ["Acetyl", "TMT6plex", "Propionyl"],
}


class Ion(NamedTuple):
    sequence: str
    mods: dict  # a name by site: 0 is the N-terminus, and the length plus 1 the C-terminus
    charge: int = 2
    shifts: dict = {}  # noqa: RUF012  further masses by site, which have no name

    @property
    def residues(self):
        masses = np.array([mass.std_aa_mass[letter] for letter in self.sequence])
        for site, shift in [*((site, MODS[name].mass) for site, name in self.mods.items()), *self.shifts.items()]:
            masses[min(max(site, 1), len(masses)) - 1] += shift
        return masses

    @property
    def mz(self):
        return (self.residues.sum() + WATER) / self.charge + PROTON

    @property
    def fragments(self):
        b, y = self.residues.cumsum()[1:-1] + PROTON, self.residues[::-1].cumsum()[:-1] + WATER + PROTON
        return np.sort(np.concatenate([b, y]))

    def spelled(self, tag, start="", end=""):
        """`tag` gives the text of a modification on a residue, or on "n" or "c". `start` and `end` hold a terminus."""
        text = "".join(
            letter + (tag(MODS[self.mods[site]], letter) if site in self.mods else "")
            for site, letter in enumerate(self.sequence, 1)
        )
        first, last = self.mods.get(0), self.mods.get(len(self.sequence) + 1)
        before = (start or "{}").format(tag(MODS[first], "n")) if first else ""
        return before + text + ((end or "{}").format(tag(MODS[last], "c")) if last else "")

    @property
    def proforma(self):
        return self.spelled(lambda mod, _: f"[{mod.name}]", "{}-", "-{}")


def ions(seed, count):
    rng = random.Random(seed)
    search = {site: rng.choice(names) for site, names in CHOICES.items()}
    found = []
    for _ in range(count):
        sequence = rng.choice("AGSQ") + "".join(rng.choices("ACDEFGKKLMNPSTVYY", k=rng.randint(6, 13))) + "R"
        mods = {site: search[letter] for site, letter in enumerate(sequence, 1) if letter in search}
        mods = {site: name for site, name in mods.items() if sequence[site - 1] == "C" or rng.random() < 0.5}
        if rng.random() < 0.4:
            mods |= {1: "Gln->pyro-Glu"} if sequence[0] == "Q" else {0: search["n"]}
        found.append(Ion(sequence, mods, rng.randint(2, 3)))
    return found


def _total(mod, place):
    return mod.mass + {"n": 1.007825, "c": 17.00274}.get(place, mass.std_aa_mass.get(place))


def _formula(mod, _):
    atoms = mass.Composition(formula=mod.formula)
    if any("[" in atom for atom in atoms):
        return f"[{mod.name}]"
    return "[" + "".join(f"{'+-'[count < 0]}{atom}{abs(count)}" for atom, count in atoms.items()) + "]"


def _metamorpheus(mod, place):
    name = f"UniProt:{mod.uniprot}" if mod.uniprot and place != "n" else f"Unimod:{mod.name}"
    return f"[{name} on {place.replace('n', 'X')}]"


def _on_residues(ion, decimals):
    """Skyline's: a terminal modification is on its residue."""
    shifts = ion.residues - [mass.std_aa_mass[letter] for letter in ion.sequence]
    tags = (f"[{shift:+.{decimals}f}]" if abs(shift) > 0.1 else "" for shift in shifts)
    return "".join(letter + tag for letter, tag in zip(ion.sequence, tags, strict=True))


SPELLINGS = {
    "ProForma": lambda ion: ion.proforma,
    "Sage": lambda ion: ion.spelled(lambda mod, _: f"[{mod.mass:+.4f}]", "{}-"),
    "Comet": lambda ion: "K." + ion.spelled(lambda mod, _: f"[{mod.mass:.2f}]", "n{}") + ".A",
    "MS-GF+": lambda ion: ion.spelled(lambda mod, _: f"{mod.mass:+.3f}"),
    "TPP": lambda ion: ion.spelled(lambda mod, place: f"[{_total(mod, place):.0f}]", "n{}"),
    "Skyline": lambda ion: _on_residues(ion, 1),
    "Skyline, whole": lambda ion: _on_residues(ion, 0),
    "DIA-NN": lambda ion: ion.spelled(lambda mod, _: f"(UniMod:{mod.accession})"),
    "OpenMS": lambda ion: ion.spelled(lambda mod, _: f"({mod.name})", ".{}"),
    "MaxQuant, short": lambda ion: "_" + ion.spelled(lambda mod, _: f"({mod.short})") + "_",
    "MaxQuant": lambda ion: "_" + ion.spelled(lambda mod, at: f"({mod.name} ({at.replace('n', 'N-term')}))") + "_",
    "Spectronaut, formulas": lambda ion: "_" + ion.spelled(_formula) + "_",
    "MetaMorpheus": lambda ion: ion.spelled(_metamorpheus),
}


class Spectrum(NamedTuple):
    text: str
    charge: int
    mz: float | None
    peaks: np.ndarray


def computed(text, ion):
    return Spectrum(text, ion.charge, ion.mz, ion.fragments)


def measured(text, ion, rng, precursor="orbitrap", fragment_ppm=4.0):
    """With mass errors, isotope errors, missing fragments and noise."""
    mz = {
        "orbitrap": lambda: ion.mz * (1 + rng.normal(1.5, 2) * 1e-6) + (rng.random() < 0.15) * 1.003355 / ion.charge,
        "trap": lambda: ion.mz + rng.normal(0.1, 0.3),
        "average": lambda: ion.mz * (1 + rng.normal(640, 30) * 1e-6),
        "none": lambda: None,
    }[precursor]()
    seen = ion.fragments[rng.random(len(ion.fragments)) < 0.7]
    seen = seen * (1 + rng.normal(0, fragment_ppm, len(seen)) * 1e-6)
    return Spectrum(text, ion.charge, mz, np.sort(np.concatenate([seen, rng.uniform(100, 1500, 30)])))


def msp(folder, spectra):
    path = folder / "made.msp"
    with path.open("w", encoding="utf-8") as file:
        for text, charge, mz, peaks in spectra:
            file.write(f"Name: {text}/{charge}\nComment: {f'Parent={mz:.4f}' if mz else ''}\nNum peaks: {len(peaks)}\n")
            file.writelines(f"{peak:.4f}\t100\n" for peak in peaks)
    return path


def transitions(folder, spectra):
    lines = [
        f"{text}\t{charge}\t{mz:.5f}\t{peak:.5f}\t100\t{row}\n"
        for row, (text, charge, mz, peaks) in enumerate(spectra)
        for peak in peaks
    ]
    path = folder / "made.tsv"
    head = "ModifiedPeptide\tPrecursorCharge\tPrecursorMz\tFragmentMz\tRelativeIntensity\tTransitionGroupId\n"
    path.write_text(head + "".join(lines), encoding="utf-8")
    return path


def msms(folder, spectra):
    """MaxQuant's results, whose m/z is the peptide's."""
    lines = [
        f"r\t{scan}\t{text}\t{charge}\t{mz:.5f}\t{';'.join(f'{p:.5f}' for p in peaks)}\t{';'.join('9' * len(peaks))}\n"
        for scan, (text, charge, mz, peaks) in enumerate(spectra, 1)
    ]
    path = folder / "msms.txt"
    head = "Raw file\tScan number\tModified sequence\tCharge\tm/z\tMasses\tIntensities\n"
    path.write_text(head + "".join(lines), encoding="utf-8")
    return path


def psmtsv(folder, spectra):
    """Results with a measured precursor, and no peaks."""
    lines = [f"r\t{scan}\t{text}\t{charge}\t{mz:.5f}\n" for scan, (text, charge, mz, _) in enumerate(spectra, 1)]
    path = folder / "made.psmtsv"
    head = "File Name\tScan Number\tFull Sequence\tPrecursor Charge\tPrecursor MZ\n"
    path.write_text(head + "".join(lines), encoding="utf-8")
    return path


def blib(folder, spectrum, table):
    """One spectrum, with a table of (position, mass) beside its modified sequence."""
    path, peaks = folder / "made.blib", spectrum.peaks
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            CREATE TABLE RefSpectra (id, peptideSeq, peptideModSeq, precursorCharge, precursorMZ, numPeaks);
            CREATE TABLE RefSpectraPeaks (RefSpectraID, peakMZ, peakIntensity);
            CREATE TABLE Modifications (id, RefSpectraID, position, mass)""")
        bare = "".join(filter(str.isalpha, spectrum.text))
        database.execute("INSERT INTO RefSpectra VALUES (1, ?, ?, ?, ?, ?)", (bare, *spectrum[:3], len(peaks)))
        blobs = peaks.astype("<f8").tobytes(), np.ones(len(peaks), "<f4").tobytes()
        database.execute("INSERT INTO RefSpectraPeaks VALUES (1, ?, ?)", blobs)
        database.executemany("INSERT INTO Modifications VALUES (NULL, 1, ?, ?)", table)
    return path


def peptides_in(path, mods=None):
    """Of a library or of results. A match that cannot be stored is left out, as such a spectrum is."""
    if path.name in ("msms.txt", "made.psmtsv"):
        rows, rejects = read_results(path, mods)
        assert not rejects
        return [row["peptide"] for row in rows if not row["flaw"]]
    return [text for batch in read_library(path, mods=mods) for text in batch["peptide"].to_pylist()]
