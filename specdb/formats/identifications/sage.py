"""Sage's results.sage.tsv and results.sage.parquet."""

from collections.abc import Iterator
from pathlib import Path

from specdb.chem.masses import mz_of
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, run_in

NAME = "Sage results"
RIVALS = False
COLUMNS = ("peptide", "filename", "scannr", "charge", "hyperscore")

_TEXTS = {
    "peptide": ["peptide"], "file": ["filename"], "spectrum": ["scannr"], "accessions": ["proteins"],
    "decoy": ["is_decoy"],
}  # fmt: skip
_NUMBERS = {
    "charge": ["charge"], "mass": ["calcmass"], "observed": ["expmass"], "label": ["label"], "rank": ["rank"],
    "q_value": ["spectrum_q", "spectrum_fdr"], "retention_time": ["rt"], "mobility": ["ion_mobility"],
}  # fmt: skip
_SCORES = ["sage_discriminant_score", "hyperscore"]


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, _has_header)


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, _has_header), _TEXTS, _NUMBERS, _finish, score, _SCORES)


def _has_header(keys: set[str]) -> bool:
    """Either of two columns tells it from Percolator's tables."""
    return rows.having(COLUMNS[:-1])(keys) and bool(keys & {"hyperscore", "spectrumq"})


def _finish(match: Match, row: rows.Row) -> None:
    match.run = run_in(row["file"])
    match.locate(row["spectrum"])
    match.proteins = rows.accessions(row["accessions"], ";")
    match.is_decoy = row["label"] == -1 or rows.is_true(row["decoy"])
    match.ion_mobility = row["mobility"] or None
    if match.charge and row["observed"]:
        match.observed_mz = mz_of(row["observed"], match.charge)
