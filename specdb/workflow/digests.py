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
from specdb.store.transaction import Transaction
from specdb.workflow.proteome import Precursors, Proteome


def stored_digestion(store: Store) -> Digestion:
    """The rules of the library's latest digest, or the defaults."""
    rows = store.query("SELECT attributes['digestion'] FROM sources WHERE kind = 'fasta' ORDER BY added DESC LIMIT 1")
    try:
        return Digestion(**json.loads(rows[0][0].as_py())) if len(rows) else Digestion()
    except (TypeError, ValueError, AttributeError) as error:
        raise input_error(
            store.path, "its record of the digestion is damaged", fix="Predict from the FASTA again."
        ) from error


def add_proteins(tx: Transaction, files: Mapping[Path, pa.Table], proteome: Proteome) -> None:
    """Record FASTA files with their proteins and their digest, in place of any earlier digest of the same files."""
    digestion = json.dumps(asdict(proteome.digestion))
    hashes = [source.sha256(path) for path in files]
    ids = [sha256[:16] for sha256 in hashes]
    same = "SELECT DISTINCT source_id FROM sources WHERE list_contains($1, source_id) AND attributes['digestion'] = $2"
    same += " AND NOT map_contains(attributes, 'subset')"  # a subset holds only a part of the digest
    held = tx.query("SELECT count(*) FROM proteins WHERE list_contains(?, source_id)", [ids])[0][0].as_py()
    targets = sum(dict(zip(ids, map(len, files.values()), strict=True)).values())  # --decoy-tag changes them
    if len(tx.query(same, [ids, digestion])) == len(set(ids)) and held == targets:
        return
    for table in ("proteins", "peptides", "peptide_proteins", "sources"):
        tx.delete(table, "list_contains(?, source_id)", [ids])
    cut, first = proteome.digest, 0
    masses = Peptides.parse(cut.sequences).masses
    for (path, proteins), sha256 in zip(files.items(), hashes, strict=True):
        own = np.flatnonzero((cut.protein >= first) & (cut.protein < first + len(proteins)))
        accessions = proteins["accession"].take(cut.protein[own] - first)
        first += len(proteins)
        if tx.has_source(sha256):
            continue
        source_id = tx.add_source(path, "fasta", "fasta", sha256, {"digestion": digestion})
        peptides = np.flatnonzero(np.bincount(cut.peptide[own], minlength=len(masses)))
        tables = {
            "proteins": proteins,
            "peptides": pa.table(
                {
                    "sequence": cut.sequences.take(peptides),
                    "mass": masses[peptides],
                    "missed_cleavages": cut.missed_cleavages[peptides],
                }
            ),
            "peptide_proteins": pa.table(
                {"sequence": cut.sequences.take(cut.peptide[own]), "accession": accessions, "start": cut.start[own]}
            ),
        }
        for name, rows in tables.items():
            tx.append(name, rows.append_column("source_id", pa.repeat(source_id, len(rows))))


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
