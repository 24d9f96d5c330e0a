"""A library's record of the FASTA files that it has digested, and of the file that gave each ion."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.chem.keys import KeySet, text_keys
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion
from specdb.errors import input_error
from specdb.formats import source
from specdb.store.store import Store
from specdb.store.transaction import PART_ONLY, Transaction
from specdb.workflow.protein_files import add_fasta, holds_fasta
from specdb.workflow.proteome import Precursors, Proteome

_ROWS = 1 << 17
# A FASTA file that `proteins` has only mapped is no digest: nothing was predicted from it, so nothing mirrors it.
_ONLY_MAPPED = "kind = 'fasta' AND map_contains(attributes, 'proteins') AND NOT map_contains(attributes, 'digestion')"
_DIGESTS = f"FROM sources WHERE kind = 'fasta' AND ({_ONLY_MAPPED}) IS NOT TRUE"
DIGESTED_PROTEINS = f"FROM proteins ANTI JOIN (FROM sources WHERE {_ONLY_MAPPED}) USING (source_id)"


def stored_digestion(store: Store) -> Digestion:
    """The rules of the library's latest digest, or the defaults."""
    rows = store.query(f"SELECT attributes['digestion'] FROM ({_DIGESTS}) ORDER BY added DESC LIMIT 1")
    try:
        return Digestion(**json.loads(rows[0][0].as_py())) if len(rows) else Digestion()
    except (TypeError, ValueError, AttributeError) as error:
        raise input_error(
            store.path, "its record of the digestion is damaged", fix="Predict from the FASTA again."
        ) from error


def add_digests(tx: Transaction, files: Mapping[Path, pa.Table], proteome: Proteome) -> None:
    """Record FASTA files with their proteins and their digest, in place of any earlier digest of the same files."""
    digestion = json.dumps(asdict(proteome.digestion))
    cut, bounds = proteome.digest, np.cumsum([0, *map(len, files.values())])
    # A subset holds only a part of the digest.
    same = "FROM sources WHERE source_id = ? AND attributes['digestion'] = ? AND NOT map_contains(attributes, ?)"
    for (path, proteins), (low, high) in zip(files.items(), pairwise(bounds), strict=True):
        sha256 = source.sha256(path)
        source_id = sha256[:16]
        if len(tx.query(same, [source_id, digestion, PART_ONLY])) and holds_fasta(tx, source_id, proteins):
            continue
        add_fasta(tx, path, sha256, proteins, {"digestion": digestion, PART_ONLY: None})
        tx.delete("peptides", "source_id = ?", [source_id])
        own = cut.peptide[(cut.protein >= low) & (cut.protein < high)]
        peptides = np.flatnonzero(np.bincount(own, minlength=len(cut.sequences)))
        for rows in (peptides[at : at + _ROWS] for at in range(0, len(peptides), _ROWS)):
            sequences = cut.sequences.take(rows)
            columns = {
                "sequence": sequences,
                "mass": Peptides.parse(sequences).masses,
                "missed_cleavages": cut.missed_cleavages[rows],
                "source_id": pa.repeat(source_id, len(rows)),
            }
            tx.append("peptides", pa.table(columns))


def digested_from(files: Sequence[pa.Table], proteome: Proteome) -> list[KeySet]:
    """The peptides of each of the proteome's first files."""
    cut, bounds = proteome.digest, np.cumsum([0, *map(len, files)])
    keys = text_keys(cut.sequences) if files else np.zeros(0, np.uint64)
    return [KeySet(keys[cut.peptide[(cut.protein >= low) & (cut.protein < high)]]) for low, high in pairwise(bounds)]


def filed_under(source_ids: Sequence[str], sequences: Sequence[KeySet], ions: Precursors) -> pa.Array:
    """For each ion, the first source that has its sequence. The last source takes the rest."""
    first = np.full(len(ions), len(source_ids) - 1)
    for number, held in reversed(list(enumerate(sequences))):
        first[held.holds(text_keys(ions.peptides.sequences()))] = number
    return pa.array(source_ids).take(first)
