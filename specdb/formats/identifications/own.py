"""The psms.tsv and psms.parquet that `specdb search` writes."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.chem.masses import mass_of
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match

NAME = "specdb psms"
RIVALS = False
COLUMNS = ("run", "scan", "charge", "peptide")

_TEXTS = {
    "peptide": ["peptide"], "run": ["run"], "native_id": ["native_id"], "accessions": ["proteins"],
    "decoy": ["is_decoy"],
}  # fmt: skip
_NUMBERS = {
    "scan": ["scan"], "charge": ["charge"], "observed_mz": ["precursor_mz"], "q_value": ["q_value"], "rank": ["rank"],
    "calculated": ["calculated_mz"],
}  # fmt: skip
_QUOTED_FORMULA = re.compile(r"^'(?=\s*[=+@-])")  # the apostrophe that keeps a spreadsheet from running a cell


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["score"])


def _finish(match: Match, row: rows.Row) -> None:
    match.run, match.native_id, accessions = (
        cell and _QUOTED_FORMULA.sub("", cell) for cell in (match.run, match.native_id, row["accessions"])
    )
    match.proteins = rows.accessions(accessions, ";")
    # In a DIA row `precursor_mz` is the window's centre, whose distance from the peptide must not pass for a label.
    if match.charge and row["calculated"]:
        match.mass = mass_of(row["calculated"], match.charge)
    match.is_decoy = rows.is_true(row["decoy"])
