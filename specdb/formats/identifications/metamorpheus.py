"""MetaMorpheus's .psmtsv, which carries the matched peaks of each spectrum. A "|" parts alternatives in a cell."""

import re
from collections.abc import Iterator
from pathlib import Path

from specdb.chem.instruments import FRAGMENTATIONS
from specdb.formats.identifications import rows
from specdb.formats.identifications.match import CROSS_LINK, CarriedPeaks, Match, run_in

NAME = "MetaMorpheus psmtsv"
RIVALS = False
COLUMNS = ("File Name", "Scan Number", "Full Sequence", "Precursor Charge")

_TEXTS = {
    "peptide": ["Full Sequence"], "file": ["File Name"], "accessions": ["Protein Accession", "Accession"],
    "kind": ["Decoy/Contaminant/Target"], "decoy": ["Decoy"], "method": ["Dissociation Type"], "link": ["Cross Type"],
    "masses": ["Matched Ion Mass-To-Charge Ratios"], "intensities": ["Matched Ion Intensities"],
    "genes": ["Gene Name"],
}  # fmt: skip
_NUMBERS = {
    "scan": ["Scan Number"], "charge": ["Precursor Charge"], "observed_mz": ["Precursor MZ"],
    "retention_time": ["Scan Retention Time"], "q_value": ["QValue"], "ion_mobility": ["1/K0"],
}  # fmt: skip
# A list reads [b2+1:171.11, b5+1:526.25];[y1+1:147.11], and a series may be empty.
_BETWEEN = re.compile(r"(?:\]?;\[?|, |^\[|\]$)+")
_GENE = re.compile(r"primary:([^|,]+)")  # beside synonyms and the names of loci
_LABEL = re.compile(r"(?<![^;])[^;:]*:")
_VALUE = re.compile(r":[^;]*")


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, rows.having(COLUMNS))


def read(path: Path, score: str | None) -> Iterator[Match]:
    return rows.read_rows(rows.open_table(path, rows.having(COLUMNS)), _TEXTS, _NUMBERS, _finish, score, ["Score"])


def _finish(match: Match, row: rows.Row) -> None:
    if (row["link"] or "Single") != "Single":
        raise ValueError(CROSS_LINK)
    match.run = run_in(row["file"]) if re.search(r"[/\\]", row["file"] or "") else row["file"]
    match.proteins = rows.accessions(row["accessions"], "|")
    match.genes = _GENE.findall(row["genes"] or "")
    match.is_decoy = "D" in (row["kind"] or "").upper() or "Y" in (row["decoy"] or "").upper()
    match.fragmentation = row["method"] if row["method"] in FRAGMENTATIONS else None
    if len(alternatives := set((match.peptide or "").split("|"))) > 1:
        match.flaw = "that name several peptides"
    else:
        match.peptide = alternatives.pop()
    # A glycopeptide's ions, in braces, are those of several scans.
    if row["masses"] and row["intensities"] and not row["masses"].startswith("{"):
        masses, intensities = (_BETWEEN.sub(";", row[name].partition("|")[0]) for name in ("masses", "intensities"))
        match.peaks = CarriedPeaks(_LABEL.sub("", masses), _LABEL.sub("", intensities), _VALUE.sub("", masses))
