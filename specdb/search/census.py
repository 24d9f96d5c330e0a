"""A count of the library entries that a search has met, by all that decoys must have in common with targets."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import as_declared, with_columns
from specdb.search.library import Entries

_PLAIN = 15.0  # a likelihood that few wrong peptides reach
_KINDS = ["is_measured", "is_decoy", "first_residue", "last_residue"]
_SUMS = ["entries", "mirrors", "residues", "with_peaks", "peaks", "present"]

# Rows add up. A residue is its ASCII code. `mirrors` are decoys that were each made from one target.
# `peaks` are those of the entries `with_peaks`: measured or imported ones.
# `present` are entries that some spectrum plainly matches; they have rows of their own, with no residues.
CENSUS = pa.schema(
    [
        *zip(_KINDS, [pa.bool_(), pa.bool_(), pa.uint8(), pa.uint8()], strict=True),
        *((name, pa.int64()) for name in _SUMS),
    ]
)


def census_of(entries: Entries, rows: NDArray[np.int64]) -> pa.Table:
    """The `CENSUS` of some rows of a batch."""
    peptides = entries.peptides
    first, last = (peptides.residues[ends[rows]] for ends in (peptides.offsets[:-1], peptides.offsets[1:] - 1))
    kinds = first.astype(np.int64) << 7 | last
    peaks = ragged.numbers(pc.list_value_length(entries.table["mz"]).fill_null(0), np.int64)[rows]
    occurring = np.flatnonzero(np.bincount(kinds))
    mirrors = ragged.numbers(pc.not_equal(entries.table["peptide"], entries.table["target"]), bool)[rows]
    counted = None, mirrors, peptides.lengths[rows], np.full(len(rows), entries.has_peaks), peaks, 0 * peaks
    columns = {name: pa.repeat(entries.table[name][0], len(occurring)) for name in ("is_measured", "is_decoy")}
    columns |= {"first_residue": occurring >> 7, "last_residue": occurring & 127}
    columns |= {name: np.bincount(kinds, values)[occurring] for name, values in zip(_SUMS, counted, strict=True)}
    return as_declared(pa.table(columns), CENSUS)


def present_among(candidates: pa.Table) -> pa.Table:
    """The rows of a `CENSUS` that count the entries which are surely in the sample."""
    plain = candidates.select(["is_measured", "is_decoy", "key", "likelihood"]).filter(pc.field("likelihood") > _PLAIN)
    counts = plain.group_by(["is_measured", "is_decoy"]).aggregate([("key", "count_distinct")])
    zeros = dict.fromkeys(CENSUS.names[2:], np.zeros(len(counts), np.int64))
    return as_declared(with_columns(counts, **zeros | {"present": counts["key_count_distinct"]}), CENSUS)


def summed(parts: Iterable[pa.Table]) -> pa.Table:
    # Copied, since Arrow's grouping complains on stderr of the unaligned buffers that come from Dask workers.
    totals = pa.concat_tables([CENSUS.empty_table(), *parts]).combine_chunks().group_by(_KINDS, use_threads=False)
    named = totals.aggregate([(name, "sum") for name in _SUMS]).rename_columns({f"{n}_sum": n for n in _SUMS})
    return as_declared(named, CENSUS).sort_by([(name, "ascending") for name in _KINDS])
