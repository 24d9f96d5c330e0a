"""The psms.tsv and psms.parquet that `specdb search` writes."""

from collections.abc import Iterator
from pathlib import Path

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match

NAME = "specdb psms"
RIVALS = False

_TEXTS = {
    "peptide": ["peptide"], "run": ["run"], "native_id": ["native_id"], "accessions": ["proteins"], "decoy": ["is_decoy"],
}  # fmt: skip
_NUMBERS = {"scan": ["scan"], "charge": ["charge"], "observed_mz": ["precursor_mz"], "q_value": ["q_value"]}


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, _has_header)


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, _has_header), _TEXTS, _NUMBERS, _finish, score, ["score"])


def _has_header(keys: set[str]) -> bool:
    return {"run", "scan", "charge", "peptide"} <= keys


def _finish(match: Match, row: rows.Row) -> None:
    match.proteins = rows.accessions(row["accessions"], ";")
    match.is_decoy = rows.is_true(row["decoy"])
