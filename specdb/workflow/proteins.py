"""`proteins`: map a library's spectra to the proteins of FASTA files, and count what came of it."""

from collections.abc import Sequence
from pathlib import Path

from specdb.formats import source
from specdb.store.store import Store
from specdb.store.transaction import CONTAMINANTS, Transaction
from specdb.system import progress
from specdb.workflow.protein_files import add_fasta
from specdb.workflow.protein_mapping import ProteinMap
from specdb.workflow.proteome import read_all_proteins

_COUNTS = """
    SELECT count(*) AS peptides, count(is_proteotypic) AS mapped, peptides - mapped AS unmapped,
        count(*) FILTER (is_proteotypic) AS proteotypic, count(*) FILTER (is_contaminant) AS contaminant
    FROM (
        SELECT sequence, is_proteotypic, is_contaminant FROM consensus_spectra
        UNION SELECT sequence, is_proteotypic, is_contaminant FROM stored_predictions
    )"""
_UNMAPPED = """
    SELECT count(*) AS measured, measured - count(is_proteotypic) AS unmapped,
        min(sequence) FILTER (is_proteotypic IS NULL) AS example
    FROM (SELECT DISTINCT sequence, is_proteotypic FROM consensus_spectra)"""
_NAMED = """SELECT count(DISTINCT name) FROM (
    SELECT unnest({0}) AS name FROM consensus_spectra UNION ALL SELECT unnest({0}) FROM stored_predictions
)"""


def map_library(
    store: Store, fasta: Sequence[Path], contaminants: Sequence[Path], decoy_tag: str | None
) -> dict[str, int]:
    files = read_all_proteins(list(dict.fromkeys([*fasta, *contaminants])), decoy_tag)
    named = {"fasta": [path.name for path in fasta], "contaminants": [path.name for path in contaminants]}
    with store.write("proteins", named | {"decoy_tag": decoy_tag}) as tx, progress.task("Mapping to proteins"):
        for path, proteins in files.items():
            add_fasta(tx, path, source.sha256(path), proteins, {CONTAMINANTS: "true" if path in contaminants else None})
        ProteinMap(tx, None).revise_stored(tx)
        if not tx.count("proteins"):
            progress.log.info("The library has no FASTA file, so its spectra list only what their sources gave.")
        elif files and not len(tx.query("SELECT 1 FROM proteins WHERE gene IS NOT NULL LIMIT 1")):
            progress.log.info("No header names a gene, as UniProt's GN= does, so each protein counts as its own gene.")
        note_unmapped(tx)
        return _counts(tx)


def note_unmapped(tx: Transaction) -> None:
    """Say how many measured peptides no FASTA file holds. Most of them point to a file of the wrong species."""
    [found] = tx.query(_UNMAPPED).to_pylist()
    if found["unmapped"] and tx.count("proteins"):
        say = progress.log.warning if found["unmapped"] > found["measured"] / 2 else progress.log.info
        say(
            "{unmapped:,} of {measured:,} measured peptides are in no FASTA file, such as {example}. "
            "Their is_proteotypic is null.".format(**found)
        )


def _counts(tx: Transaction) -> dict[str, int]:
    [counts] = tx.query(_COUNTS).to_pylist()
    return counts | {name: tx.query(_NAMED.format(name))[0][0].as_py() for name in ("proteins", "genes")}
