"""From matches to peptides and to protein groups, each with its own error rate."""

import heapq
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.arrays.tables import as_declared, with_columns
from specdb.chem.keys import text_keys
from specdb.chem.locating import occurrences
from specdb.confidence.fdr import error_probabilities
from specdb.confidence.qvalues import q_values
from specdb.results.schemas import PEPTIDES, PROTEINS

DECOY_PREFIX = "DECOY_"
# Peptides whose best match is this doubtful still take part, so that there are decoy groups to count.
_LOOSE_Q = 0.1


def locate(sequences: pa.Array, proteins: pa.Table) -> pa.ListArray:
    """The sorted accessions of the proteins that hold each sequence, with I = L."""
    encoded = ragged.whole(sequences).dictionary_encode()
    peptide, protein, _ = occurrences(encoded.dictionary, proteins["sequence"])
    found = pa.table({"peptide": peptide, "accession": proteins["accession"].take(protein)})
    found = (
        found.group_by(["peptide", "accession"])
        .aggregate([])
        .sort_by([("peptide", "ascending"), ("accession", "ascending")])
    )
    offsets = np.searchsorted(found["peptide"].to_numpy(), np.arange(len(encoded.dictionary) + 1))
    return ragged.lists(ragged.whole(found["accession"]), offsets).take(encoded.indices)


def peptide_table(psms: pa.Table, fdr: float) -> pa.Table:
    """Each modified peptide under its best match. It competes with its own decoy, and only the winner is listed."""
    own = text_keys(pc.replace_substring(psms["peptide"], "I", "L"))
    pair = text_keys(pc.replace_substring(psms["target"], "I", "L"))
    rows = np.flatnonzero(places_within(pair, psms["score"].to_numpy(), psms["key"].to_numpy()) == 0)
    accepted = np.sort(own[psms["q_value"].to_numpy() <= fdr])
    counts = np.searchsorted(accepted, own[rows], "right") - np.searchsorted(accepted, own[rows], "left")
    best = psms.select(["peptide", "sequence", "proteins", "origin", "is_decoy", "run", "scan", "charge", "score"])
    peptides = with_columns(best.take(rows), psms=counts, psm_q_value=psms["q_value"].take(rows))
    return as_declared(_with_error_rates(peptides, "peptide"), PEPTIDES)


def protein_table(peptides: pa.Table) -> pa.Table:
    """The fewest groups that explain the peptides, each scored by its best one and picked against its own decoy."""
    peptides = peptides.filter(pc.less_equal(peptides["psm_q_value"], _LOOSE_Q))
    scores, counts = peptides["score"].to_pylist(), peptides["psms"].to_pylist()
    held: dict[str, set[int]] = defaultdict(set)
    for row, accessions in enumerate(peptides["proteins"].to_pylist()):
        for accession in accessions:
            held[accession].add(row)
    alike: dict[frozenset[int], list[str]] = defaultdict(list)
    for accession in sorted(held):
        alike[frozenset(held[accession])].append(accession)

    # Greedy set cover. Peptides ascend in q-value, so of two groups that explain as many the better one goes first.
    queue = [(-len(rows), min(rows), names, rows) for rows, names in alike.items()]
    heapq.heapify(queue)
    explained: set[int] = set()
    groups = []
    while queue:
        size, _, names, rows = heapq.heappop(queue)
        if len(left := rows - explained) == -size:
            explained |= left
            groups.append((names, min(left), len(left), sum(counts[row] for row in left)))
        elif left:
            heapq.heappush(queue, (-len(left), min(left), names, rows))

    met: set[str] = set()
    picked = []
    for group in sorted(groups, key=lambda group: group[1]):
        bare = {name.removeprefix(DECOY_PREFIX) for name in group[0]}
        if not bare & met:
            picked.append(group)
        met |= bare
    best = pa.array([group[1] for group in picked], pa.int64())
    table = {
        "proteins": pa.array([group[0] for group in picked], pa.list_(pa.string())),
        "is_decoy": peptides["is_decoy"].take(best),
        "best_peptide": peptides["peptide"].take(best),
        "peptides": pa.array([group[2] for group in picked], pa.int64()),
        "psms": pa.array([group[3] for group in picked], pa.int64()),
        "score": pa.array([scores[group[1]] for group in picked], pa.float64()),
    }
    return as_declared(_with_error_rates(pa.table(table), "best_peptide"), PROTEINS)


def _with_error_rates(table: pa.Table, name: str) -> pa.Table:
    labelled = table["score"].to_numpy(), table["is_decoy"].to_numpy()
    table = with_columns(table, q_value=q_values(*labelled), pep=error_probabilities(*labelled))
    return table.sort_by([("score", "descending"), (name, "ascending")])
