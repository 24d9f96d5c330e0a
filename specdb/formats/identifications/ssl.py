"""BiblioSpec's spectrum sequence list: identifications that someone has chosen already."""

from collections.abc import Iterator
from pathlib import Path

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, run_in
from specdb.formats.tables import key

NAME = "SSL"
RIVALS = False
COLUMNS = ("file", "scan", "sequence")

_TEXTS = {
    "peptide": ["sequence"], "modified": ["modifications"], "file": ["file"], "spectrum": ["scan"],
    "type": ["score-type"], "units": ["ion-mobility-units"],
}  # fmt: skip
# BiblioSpec keeps an e-value or an error probability under these names.
_LOWER_IS_BETTER = ("MASCOT IONS SCORE", "MAXQUANT SCORE", "MORPHEUS SCORE", "MSGF+ SCORE", "PEAKS CONFIDENCE SCORE",
                    "BYONIC SCORE", "SEQUEST XCORR")  # fmt: skip
_NUMBERS = {"charge": ["charge"], "retention_time": ["retention-time"], "ion_mobility": ["ion-mobility"]}


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["score"])


def _finish(match: Match, row: rows.Row) -> None:
    match.run = run_in(row["file"])
    match.locate(row["spectrum"])
    match.peptide = row["modified"] or match.peptide  # the first version's column
    if (row["units"] or "").lower() in ("v", "none"):  # a FAIMS voltage is no mobility
        match.ion_mobility = None
    if row["type"] and key(match.score_name or "") == "score":
        match.score_name = row["type"].upper()
        if match.score_name in _LOWER_IS_BETTER:
            match.score_name += " (expectation)"
        elif key(row["type"]).endswith("qvalue"):
            match.q_value = match.score
