"""The proteins of each match."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.confidence.proteins import DECOY_PREFIX, locate
from specdb.formats.protein_names import is_marked_contaminant
from specdb.store.store import Store
from specdb.workflow.protein_catalog import Catalog

_NAMED_BY_SOURCES = """
    SELECT sequence, list_sort(list_distinct(flatten(list(proteins)))) AS proteins
    FROM (
        SELECT sequence, proteins FROM consensus_spectra
        UNION ALL SELECT sequence, proteins FROM stored_predictions WHERE proteins IS NOT NULL
    ) SEMI JOIN wanted USING (sequence)
    GROUP BY sequence
"""


def of_matches(psms: pa.Table, proteins: pa.Table, store: Store) -> pa.ListArray:
    """The proteins that hold a match's sequence, or else those that the library's source named for it.

    A decoy has those of the target that it mirrors, or of the protein whose reversal holds it, under a prefix.
    """
    is_decoy = ragged.whole(psms["is_decoy"])
    sequences = Peptides.parse(psms["target"]).sequences()
    of_reversed = pc.and_(is_decoy, pc.equal(ragged.whole(psms["target"]), ragged.whole(psms["peptide"])))
    sequences = pc.if_else(of_reversed, pc.utf8_reverse(sequences), sequences)
    found = locate(sequences, proteins)
    of_fasta = found.flatten().unique()
    lacking = pc.equal(pc.list_value_length(found), 0)
    if lacking.true_count:
        named = store.query(_NAMED_BY_SOURCES, wanted=pa.table({"sequence": sequences.filter(lacking)}))
        fallback = ragged.whole(named["proteins"].cast(found.type)).take(
            pc.index_in(sequences, ragged.whole(named["sequence"]))
        )
        found = pc.if_else(pc.and_(lacking, fallback.is_valid()), fallback, found)
    found = _spelled_once(found, of_fasta)
    names = found.flatten()
    prefixes = pc.if_else(is_decoy, DECOY_PREFIX, "").take(pc.list_parent_indices(found))
    offsets = ragged.offsets_of(pc.list_value_length(found).to_numpy())
    return ragged.lists(pc.binary_join_element_wise(prefixes, names, ""), offsets)


def _spelled_once(lists: pa.ListArray, of_fasta: pa.Array) -> pa.ListArray:
    """Each protein under one name, a FASTA file's if it has one. A contaminant's mark stays: users filter by it."""
    names = lists.flatten().dictionary_encode()
    unmarked = [name for name in names.dictionary.to_pylist() if not is_marked_contaminant(name)]
    preferred = set(of_fasta.to_pylist()).intersection(unmarked)
    fasta, every = (Catalog(pa.table({"accession": pa.array(some, pa.string())})) for some in (preferred, unmarked))
    spellings = {name: fasta.spelling(every.spelling(name)) for name in unmarked}
    if all(name == spelling for name, spelling in spellings.items()):
        return lists
    spelled = pa.array([spellings.get(name, name) for name in names.dictionary.to_pylist()]).take(names.indices)
    pairs = pa.table({"row": pc.list_parent_indices(lists), "name": spelled}).group_by(["row", "name"]).aggregate([])
    pairs = pairs.sort_by([("row", "ascending"), ("name", "ascending")])
    return ragged.lists(ragged.whole(pairs["name"]), np.searchsorted(pairs["row"], np.arange(len(lists) + 1)))
