"""The proteins of each match."""

import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.confidence.proteins import DECOY_PREFIX, locate
from specdb.store.store import Store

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
    lacking = pc.equal(pc.list_value_length(found), 0)
    if lacking.true_count:
        named = store.query(_NAMED_BY_SOURCES, wanted=pa.table({"sequence": sequences.filter(lacking)}))
        fallback = ragged.whole(named["proteins"].cast(found.type)).take(
            pc.index_in(sequences, ragged.whole(named["sequence"]))
        )
        found = pc.if_else(pc.and_(lacking, fallback.is_valid()), fallback, found)
    names = found.flatten()
    prefixes = pc.if_else(is_decoy, DECOY_PREFIX, "").take(pc.list_parent_indices(found))
    offsets = ragged.offsets_of(pc.list_value_length(found).to_numpy())
    return ragged.lists(pc.binary_join_element_wise(prefixes, names, ""), offsets)
