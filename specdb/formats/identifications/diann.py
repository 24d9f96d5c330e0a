"""DIA-NN's main report, as text or Parquet: a row for each precursor in each run. Its peaks are in its library."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.chem.masses import mass_of
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import CarriedPeaks, Match

NAME = "DIA-NN report"
RIVALS = False
COLUMNS = ("Run", "Modified.Sequence", "Precursor.Charge", "Q.Value")

_TEXTS = {
    "peptide": ["Modified.Sequence"], "run": ["Run"], "native_id": ["Precursor.Id", "Modified.Sequence"],
    "accessions": ["Protein.Ids", "Protein.Group"], "gene_list": ["Genes"], "decoy": ["Decoy"],
    "fragments": ["Fragment.Info"], "quantities": ["Fragment.Quant.Raw"],
}  # fmt: skip
_NUMBERS = {
    "charge": ["Precursor.Charge"], "observed_mz": ["Precursor.Mz"], "q_value": ["Q.Value"],
    "global_q": ["Global.Q.Value"], "error_probability": ["PEP"], "retention_time": ["RT"], "mobility": ["IM"],
}  # fmt: skip
_FRAGMENT = re.compile(r"([^;/]*)/([^;]*)")  # y7^1/600.3463, with --report-lib-info


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    table = rows.open_table(path, rows.having(COLUMNS))
    return rows.read_rows(table, _TEXTS, _NUMBERS, _finish, score, ["CScore", "Q.Value"])


def _finish(match: Match, row: rows.Row) -> None:
    match.proteins = rows.accessions(row["accessions"], ";")
    match.genes = rows.accessions(row["gene_list"], ";")
    match.is_decoy = rows.is_true(row["decoy"])
    match.ion_mobility = row["mobility"] or None
    if match.charge and match.observed_mz:  # it is the library's, so it is also what the peptide should weigh
        match.mass = mass_of(match.observed_mz, match.charge)
    # False precursors add up over runs, so a library needs the experiment's q-value too. It is 1 where there is none.
    if match.q_value is not None and row["global_q"] is not None and row["global_q"] < 1:
        match.q_value = max(match.q_value, row["global_q"])
    if fragments := _FRAGMENT.findall(row["fragments"] or ""):
        quantities = rows.accessions(row["quantities"], ";")
        if len(quantities) == len(fragments):
            labels, mz = zip(*fragments, strict=True)
            match.peaks = CarriedPeaks(";".join(mz), ";".join(quantities), ";".join(labels))
