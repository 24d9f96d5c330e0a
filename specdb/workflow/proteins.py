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
        return _counts(tx)


def _counts(tx: Transaction) -> dict[str, int]:
    [counts] = tx.query(_COUNTS).to_pylist()
    return counts | {name: tx.query(_NAMED.format(name))[0][0].as_py() for name in ("proteins", "genes")}
