"""Comet's .txt. Its title row names the run."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from specdb.chem.masses import mz_of
from specdb.formats import source, spellings
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, run_in, shift

NAME = "Comet .txt"
RIVALS = True
COLUMNS = ("scan", "num", "charge", "exp_neutral_mass", "modified_peptide")

_TEXTS = {"peptide": ["modified_peptide"], "accessions": ["protein"], "listed": ["modifications"]}
_NUMBERS = {
    "scan": ["scan"], "charge": ["charge"], "mass": ["calc_neutral_mass"],
    "observed": ["exp_neutral_mass"], "seconds": ["retention_time_sec"],
}  # fmt: skip
_TITLE = re.compile(r'^\W*CometVersion[^\t,;\n]*[\t,;][ "]*([^\t,;"\n]+)', re.IGNORECASE | re.MULTILINE)
_STATIC = re.compile(r"(\d{1,4})_S_([-\d.]+)(?:_([NCnc]))?")  # the peptide shows only the variable ones


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    title = _TITLE.search(source.head(path))
    finish = partial(_finish, run_in(title[1].strip() if title else path.name))
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, finish, score)


def _finish(run: str | None, match: Match, row: rows.Row) -> None:
    match.run = run
    match.proteins = rows.accessions(row["accessions"], ",")
    last = len(spellings.split(match.peptide or "")[0])
    termini = {"N": 0, "C": last + 1}
    match.modifications = tuple(
        (termini.get(end.upper(), int(site)), shift(mass)) for site, mass, end in _STATIC.findall(row["listed"] or "")
    )
    if match.charge and row["observed"]:
        match.observed_mz = mz_of(row["observed"], match.charge)
    match.set_seconds(row["seconds"] or None)
