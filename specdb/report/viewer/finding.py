"""What the viewer looks up. No query here reads peaks, so each is one pass over a few small columns."""

import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from specdb.chem.instruments import HIGH_RESOLUTION
from specdb.chem.masses import STOP
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError
from specdb.formats.protein_names import identifiers
from specdb.formats.spellings import read_peptide
from specdb.report.spectra import Row
from specdb.store.imported import IMPORTED
from specdb.store.store import Store

PAGE = 100
_SEED = 5  # residues of a peptide that are looked up before the whole of it is
_BLOCK = 10
_IONS = """(
    SELECT peptide, sequence, charge, precursor_mz, instrument_class, 'measured' AS origin, replicates,
        NULL::FLOAT AS confidence FROM consensus_spectra
    UNION ALL
    SELECT peptide, sequence, charge, precursor_mz, instrument_class, 'predicted', NULL, confidence
    FROM stored_predictions
)"""
_ORDER = "peptide, charge, instrument_class, origin"
# Our own predictions name no protein that is not found otherwise, and they are many.
_NAMED = f"""(SELECT proteins FROM consensus_spectra
    UNION ALL SELECT proteins FROM stored_predictions WHERE model = '{IMPORTED}')"""


@dataclass(frozen=True)
class Page:
    rows: list[Row]
    more: bool
    what: str = ""


def spectra(store: Store, text: str, offset: int) -> Page:
    """By m/z, with or without a tolerance; by a modified peptide; or by a stretch of residues. With no text, all."""
    if not text:
        return _page(store, "true", f"precursor_mz, {_ORDER}", [], offset, "in the order of their precursors")
    if match := re.fullmatch(r"(\d{1,6}(?:[.,](\d*))?)(?:[\s±]+(?:\+/?-)?(.+))?", text):
        mz = float(match[1].replace(",", "."))
        tolerance = Tolerance.parse(match[3]) if match[3] else HIGH_RESOLUTION
        width = tolerance.da + tolerance.ppm * 1e-6 * mz
        # A number that is typed short stands for all that round to it.
        width = width if match[3] else max(width, 0.5 * 10 ** -len(match[2] or ""))
        what = f"with a precursor from {mz - width:.4f} to {mz + width:.4f}"
        where, order = "precursor_mz BETWEEN $1 AND $2", f"abs(precursor_mz - $3), {_ORDER}"
        return _page(store, where, order, [mz - width, mz + width, mz], offset, what)
    try:
        peptide, charge = read_peptide(text.upper() if re.fullmatch(r"[a-z]+(/\d+)?", text) else text)
    except SpecdbError:  # it may well be a protein
        return Page([], False)
    what = f"of {peptide}" if peptide.modifications else f"of peptides that hold {peptide}"
    where = ("peptide = $1" if peptide.modifications else "contains(sequence, $1)") + " AND $2 IN (charge, -1)"
    order = f"sequence != $1, origin, length(sequence), {_ORDER}"
    return _page(
        store, where, order, [str(peptide), charge or -1], offset, what + f", at charge {charge}" * bool(charge)
    )


def proteins(store: Store, text: str) -> Page:
    """Those of the FASTA files by accession or description, and those that the sources of spectra name."""
    sql = f"""
        SELECT accession, max(description) AS description, max(residues) AS residues FROM (
            SELECT accession, description, length(sequence) AS residues FROM proteins
            WHERE contains(lower(accession), $1) OR contains(lower(description), $1)
            UNION ALL
            SELECT accession, NULL, NULL FROM (SELECT DISTINCT unnest(proteins) AS accession FROM {_NAMED})
            WHERE contains(lower(accession), $1)
        ) GROUP BY accession ORDER BY NOT contains(lower(accession), $1), length(accession), accession
        LIMIT {PAGE + 1}"""
    rows = store.query(sql, [identifiers(text)[0].lower()]).to_pylist()
    return Page(rows[:PAGE], len(rows) > PAGE)


def proteins_of(store: Store, row: Row) -> list[str]:
    """A library of format version 1 has not mapped its spectra to its FASTA files."""
    if row["is_proteotypic"] is not None:
        return list(row["proteins"] or ())
    sql = f"SELECT DISTINCT accession FROM proteins WHERE contains(sequence, $1) ORDER BY 1 LIMIT {PAGE}"
    return list(dict.fromkeys([*store.query(sql, [row["sequence"]])[0].to_pylist(), *(row["proteins"] or ())]))


def spelling(store: Store, name: str) -> str:
    """The library's own name of a protein, given any of its spellings or its gene."""
    wanted = identifiers(name)[0]
    sql = f"""SELECT accession, gene FROM (
        SELECT accession, gene, 0 AS rank FROM proteins
        UNION ALL SELECT DISTINCT unnest(proteins), NULL, 1 FROM {_NAMED}
    ) WHERE contains(accession, $1) OR gene = $2 ORDER BY rank, accession != $2, accession"""
    rows = store.query(sql, [wanted, name]).to_pylist()
    named = (row["accession"] for row in rows if wanted in identifiers(row["accession"]) or row["gene"] == name)
    return next(named, name)


def protein(store: Store, accession: str) -> dict[str, Any]:
    """A protein's peptides and their coverage. Without a FASTA, only the peptides whose source names it."""
    known = store.query("SELECT description, sequence FROM proteins WHERE accession = $1 LIMIT 1", [accession])
    entry = known.to_pylist()[0] if len(known) else {"description": None, "sequence": None}
    if residues := entry["sequence"]:
        seeds = f"SELECT substr(replace($1, 'I', 'L'), range, {_SEED}) FROM range(1, {len(residues) + 1})"
        held = f"""SELECT * FROM {_IONS} WHERE replace(sequence[:{_SEED}], 'I', 'L') IN ({seeds})
            UNION ALL SELECT * FROM {_IONS} WHERE length(sequence) < {_SEED}"""
    else:
        named = (
            f"SELECT sequence FROM {table} WHERE $1 IN proteins"
            for table in ("consensus_spectra", "stored_predictions")
        )
        held = f"SELECT * FROM {_IONS} WHERE sequence IN ({' UNION '.join(named)})"
    counts = ", ".join(f"count(*) FILTER (origin = '{name}') AS {name}" for name in ("measured", "predicted"))
    sql = f"SELECT sequence, {counts}, max(confidence) AS confidence FROM ({held}) GROUP BY sequence ORDER BY sequence"
    peptides = store.query(sql, [residues or accession]).to_pylist()
    return entry | (_coverage(residues, peptides) if residues else {"peptides": peptides})


def _coverage(residues: str, peptides: list[Row]) -> dict[str, Any]:
    level = np.zeros(len(residues), np.int8)  # 1 under a predicted spectrum, 2 under a measured one
    blurred, length = residues.replace("I", "L"), max(len(residues) - residues.count(STOP), 1)
    for peptide in peptides:
        wanted = peptide["sequence"].replace("I", "L")
        peptide["start"] = (start := blurred.find(wanted)) + 1
        while start >= 0:
            stretch = level[start : start + len(peptide["sequence"])]
            np.maximum(stretch, 2 if peptide["measured"] else 1, out=stretch)
            start = blurred.find(wanted, start + 1)
    marked = list(zip(residues, np.array(["", "predicted", "measured"])[level].tolist(), strict=True))
    blocks = [
        [
            (origin, "".join(letter for letter, _ in letters))
            for origin, letters in itertools.groupby(marked[start : start + _BLOCK], lambda pair: pair[1])
        ]
        for start in range(0, len(marked), _BLOCK)
    ]
    return {
        "peptides": sorted((peptide for peptide in peptides if peptide["start"]), key=lambda peptide: peptide["start"]),
        "blocks": blocks,
        "measured": float(np.sum(level == 2) / length),
        "covered": float(np.sum(level > 0) / length),
    }


def _page(store: Store, where: str, order: str, parameters: list[Any], offset: int, what: str) -> Page:
    sql = f"FROM {_IONS} WHERE {where} ORDER BY {order} LIMIT {PAGE + 1} OFFSET {offset}"
    rows = store.query(sql, parameters).to_pylist()
    return Page(rows[:PAGE], len(rows) > PAGE, what)
