"""Searches with a FASTA and no flag: the real runs, spoiled copies of them, and simulated samples of other kinds.

    python benchmarks/automatic_settings.py [--data ../shared/data] [--only real spoiled ...] [--match TEXT]

Counts are of target PSMs at (decoys + 1) / targets <= 5%. Times are CPU seconds, in this process.
"""

import argparse
import logging
import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from simulated_runs import Run

import specdb
from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.chem.preparations import ALKYLATIONS, ENZYMES
from specdb.chem.rules import Digestion
from specdb.decoys.reposition import reposition
from specdb.formats.runs import read_run
from specdb.spectra.peaks import Spectra
from specdb.workflow.proteome import Precursors, Proteome, read_proteins

FDR = 0.05
STANDARDS, ECOLI = "standards-and-sorangium", "ecoli-with-decoys"
# The FASTA, and what Comet 2019.01.5 identifies when it is given the right modifications and tolerances.
REAL = {
    "hek293-hcd-a.mzML": ("human", 211),
    "hek293-hcd-b.mzML": ("human", 155),
    "a549-hcd.mzML": ("human", 84),
    "hela-hcd-lowinput.mzML": ("human", 128),
    "qe-annotated.mgf.gz": ("human", 1051),
    "tmt6-hcd.mgf.gz": ("human", 228),
    "standards-tof.mgf.gz": (STANDARDS, 78),
    "bsa-iontrap-1.mzML.gz": (STANDARDS, 34),
    "bsa-iontrap-2.mzML.gz": (STANDARDS, 41),
    "bsa-iontrap-3.mzML.gz": (STANDARDS, 48),
    "ecoli-iontrap.mzML": (ECOLI, 81),
    "yeast-iontrap.ms2": ("yeast", 72),
    "ups1-iontrap.mgf.gz": ("yeast-ups", 606),
    "yeast-etd.mzML.gz": ("yeast", 42),
}
FOREIGN = {
    "qe-annotated.mgf.gz": ECOLI,
    "tmt6-hcd.mgf.gz": ECOLI,
    "standards-tof.mgf.gz": "yeast",
    "ecoli-iontrap.mzML": "human",
}


@dataclass(frozen=True)
class Errors:
    """What is added to each m/z: an offset, and a normal error of this spread. All in ppm."""

    precursor_offset: float = 0
    precursor_spread: float = 0
    fragment_offset: float = 0
    fragment_spread: float = 0

    def added_to(self, run: Run) -> Run:
        rng, old = np.random.default_rng(0), run.spectra
        precursors = run.precursor_mz * (1 + rng.normal(self.precursor_offset, self.precursor_spread, len(old)) / 1e6)
        mz = old.mz * (1 + rng.normal(self.fragment_offset, self.fragment_spread, len(old.mz)) / 1e6)
        order = np.lexsort((mz, ragged.row_of_value(old.offsets)))
        return replace(run, precursor_mz=precursors, spectra=Spectra(mz[order], old.intensity[order], old.offsets))

    def __str__(self) -> str:
        pairs = (self.precursor_offset, self.precursor_spread), (self.fragment_offset, self.fragment_spread)
        return " / ".join(f"{offset:+g}" + f"±{spread:g}" * bool(spread) for offset, spread in pairs)


TOF, TRAP = Errors(-45, 12, -45, 20), Errors(100, 400, 0, 200)
SPOILED = {
    "hek293-hcd-a.mzML": [
        Errors(), Errors(60), Errors(-190), Errors(600), Errors(35, 0, 35), Errors(-120, 0, -120), Errors(300, 0, 300),
        TOF, Errors(0, 0, 0, 200), Errors(0, 400), TRAP,
    ],
    "tmt6-hcd.mgf.gz": [Errors(), Errors(50, 0, 50), TOF],
    "standards-tof.mgf.gz": [Errors(), Errors(100, 0, 100), Errors(-60, 0, -60)],
    "ecoli-iontrap.mzML": [Errors(), Errors(45), Errors(-150), Errors(0, 0, 400)],
    "bsa-iontrap-1.mzML.gz": [Errors(), Errors(-70), Errors(250)],
    "yeast-etd.mzML.gz": [Errors(), Errors(80)],
}  # fmt: skip


def rules(enzyme: str = "trypsin", cysteine: str = "Carbamidomethyl", *others: str) -> Digestion:
    """A modification with no site is on lysine and the N-terminus."""
    sited = [rule for name in others for rule in ([name] if "@" in name else [f"{name}@K", f"{name}@N-term"])]
    return Digestion(enzyme=enzyme, fixed_mods=[*[f"{cysteine}@C"] * bool(cysteine), *sited])


CAM, EXACT = "Carbamidomethyl", Errors()
SIMULATED = [
    *((rules(name), EXACT) for name in ENZYMES),
    *((rules("trypsin", name), EXACT) for name in ALKYLATIONS[1:]),
    *((rules("trypsin", CAM, name), EXACT) for name in ("TMT6plex", "TMTpro", "iTRAQ4plex", "iTRAQ8plex", "Dimethyl")),
    (rules("trypsin", CAM, "Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R"), EXACT),
    (rules("trypsin", "Methylthio", "iTRAQ4plex"), TOF),
    (rules("lys-c", CAM, "TMTpro"), EXACT),
    (rules("glu-c", "Propionamide", "TMT6plex"), Errors(40, 0, 40)),
    (rules("chymotrypsin", ""), Errors(90, 0, 90)),
    (rules("trypsin", "Carboxymethyl"), TRAP),
    (rules("asp-n"), TRAP),
]  # fmt: skip
RELABELLED = {
    "hek293-hcd-a.mzML": [rules("trypsin", ""), rules("trypsin", CAM, "Dimethyl")],
    "ups1-iontrap.mgf.gz": [rules("trypsin", "Nethylmaleimide"), rules("trypsin", "Methylthio", "iTRAQ4plex")],
    "bsa-iontrap-1.mzML.gz": [rules("trypsin", "Propionamide"), rules("trypsin", CAM, "TMTpro")],
    "ecoli-iontrap.mzML": [rules("trypsin", "Carboxymethyl"), rules("trypsin", CAM, "TMT6plex")],
}
REPORTERS = {
    "TMT": [126.1277, 127.1311, 128.1344, 129.1378, 130.1411, 131.1382],
    "iTRAQ": [114.1112, 115.1083, 116.1116, 117.1150],
}


@dataclass(frozen=True)
class Bench:
    data: Path
    folder: Path
    match: str

    def real(self) -> Iterator[list[Any]]:
        yield ["Real runs", "Comet", "specdb", "seconds", "settings"]
        for name, (fasta, comet) in REAL.items():
            if self.match in name:
                yield [name, comet, *self._search(self.data / "runs" / name, fasta)]

    def spoiled(self) -> Iterator[list[Any]]:
        yield ["As MGF, with ppm added to precursors / fragments", "", "specdb", "seconds", "settings"]
        for name, spoilings in SPOILED.items():
            for errors in spoilings:
                if self.match in (label := f"{name.split('.')[0]} {errors}"):
                    path = self._written(errors.added_to(read(self.data / "runs" / name)))
                    yield [label, "", *self._search(path, REAL[name][0])]

    def relabelled(self) -> Iterator[list[Any]]:
        yield ["Real spectra whose ions are moved to other modifications", "flags", "no flag", "seconds", "settings"]
        for name, digestions in RELABELLED.items():
            run, fasta = read(self.data / "runs" / name), REAL[name][0]
            labels = {f"{name.split('.')[0]} {prepared(each.enzyme, each.fixed_mods)}": each for each in digestions}
            wanted = {label: digestion for label, digestion in labels.items() if self.match in label}
            found = specdb.run(self._written(run), fasta=self.data / f"fasta/{fasta}.fasta.gz") if wanted else None
            for label, digestion in wanted.items():
                moved = self._written(relabel(run, found, digestion))
                yield [
                    label,
                    self._search(moved, fasta, fixed_mods=digestion.fixed_mods)[0],
                    *self._search(moved, fasta),
                ]

    def simulated(self) -> Iterator[list[Any]]:
        yield ["Simulated E. coli runs of 600 spectra", "flags", "no flag", "seconds", "settings"]
        proteins = read_proteins(self.data / f"fasta/{ECOLI}.fasta.gz")["sequence"]
        for digestion, errors in SIMULATED:
            if self.match in (
                label := prepared(digestion.enzyme, digestion.fixed_mods) + f" {errors}" * (errors != EXACT)
            ):
                path = self._written(errors.added_to(simulate(proteins, digestion, 600)))
                told = self._search(path, ECOLI, enzyme=digestion.enzyme, fixed_mods=digestion.fixed_mods)
                yield [label, told[0], *self._search(path, ECOLI)]

    def foreign(self) -> Iterator[list[Any]]:
        yield ["Real runs against another organism", "", "specdb", "seconds", "settings"]
        for name, fasta in FOREIGN.items():
            if self.match in name:
                yield [f"{name}, {fasta}", "", *self._search(self.data / "runs" / name, fasta)]

    def _written(self, run: Run) -> Path:
        run.write_mgf(path := self.folder / "run.mgf")
        return path

    def _search(self, run: Path, fasta: str, **flags: Any) -> list[Any]:
        start = time.process_time()
        result = specdb.run(run, fasta=self.data / f"fasta/{fasta}.fasta.gz", fdr=FDR, **flags)
        seconds, group = time.process_time() - start, result.settings["groups"][0]
        windows = (
            group[f"{ions}_tol"] + f" at {group[f'{ions}_offset_ppm']:+}" * bool(group[f"{ions}_offset_ppm"])
            for ions in ("precursor", "fragment")
        )
        found = f"{group['instrument_class']}, {' / '.join(windows)}, {prepared(group['enzyme'], group['fixed_mods'])}"
        return [result.summary["accepted"][0]["psms"], f"{seconds:.1f}", found]


def prepared(enzyme: str, fixed_mods: list[str]) -> str:
    return " ".join([enzyme, *dict.fromkeys(rule.split("@")[0] for rule in fixed_mods)])


def read(path: Path) -> Run:
    table = pa.Table.from_batches(list(read_run(path)))
    charges = np.array([own[0] if len(own) == 1 else 0 for own in table["charges"].to_pylist()])
    return Run(
        table["precursor_mz"].to_numpy(), charges, table["retention_time"].fill_null(0).to_numpy(), Spectra.of(table)
    )


def relabel(run: Run, found: specdb.SearchResult, digestion: Digestion) -> Run:
    """The identified spectra move, with no reporter ions. The others stay as they are."""
    psms = found.psms.filter((pc.field("q_value") <= FDR) & ~pc.field("is_decoy"))
    tags = {site: f"[{name}]" for name, site in (rule.split("@") for rule in digestion.fixed_mods)}
    texts = [
        f"{tags.get('N-term', '')}-".lstrip("-") + re.sub("[CK]", lambda m: m[0] + tags.get(m[0], ""), text)
        for text in pc.replace_substring(psms["peptide"], f"[{CAM}]", "").to_pylist()
    ]
    rows, old = psms["spectrum_index"].to_numpy(), Precursors.of(psms)
    new, own = Precursors(Peptides.parse(pa.array(texts)), old.charges), run.spectra.take(rows)
    precursors, mz, intensity = run.precursor_mz.copy(), run.spectra.mz.copy(), run.spectra.intensity.copy()
    peaks, instrument_class = ragged.gather(run.spectra.offsets, rows)[0], found.settings["instrument_class"]
    mz[peaks], intensity[peaks] = reposition(
        old.peptides, new.peptides, old.charges, own.mz, own.intensity, own.offsets, instrument_class
    )
    precursors[rows] += new.mz - old.mz
    return replace(run, precursor_mz=precursors, spectra=Spectra(mz, intensity, run.spectra.offsets))


def simulate(proteins: pa.ChunkedArray, digestion: Digestion, count: int) -> Run:
    rng = np.random.default_rng(0)
    forms = Proteome(proteins, replace(digestion, missed_cleavages=1, max_length=25)).forms
    peptides = forms.take(rng.choice(len(forms), count, replace=False))
    ions = Precursors(peptides, 2 + (peptides.lengths + rng.normal(0, 3, count) > 17).astype(np.int64))
    run = Run.of(ions, ions, rng)
    reporters = [mz for kit, channels in REPORTERS.items() if kit in "".join(digestion.fixed_mods) for mz in channels]
    old, places = run.spectra, np.repeat(run.spectra.offsets[:-1], len(reporters))
    mz, intensity = np.insert(old.mz, places, reporters * count), np.insert(old.intensity, places, 20_000)
    return replace(run, spectra=Spectra(mz, intensity, old.offsets + len(reporters) * np.arange(count + 1)))


def main() -> None:
    parts = ["real", "spoiled", "relabelled", "simulated", "foreign"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default="../shared/data")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--match", default="", metavar="TEXT", help="only the rows whose name holds this")
    arguments = parser.parse_args()
    logging.getLogger("specdb").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data, Path(scratch), arguments.match)
        for part in arguments.only:
            for row in getattr(bench, part)():
                print("{:<54}{:>7}{:>9}{:>9}  {}".format(*row), flush=True)
            print()


if __name__ == "__main__":
    main()
