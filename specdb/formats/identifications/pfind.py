"""pFind's .spectra."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.chem.masses import PROTON, mz_of
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match

NAME = "pFind .spectra"
RIVALS = False
COLUMNS = ("File_Name", "Scan_No", "Charge", "Sequence", "Modification")

_TEXTS = {
    "peptide": ["Sequence"], "spectrum": ["File_Name"], "listed": ["Modification"], "accessions": ["Proteins"],
    "kind": ["Target/Decoy"],
}  # fmt: skip
_NUMBERS = {
    "scan": ["Scan_No"], "charge": ["Charge"], "observed": ["Exp.MH+"], "calculated": ["Calc.MH+"],
    "q_value": ["Q-value"],
}  # fmt: skip
_MODIFICATION = re.compile(r"\s*(\d{1,4}),([^;]+?)\[[^\[\];]*\][^;]*;?")  # 2,Oxidation[M]; a terminus is 0 or n + 1
_AFTER_RUN = re.compile(r"(\.\d+){3,4}(\.dta)?$")


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    table = rows.open_table(path, rows.having(COLUMNS), spill=["Others"])
    return rows.read_rows(table, _TEXTS, _NUMBERS, _finish, score, ["Final_Score"])


def _finish(match: Match, row: rows.Row) -> None:
    match.locate(row["spectrum"])
    match.run = _AFTER_RUN.sub("", row["spectrum"] or "") or None
    if _MODIFICATION.sub("", listed := row["listed"] or ""):
        raise ValueError(f"cannot read the modifications {listed[:80]!r}")
    match.modifications = tuple((int(site), name) for site, name in _MODIFICATION.findall(listed))
    match.proteins = rows.accessions(row["accessions"], "/")
    match.is_decoy = (row["kind"] or "").lower() == "decoy"
    if row["calculated"]:
        match.mass = row["calculated"] - PROTON
    if match.charge and row["observed"]:
        match.observed_mz = mz_of(row["observed"] - PROTON, match.charge)
