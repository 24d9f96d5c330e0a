"""A search as the writers see it: its PSMs in the order of the runs, and its settings resolved."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from specdb.chem import proforma
from specdb.chem.enzymes import cleavages, enzyme_name
from specdb.chem.masses import mass_of
from specdb.chem.rules import ModRule
from specdb.chem.unimod import Modification
from specdb.errors import SpecdbError
from specdb.formats import kinds, source
from specdb.formats.safe_text import one_line

MIXTURES = ("chimeric", "dia")  # the searches whose PSMs have a window's m/z for their precursor's
_NO_PROTEIN = "unknown"  # for a library's peptide that names none, in the formats that must have one

Term = tuple[str, str]  # a PSI-MS accession and its name

_FILE_FORMATS = {
    kinds.MZML: ("MS:1000584", "mzML format"),
    kinds.MZXML: ("MS:1000566", "ISB mzXML format"),
    kinds.MGF: ("MS:1001062", "Mascot MGF format"),
    kinds.MS2: ("MS:1001466", "MS2 format"),
    kinds.THERMO: ("MS:1000563", "Thermo RAW format"),
    kinds.TIMSTOF: ("MS:1002817", "Bruker TDF format"),
}
_KIND_OF_SUFFIX = {
    ".mzxml": kinds.MZXML,
    ".mgf": kinds.MGF,
    ".ms2": kinds.MS2,
    ".raw": kinds.THERMO,
    ".d": kinds.TIMSTOF,
}
_BY_INDEX = ("MS:1000774", "multiple peak list nativeID format")
_BY_SCAN = ("MS:1000776", "scan number only nativeID format")
_BY_THERMO_ID = ("MS:1000768", "Thermo nativeID format")
_BY_ID = ("MS:1001530", "mzML unique identifier")


class Psm(NamedTuple):
    """The columns of a table of PSMs. It may have others: those named feature_* go into a PIN file."""

    run: str
    scan: int
    spectrum_index: int
    native_id: str | None
    search: str
    rank: int
    charge: int
    precursor_mz: float
    calculated_mz: float
    retention_time: float | None  # minutes
    peptide: str
    proteins: list[str] | None
    origin: str
    is_decoy: bool
    confidence: float | None
    score: float
    q_value: float
    pep: float | None
    isotope_error: int
    mass_shift: float
    matched_peaks: int
    library_peaks: int

    @property
    def observed_mass(self) -> float:
        return mass_of(self.precursor_mz, self.charge)

    @property
    def calculated_mass(self) -> float:
        return mass_of(self.calculated_mz, self.charge)

    @property
    def accessions(self) -> list[str]:
        """Each protein once, and at least one. A decoy's mark is all that tells it from a target in some formats."""
        return list(dict.fromkeys(self.proteins or ["DECOY_" * self.is_decoy + _NO_PROTEIN]))


class Run(NamedTuple):
    number: int  # from 1
    name: str
    path: Path
    file_format: Term
    id_format: Term

    def spectrum_id(self, psm: Psm) -> str:
        """How the PSI formats refer to a spectrum in a file of this format."""
        if self.id_format == _BY_SCAN:
            return f"scan={psm.scan}"
        has_ids = self.id_format in (_BY_ID, _BY_THERMO_ID)
        return psm.native_id if has_ids and psm.native_id else f"index={psm.spectrum_index}"

    @property
    def has_titles(self) -> bool:
        return self.id_format == _BY_INDEX


class Results:
    def __init__(self, psms: pa.Table, settings: dict[str, Any], path: Path) -> None:
        self.path = path
        self.version, self.score, self.fdr = (
            str(settings["specdb_version"]),
            str(settings["score"]),
            float(settings["fdr"]),
        )
        self.precursor_tol, self.fragment_tol = str(settings["precursor_tol"]), str(settings["fragment_tol"])
        # Runs may have been searched with different rules, and the formats state one set for all.
        groups = [settings | group for group in settings.get("groups") or [{}]]
        self.enzyme: str | None = settings["enzyme"] and enzyme_name([group["enzyme"] for group in groups])
        self.cleavages = cleavages(self.enzyme or "none")
        self.missed_cleavages: int | None = settings["missed_cleavages"]
        self.semi = bool(settings.get("semi"))
        fixed = Counter(text for group in groups for text in group["fixed_mods"] or ())
        in_some = [text for text, count in fixed.items() if count < len(groups)]
        self.fixed = [ModRule.parse(text) for text in fixed if text not in in_some]
        self.variable = [ModRule.parse(text) for text in (*(settings["variable_mods"] or ()), *in_some)]
        self.fasta = [Path(fasta).absolute() for fasta in settings["fasta"] or ()]
        self.libraries = [Path(library).absolute() for library in settings["library"] or ()]
        self.runs = {run.name: run for run in (_run(n, Path(file)) for n, file in enumerate(settings["runs"], 1))}
        place = pc.index_in(psms["run"].cast(pa.string()), pa.array(list(self.runs), pa.string()))
        if place.null_count:
            raise ValueError("a PSM belongs to none of the runs in the settings")
        keys = pa.table({"run": place, "index": psms["spectrum_index"], "rank": psms["rank"]})
        self.table = psms.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))

    @property
    def databases(self) -> list[Path]:
        """What was searched. The first stands for all where a format has room for only one."""
        return [*self.fasta, *self.libraries] or [Path("unknown").absolute()]

    def psms(self, run: str | None = None) -> Iterator[Psm]:
        table = self.table.select(Psm._fields)
        if run is not None:
            table = table.filter(pc.equal(table["run"], run))
        for batch in table.to_batches(8192):
            yield from map(Psm._make, zip(*(column.to_pylist() for column in batch.columns), strict=True))

    def spectra(self, run: str | None = None) -> Iterator[list[Psm]]:
        """The PSMs of each spectrum, by rank."""
        return (list(psms) for _, psms in groupby(self.psms(run), lambda psm: (psm.run, psm.spectrum_index)))

    def queries(self, run: str | None = None) -> Iterator[list[Psm]]:
        """The PSMs of each precursor m/z and charge. A mixed spectrum has peptides of several charges, in any order."""
        for psms in self.spectra(run):
            alike: dict[tuple[int, float], list[Psm]] = {}
            for psm in psms:
                alike.setdefault((psm.charge, psm.precursor_mz), []).append(psm)
            yield from alike.values()

    @cached_property
    def peptides(self) -> dict[str, proforma.Peptide]:
        return {text: proforma.parse(text) for text in pc.unique(self.table["peptide"]).to_pylist()}

    @cached_property
    def shifts(self) -> dict[str, dict[int, float]]:
        """Of each peptide, the mass added at each modified site: several modifications on one count as one."""
        shifts: dict[str, dict[int, float]] = {text: {} for text in self.peptides}
        for text, peptide in self.peptides.items():
            for site, modification in peptide.modifications:
                shifts[text][site] = round(shifts[text].get(site, 0.0) + modification.mass, 6)
        return shifts

    @cached_property
    def modifications(self) -> dict[tuple[str, float], bool]:
        """Whether each shift is static, by place (a residue, "n" or "c") and mass.

        Readers apply a static one everywhere. A library may hold peptides that break the search's rules, so a shift is
        static only if it was set as fixed and every such place in the results has it.
        """
        fixed = {(place, round(rule.modification.mass, 6)) for rule in self.fixed for place in _places(rule)}
        found = {(place, round(rule.modification.mass, 6)) for rule in self.variable for place in _places(rule)} | fixed
        for text, peptide in self.peptides.items():
            places, shifts = f"n{peptide.sequence}c", self.shifts[text]
            shifted = [(places[site], mass) for site, mass in shifts.items()]
            found.update(shifted)
            fixed = {key for key in fixed if places.count(key[0]) == shifted.count(key)}
        return {key: key in fixed for key in sorted(found)}

    def bracketed(self, text: str, *, omit_static: bool = False) -> str:
        """A peptide as Comet and Percolator spell it: `-.n[42.0106]PEM[15.9949]K.-`."""
        sequence, shifts = self.peptides[text].sequence, self.shifts[text]
        if shifts:
            parts = ["n", *sequence, "c"]
            for site, mass in shifts.items():
                if not (omit_static and 0 < site <= len(sequence) and self.modifications[parts[site], mass]):
                    parts[site] += f"[{mass:.4f}]"
            sequence = "".join(part for part in parts if part not in ("n", "c"))
        return f"-.{sequence}.-"


def _places(rule: ModRule) -> str:
    return rule.residues or rule.terminus.lower()


def _run(number: int, path: Path) -> Run:
    try:
        kind = kinds.kind_of(path)
    except SpecdbError:  # the run has moved since it was searched
        kind = None
    if kind is None or kind not in _FILE_FORMATS:
        kind = _KIND_OF_SUFFIX.get(Path(path.name.lower().removesuffix(".gz")).suffix, kinds.MZML)
    ids = {kinds.MZML: _BY_ID, kinds.MGF: _BY_INDEX, kinds.THERMO: _BY_THERMO_ID}.get(kind, _BY_SCAN)
    return Run(number, source.run_name(path), path.absolute(), _FILE_FORMATS[kind], ids)


def unimod_term(modification: Modification) -> Term | None:
    return None if modification.accession is None else (f"UNIMOD:{modification.accession}", modification.name)


def attribute(text: object) -> str:
    """Text that stays in a double-quoted XML attribute."""
    return one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")


def figure(value: float | None, missing: str = "") -> str:
    """A number to ten digits, or `missing` for a null or a NaN."""
    return missing if value is None or value != value else f"{value:.10g}"
