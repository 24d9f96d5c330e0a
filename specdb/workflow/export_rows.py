"""Changes to the columns of a slice on its way out of a library."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.fragments import ion_mz
from specdb.chem.keys import text_keys
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import LEVEL_INTENSITIES
from specdb.confidence.proteins import DECOY_PREFIX
from specdb.formats.records import PREDICTED_VALUES
from specdb.store.exporting import target_rows


def with_peaks(rows: pa.Table) -> pa.Table:
    """With `mz` and `intensity` where they were stored compactly. The views do the same, many times slower."""
    if not rows["mz"].null_count:
        return rows
    (codes, offsets), levels = ragged.flatten(rows["ions"], np.uint16), ragged.flatten(rows["levels"], np.uint8)[0]
    mz = ion_mz(Peptides.parse(rows["peptide"]), codes, offsets).astype(np.float32)
    decoded = {"mz": ragged.lists(mz, offsets), "intensity": ragged.lists(LEVEL_INTENSITIES.take(levels), offsets)}
    return with_columns(rows, **{name: _or_else(rows[name], column) for name, column in decoded.items()})


def with_base_peak_of_one(rows: pa.Table) -> pa.Table:
    intensity, offsets = ragged.flatten(rows["intensity"], np.float32)
    counts = np.diff(offsets)
    bases = np.maximum.reduceat(intensity, offsets[:-1][counts > 0])
    scaled = intensity / np.repeat(np.where(bases > 0, bases, np.float32(1)), counts[counts > 0])
    return with_columns(rows, intensity=ragged.lists(scaled, offsets))


def decoys_once(rows: pa.Table) -> pa.Table:
    """Without the later of two decoys that are one precursor, as those of two anagrams can be."""
    is_first = np.zeros(len(rows), bool)
    is_first[np.unique(text_keys(rows["peptide"], rows["charge"].to_numpy()), return_index=True)[1]] = True
    return rows if is_first.all() else rows.filter(is_first | ~ragged.numbers(rows["is_decoy"], bool))


def with_decoy_proteins(rows: pa.Table) -> pa.Table:
    """Each decoy gets its target's proteins and genes, prefixed, so that tools can let the two proteins compete."""
    inherited = rows.select(["proteins", "genes", "is_proteotypic"]).take(target_rows(rows))
    return marked_as_decoys(with_columns(rows, **dict(zip(inherited.column_names, inherited.columns, strict=True))))


def marked_as_decoys(rows: pa.Table, where: NDArray[np.bool_] | None = None) -> pa.Table:
    """Several formats can mark a decoy only by its protein, so those that have none share one, as in a PQP file."""
    where = ragged.numbers(rows["is_decoy"], bool) if where is None else where
    unknown = ragged.lists(pa.repeat("NA", len(rows)), np.arange(len(rows) + 1))
    is_unnamed = where & (pc.list_value_length(rows["proteins"]).fill_null(0).to_numpy() == 0)
    proteins = _choose(is_unnamed, unknown, rows["proteins"])
    return with_columns(rows, proteins=_prefixed(proteins, where), genes=_prefixed(ragged.whole(rows["genes"]), where))


def marks(count: int, **flags: NDArray[np.bool_]) -> pa.StringArray:
    """For each of so many rows, the names of its flags that are set, as `irt;mobility`. Null if none is."""
    texts = [";".join(name for bit, name in enumerate(flags) if code >> bit & 1) for code in range(2 ** len(flags))]
    codes = sum((flag.astype(np.int64) << bit for bit, flag in enumerate(flags.values())), np.zeros(count, np.int64))
    return pa.array([text or None for text in texts], pa.string()).take(codes)


def was_predicted(rows: pa.Table, name: str) -> NDArray[np.bool_]:
    """Whether an earlier export, since imported, marked this value of each row's target as predicted."""
    marked = pc.match_substring(pc.map_lookup(rows["attributes"], PREDICTED_VALUES, "first"), name)
    return ragged.numbers(marked.fill_null(False), bool)[target_rows(rows)]


def with_attribute(rows: pa.Table, key: str, values: pa.StringArray) -> pa.Table:
    """With this attribute in each row that has a value for it, in place of any that it had."""
    (owners, keys, items), is_set = _attributes(rows), ragged.numbers(values.is_valid(), bool)
    stays = ~(is_set[owners] & ragged.numbers(pc.equal(keys, key), bool))
    return _with_attributes(
        rows,
        np.r_[owners[stays], np.flatnonzero(is_set)],
        pa.concat_arrays([keys.filter(stays), pa.repeat(key, int(is_set.sum()))]),
        pa.concat_arrays([items.filter(stays), values.drop_null()]),
    )


def without_attributes(rows: pa.Table, names: Sequence[str]) -> pa.Table:
    """Without the attributes whose keys, in small letters, are these names."""
    owners, keys, items = _attributes(rows)
    stays = ~ragged.numbers(pc.is_in(pc.ascii_lower(keys), pa.array(names)), bool)
    return _with_attributes(rows, owners[stays], keys.filter(stays), items.filter(stays))


def in_order_of(sequences: pa.ChunkedArray, tables: Sequence[pa.Table]) -> list[pa.Table]:
    """The rows as one table, if there are any: the targets in the order of these sequences, and then their decoys."""
    if not tables:
        return []
    places = [pc.index_in(rows["sequence"], sequences).take(target_rows(rows)).to_numpy() for rows in tables]
    rows = pa.concat_tables(tables)
    return [rows.take(np.lexsort((np.concatenate(places), ragged.numbers(rows["is_decoy"], bool))))]


def _attributes(rows: pa.Table) -> tuple[NDArray[np.int64], pa.StringArray, pa.StringArray]:
    """The row, the key and the value of each attribute."""
    attributes = ragged.whole(rows["attributes"])
    bounds = ragged.numbers(attributes.offsets, np.int64)
    return (
        ragged.row_of_value(bounds),
        attributes.keys[bounds[0] : bounds[-1]],
        attributes.items[bounds[0] : bounds[-1]],
    )


def _with_attributes(rows: pa.Table, owners: NDArray[np.int64], keys: pa.Array, items: pa.Array) -> pa.Table:
    order = np.argsort(owners, kind="stable")
    offsets = owners[order].searchsorted(np.arange(len(rows) + 1)).astype(np.int32)
    return with_columns(rows, attributes=pa.MapArray.from_arrays(offsets, keys.take(order), items.take(order)))


def _prefixed(names: pa.ListArray, where: NDArray[np.bool_]) -> pa.ListArray:
    counts, flat = ragged.numbers(names.value_lengths().fill_null(0), np.int64), names.flatten()
    prefixes = pc.if_else(np.repeat(where, counts), DECOY_PREFIX, "")
    offsets = pa.array(ragged.offsets_of(counts), pa.int32())
    return pa.ListArray.from_arrays(offsets, pc.binary_join_element_wise(prefixes, flat, ""), mask=names.is_null())


def _or_else(column: pa.ChunkedArray, other: pa.ListArray) -> pa.ListArray:
    return other if column.null_count == len(column) else _choose(ragged.numbers(column.is_null(), bool), other, column)


def _choose(where: NDArray[np.bool_], first: pa.ListArray, second: pa.ChunkedArray) -> pa.ListArray:
    """`if_else` for lists, whose items DuckDB and Arrow name differently."""
    both = pa.concat_arrays([first, ragged.whole(second).cast(first.type)])
    return both.take(np.arange(len(first)) + len(first) * ~where)
