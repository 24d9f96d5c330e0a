"""MaxQuant's msms.txt, which carries the matched peaks of each spectrum."""

from collections.abc import Iterator
from pathlib import Path

from specdb.chem.masses import mass_of
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import CarriedPeaks, Match

NAME = "MaxQuant msms.txt"
RIVALS = False
COLUMNS = ("Raw file", "Scan number", "Modified sequence", "Charge")

_TEXTS = {
    "peptide": ["Modified sequence"], "run": ["Raw file"], "accessions": ["Proteins"], "reverse": ["Reverse", "Decoy"],
    "method": ["Fragmentation"], "detector": ["Mass analyzer"], "genes": ["Gene Names"],
    "masses": ["Masses"], "intensities": ["Intensities"], "labels": ["Matches"],
}  # fmt: skip
_NUMBERS = {
    "scan": ["Scan number"], "charge": ["Charge"], "calculated": ["m/z"], "retention_time": ["Retention time"],
    "error_probability": ["PEP"], "ion_mobility": ["1/K0"],
}  # fmt: skip
_METHODS = {"hcd": "HCD", "cid": "CID", "etd": "ETD", "ethcd": "EThcD", "etcid": "ETciD"}
_ANALYZERS = {"itms": "iontrap", "ftms": "orbitrap", "tof": "tof", "astral": "astral"}


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["Score"])


def _finish(match: Match, row: rows.Row) -> None:
    match.proteins = rows.accessions(row["accessions"], ";")
    match.genes = rows.accessions(row["genes"], ";")
    match.is_decoy = rows.is_true(row["reverse"])
    # Its m/z is the peptide's, not the spectrum's, and is the only sign of the fixed modifications.
    if match.charge and row["calculated"]:
        match.mass = mass_of(row["calculated"], match.charge)
    match.fragmentation = _METHODS.get((row["method"] or "").lower())
    match.analyzer = _ANALYZERS.get((row["detector"] or "").lower())
    if match.fragmentation == "CID" and match.analyzer in ("iontrap", "orbitrap"):
        match.fragmentation = "trap-CID"
    if row["masses"] or row["intensities"]:
        match.peaks = CarriedPeaks(row["masses"] or "", row["intensities"] or "", row["labels"] or "")
