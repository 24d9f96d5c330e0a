"""FragPipe's psm.tsv."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, Written, dta_name, shift

NAME = "FragPipe psm.tsv"
RIVALS = False
COLUMNS = ("Spectrum", "Peptide", "Charge", "Assigned Modifications")

_TEXTS = {
    "peptide": ["Peptide"], "spectrum": ["Spectrum"], "assigned": ["Assigned Modifications"], "protein": ["Protein"],
    "others": ["Mapped Proteins"], "decoy": ["Is Decoy"], "gene": ["Gene"], "other_genes": ["Mapped Genes"],
}  # fmt: skip
_NUMBERS = {
    "charge": ["Charge"], "observed_mz": ["Observed M/Z"], "mass": ["Calculated Peptide Mass"],
    "probability": ["Probability", "PeptideProphet Probability"], "q_value": ["Qvalue"],
    "seconds": ["Retention"], "ion_mobility": ["Ion Mobility"],
}  # fmt: skip
_ASSIGNED = re.compile(r"\s*(?:(\d{1,4})[A-Z]|([NC])-term)\(([^()]*)\)\s*,?", re.IGNORECASE)


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["Hyperscore"])


def assigned(text: str, sequence: str) -> Written:
    """The modifications in a list such as `N-term(42.0106), 5C(57.0215)`."""
    if _ASSIGNED.sub("", text):
        raise ValueError(f"cannot read the assigned modifications {text[:80]!r}")
    termini = {"N": 0, "C": len(sequence) + 1}
    found = _ASSIGNED.findall(text)
    return tuple((int(site) if site else termini[end.upper()], shift(mass)) for site, end, mass in found)


def _finish(match: Match, row: rows.Row) -> None:
    match.locate(row["spectrum"])
    if name := dta_name(row["spectrum"] or ""):
        match.run = name[0]
    match.modifications = assigned(row["assigned"] or "", match.peptide or "")
    match.proteins = rows.accessions(row["protein"], ",") + rows.accessions(row["others"], ",")
    match.genes = rows.accessions(row["gene"], ",") + rows.accessions(row["other_genes"], ",")
    match.is_decoy = rows.is_true(row["decoy"])
    match.set_seconds(row["seconds"])
    if row["probability"] is not None:
        match.error_probability = 1 - row["probability"]
