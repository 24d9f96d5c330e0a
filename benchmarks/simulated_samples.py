"""A seeded, simulated digest as it leaves the column: which ions it holds, when, how much, and how they fragment."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from simulated_runs import fragment_ions, library_rows

from specdb.chem.keys import sequence_keys
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.rules import Digestion
from specdb.workflow.proteome import Precursors, Proteome, read_proteins

# Ions a second and m/z unit. A 2 Th window then mostly holds one to four, and a 25 Th window about fifteen.
CROWDING = 0.035
PEAK_SECONDS = 3.0  # the standard deviation of an elution peak, whose width at half height is then 7 s
_DIGESTION = Digestion(missed_cleavages=1, max_length=25)
_RESIDUES = np.frombuffer(b"AAACDDEEEFGGHIKKLLLMNPPQRRSSSTTVVWY", np.uint8)
# How much a residue holds a peptide back on a reversed phase, in round numbers.
_RETENTION = {
    "W": 11,
    "F": 10,
    "L": 9,
    "I": 8,
    "M": 6,
    "V": 5,
    "Y": 4,
    "P": 2,
    "A": 1,
    "E": 1,
    "K": -2,
    "H": -2,
    "R": -1,
}
_UNSEARCHED = {"N": "Deamidated", "Q": "Deamidated", "S": "Phospho", "T": "Phospho", "E": "Methyl", "P": "Oxidation"}


@dataclass(frozen=True, eq=False)
class Sample:
    """An ion's `kind` is "present" if the searched `proteins` hold it. If not, it is "foreign", of another protein; a
    "homologue", one residue away from its `parent`; or "modified", its `parent` with a modification not searched for.
    """

    proteins: pa.Table  # accession, sequence, and is_present
    ions: Precursors
    kind: np.ndarray
    parent: pa.Array
    abundance: np.ndarray  # of the strongest fragment at the apex, in units of the detection limit
    apex: np.ndarray  # seconds
    width: np.ndarray
    fragments: IonSpectra
    mz_range: tuple[float, float]
    seconds: float

    @classmethod
    def draw(
        cls,
        count: int,
        rng: np.random.Generator,
        fasta: Path | None = None,
        *,
        proteins: int | None = None,
        mz_range: tuple[float, float] = (500, 650),
        absent: float = 0.3,
        related: float = 0.1,
    ) -> "Sample":
        """About `count` ions, on a gradient that is as long as they need.

        `proteins` of `fasta` are searched, or as many random ones; a third of them are in the sample. The share
        `absent` of the ions is not in them, and the share `related` of those are homologues and modified forms.
        """
        wanted = proteins or max(30, int(count * 80 / (mz_range[1] - mz_range[0])))
        searched, others = _proteomes(fasta, wanted, rng)
        known = Proteome(searched["sequence"], Digestion()).keys
        in_sample = _ions_of(searched.filter(searched["is_present"])["sequence"], mz_range, rng)
        relatives = round(count * absent * related)
        present = _first(in_sample, count - round(count * absent))
        foreign = _first(_unknown(_ions_of(others, mz_range, rng), known), round(count * absent) - relatives)
        # A variant may stand in for its parent or beside it. A modified form has its parent beside it.
        varied = in_sample.take(rng.choice(min(len(in_sample), 2 * len(present)), relatives // 2, replace=False))
        modifiable = present.take(pc.match_substring_regex(present.proforma, "^[A-Z]*[NQSTEP]").to_numpy(False))
        modifiable = _first(modifiable, relatives - len(varied))
        changed = [_substituted(text, rng) for text in varied.proforma.to_pylist()]
        changed += [_modified(text, rng) for text in modifiable.proforma.to_pylist()]

        texts = pa.concat_arrays([present.proforma, foreign.proforma, pa.array(changed, pa.string())])
        groups = {"present": present, "foreign": foreign, "homologue": varied, "modified": modifiable}
        ions = Precursors(Peptides.parse(texts), np.concatenate([group.charges for group in groups.values()]))
        kind = np.repeat(list(groups), [len(group) for group in groups.values()])
        orphans = pa.nulls(len(present) + len(foreign), pa.string())
        parent = pa.concat_arrays([orphans, varied.proforma, modifiable.proforma])
        kept = np.flatnonzero((kind != "homologue") | ~np.isin(sequence_keys(ions.peptides.sequences()), known))
        ions, kind, parent = ions.take(kept), kind[kept], parent.take(kept)

        seconds = max(count / CROWDING / (mz_range[1] - mz_range[0]), 10 * PEAK_SECONDS)
        abundance = rng.lognormal(3.0, 1.5, len(ions)) * np.where(kind == "modified", 0.3, 1)
        width = PEAK_SECONDS * rng.lognormal(0, 0.15, len(ions))
        apex = _apexes(ions, seconds, rng)
        return cls(searched, ions, kind, parent, abundance, apex, width, fragment_ions(ions, rng), mz_range, seconds)

    def again(self, rng: np.random.Generator) -> "Sample":
        """Another injection: the gradient drifts a little, and amounts vary."""
        drift = rng.normal(0, 2) * np.sin(np.pi * self.apex / self.seconds) + rng.normal(0, 0.5, len(self.apex))
        return replace(self, apex=self.apex + drift, abundance=self.abundance * rng.lognormal(0, 0.3, len(self.apex)))

    def infused(self) -> "Sample":
        """With no column, every ion is there all the time."""
        return replace(self, width=np.full(len(self.width), np.inf))

    def table(self) -> pa.Table:
        """The truth, an ion a row."""
        mz, intensity = (
            pa.ListArray.from_arrays(self.fragments.offsets.astype(np.int32), values)
            for values in (self.fragments.mz, self.fragments.intensity)
        )
        return pa.table(
            {
                "peptide": self.ions.proforma,
                "sequence": self.ions.peptides.sequences(),
                "charge": self.ions.charges,
                "precursor_mz": self.ions.mz,
                "kind": self.kind,
                "parent": self.parent,
                "abundance": self.abundance,
                "retention_time": self.apex / 60,
                "mz": mz,
                "intensity": intensity,
            }
        )

    def write_fasta(self, path: Path) -> Path:
        entries = (f">{protein['accession']}\n{protein['sequence']}\n" for protein in self.proteins.to_pylist())
        path.write_text("".join(entries), "ascii")
        return path

    def write_library(self, path: Path, rng: np.random.Generator) -> Path:
        """Replicate spectra, without times, of the present ions and of twice as many that are not in the sample."""
        present = self.ions.take(self.kind == "present")
        missing = self.proteins.filter(pc.invert(self.proteins["is_present"]))["sequence"]
        others = _unknown(_ions_of(missing, self.mz_range, rng), sequence_keys(self.ions.peptides.sequences()))
        tables = [library_rows(ions, rng) for ions in (present, _first(others, 2 * len(present)))]
        pq.write_table(pa.concat_tables(tables).drop_columns(["retention_time", "rt_scale"]), path)
        return path


def _proteomes(fasta: Path | None, count: int, rng: np.random.Generator) -> tuple[pa.Table, pa.ChunkedArray]:
    """The proteins to search, and a quarter as many others."""
    total = count + count // 4
    if fasta:
        sequences = read_proteins(fasta)["sequence"]
        sequences = sequences.take(rng.permutation(len(sequences))[:total])
    else:
        sequences = pa.chunked_array([[row.tobytes().decode() for row in rng.choice(_RESIDUES, (total, 450))]])
    count = min(count, len(sequences) * 4 // 5 + 1)
    columns = {
        "accession": [f"P{number}" for number in range(count)],
        "sequence": sequences[:count],
        "is_present": np.arange(count) % 3 == 0,
    }
    return pa.table(columns), sequences[count:]


def _ions_of(proteins: pa.ChunkedArray, mz_range: tuple[float, float], rng: np.random.Generator) -> Precursors:
    """Tryptic ions in the range, in random order. Longer peptides take more charge, and few are oxidised."""
    forms = Proteome(proteins, _DIGESTION).forms
    ions = Precursors(forms.take(np.repeat(np.arange(len(forms)), 2)), np.tile([2, 3], len(forms)))
    is_likely = (ions.peptides.lengths + rng.normal(0, 3, len(ions)) > 15) == (ions.charges == 3)
    is_likely &= ~pc.match_substring(ions.proforma, "Oxidation").to_numpy(False) | (rng.random(len(ions)) < 0.2)
    return ions.take(rng.permutation(np.flatnonzero(is_likely & (mz_range[0] < ions.mz) & (ions.mz < mz_range[1]))))


def _unknown(ions: Precursors, known: np.ndarray) -> Precursors:
    return ions.take(~np.isin(sequence_keys(ions.peptides.sequences()), known))


def _first(ions: Precursors, count: int) -> Precursors:
    return ions.take(np.arange(min(count, len(ions))))


def _plain_sites(peptide: str, residues: str) -> list[int]:
    """Where the text has one of these residues, unmodified and not the last."""
    outside = (i for i in range(len(peptide) - 1) if peptide.count("[", 0, i) == peptide.count("]", 0, i))
    return [i for i in outside if peptide[i] in residues and peptide[i + 1] != "["]


def _substituted(peptide: str, rng: np.random.Generator) -> str:
    residues = "ADEFGHLNQSTVY"
    sites = _plain_sites(peptide, residues)
    at = rng.choice(sites) if sites else len(peptide)
    return peptide[:at] + rng.choice([r for r in residues if r != peptide[at : at + 1]]) + peptide[at + 1 :]


def _modified(peptide: str, rng: np.random.Generator) -> str:
    at = rng.choice(_plain_sites(peptide, "".join(_UNSEARCHED)) or [-1])
    return f"{peptide[: at + 1]}[{_UNSEARCHED[peptide[at]]}]{peptide[at + 1 :]}" if at >= 0 else f"[Acetyl]-{peptide}"


def _apexes(ions: Precursors, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Evenly over the gradient, roughly by composition. The charge states of a peptide elute together."""
    peptide = ions.proforma.dictionary_encode().indices.to_numpy()
    first = np.unique(peptide, return_index=True)[1]
    retention = np.array([_RETENTION.get(chr(code), 0) for code in range(256)])[ions.peptides.residues]
    sums = np.add.reduceat(retention, ions.peptides.offsets[:-1])
    order = (sums + rng.normal(0, 2.5, len(ions)))[first].argsort().argsort()
    margin = 2 * PEAK_SECONDS
    return (margin + (seconds - 2 * margin) * (order + 0.5) / len(first))[peptide]
