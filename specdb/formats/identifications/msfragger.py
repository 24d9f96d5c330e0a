"""MSFragger's own .tsv, of which there is one for each run."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from specdb.chem.masses import mz_of
from specdb.formats.identifications import fragpipe, rows
from specdb.formats.identifications.match import Match, run_in

NAME = "MSFragger .tsv"
RIVALS = True
COLUMNS = ("scannum", "charge", "peptide", "modification_info")

_TEXTS = {
    "peptide": ["peptide"], "assigned": ["modification_info"], "accessions": ["proteins", "protein"],
    "others": ["alternative_proteins"],
}  # fmt: skip
_NUMBERS = {
    "scan": ["scannum"], "charge": ["charge"], "observed": ["precursor_neutral_mass"],
    "mass": ["calc_neutral_pep_mass"], "retention_time": ["retention_time"], "ion_mobility": ["ion_mobility"],
}  # fmt: skip


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    table, finish = rows.open_table(path, rows.having(COLUMNS)), partial(_finish, run_in(path.name))
    return rows.read_rows(table, _TEXTS, _NUMBERS, finish, score, ["expectscore"])


def _finish(run: str | None, match: Match, row: rows.Row) -> None:
    match.run = run
    match.modifications = fragpipe.assigned(row["assigned"] or "", match.peptide or "")
    # Whole FASTA headers, whose descriptions may hold a ";" too.
    headers = [row["accessions"] or "", *rows.accessions(row["others"], "@@")]
    names = (name for header in headers for name in ([header] if " " in header else header.split(";")))
    match.proteins = [name.split()[0] for name in names if name.strip()]
    if match.charge and row["observed"]:
        match.observed_mz = mz_of(row["observed"], match.charge)
