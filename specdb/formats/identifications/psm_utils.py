"""The TSV and Parquet of psm_utils and MS²Rescore, to which psm_utils converts many engines' files."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, run_in

NAME = "psm_utils TSV"
RIVALS = True
COLUMNS = ("peptidoform", "spectrum_id")

# Its precursor_mz and retention_time are left to the run: they are as each engine gave them, M+H or m/z, in any unit.
_TEXTS = {
    "peptide": ["peptidoform"], "spectrum": ["spectrum_id"], "file": ["run"], "decoy": ["is_decoy"],
    "accessions": ["protein_list"],
}  # fmt: skip
_NUMBERS = {"q_value": ["qvalue"], "error_probability": ["pep"], "ion_mobility": ["ion_mobility"]}
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")  # in text, the proteins are a list as Python prints it


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["score"])


def _finish(match: Match, row: rows.Row) -> None:
    if charged := re.fullmatch(r"(.*)/([+-]?\d{1,3})", match.peptide or ""):
        match.peptide, match.charge = charged[1], int(charged[2])
    match.run = run_in(row["file"])
    match.locate(row["spectrum"])
    listed = row["accessions"] or ""
    names = map("".join, _QUOTED.findall(listed)) if listed.startswith("[") else listed.split(";")
    match.proteins = [words[0] for name in names if (words := name.split())]
    match.is_decoy = rows.is_true(row["decoy"])
