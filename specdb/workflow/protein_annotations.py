"""The proteins of many sequences. Those with the same holders and reports share an annotation, which is made once."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.keys import text_keys
from specdb.workflow.protein_catalog import Annotation, Catalog, Report, related_rows

_NAMES = pa.list_(pa.string())
_TYPES = _NAMES, _NAMES, pa.bool_(), pa.bool_()
_NAME_END, _LIST_END = "\x1f", "\x1e"  # Arrow neither compares nor hashes lists, so they are handled as texts


class Annotations:
    """Sequences are looked up by their 64-bit keys."""

    def __init__(
        self,
        sequences: pa.Array | pa.ChunkedArray,
        proteins: pa.Table,
        held: tuple[NDArray, NDArray],
        reports: Iterable[pa.RecordBatch],
    ) -> None:
        """`held` pairs rows of `sequences` with rows of `proteins`. `reports` have a sequence, proteins and genes."""
        keys = text_keys(sequences)
        order = np.argsort(keys)
        self._keys = keys[order]
        place = np.empty(len(keys), np.int64)
        place[order] = np.arange(len(keys))
        reported, report, distinct = self._numbered(reports)
        needed = related_rows(proteins, np.unique(held[1]), [name for each in distinct for name in each.proteins])
        proteins, holders = proteins.take(needed), np.searchsorted(needed, held[1])
        # The evidence for a sequence is a set of items: each a protein, or a report, numbered after the proteins.
        count = len(proteins) + len(distinct)
        pairs = np.unique(np.r_[place[held[0]] * count + holders, reported * count + report + len(proteins)])
        sequence, item = np.divmod(pairs, max(count, 1))
        offsets = np.searchsorted(sequence, np.arange(len(keys) + 1))
        sums = np.r_[np.uint64(0), np.cumsum(np.random.default_rng(0).integers(0, 2**64, count, np.uint64)[item])]
        _, examples, kinds = np.unique(np.diff(sums[offsets]), return_index=True, return_inverse=True)
        self._kinds = kinds.astype(np.int32)
        taken, bounds = ragged.gather(offsets, examples)
        catalog, items, made = Catalog(proteins), item[taken].tolist(), []
        for low, high in pairwise(bounds.tolist()):
            rows = [each for each in items[low:high] if each < len(proteins)]
            said = [distinct[each - len(proteins)] for each in items[low + len(rows) : high]]
            made.append(catalog.annotate(rows, said))
        columns = [pa.array([each[i] for each in made], kind) for i, kind in enumerate(_TYPES)]
        self._table = pa.table(columns, Annotation._fields)
        self._texts = _as_text(self._table)

    def applied(self, rows: pa.Table) -> pa.Table:
        """Spectra with the annotation of their sequence. One whose sequence is not here keeps what it has."""
        if not len(self._keys):
            return rows
        places, is_known = self._find(rows["sequence"])
        found = self._table.take(self._kinds[places])
        columns = dict(zip(found.column_names, found.columns, strict=True))
        if not is_known.all():
            own = {name: rows[name] if name in rows.column_names else None for name in columns}
            columns = {name: pc.if_else(is_known, column, own[name]) for name, column in columns.items()}
        return with_columns(rows, **columns)

    def outdated(self, rows: pa.RecordBatch) -> NDArray[np.bool_]:
        """Which spectra have another annotation than their sequence's."""
        if not len(self._keys):
            return np.zeros(len(rows), bool)
        places, is_known = self._find(rows["sequence"])
        return is_known & ragged.numbers(pc.not_equal(_as_text(rows), self._texts.take(self._kinds[places])), bool)

    def _find(self, sequences: pa.Array | pa.ChunkedArray) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        keys = text_keys(sequences)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return places, self._keys[places] == keys

    def _numbered(self, reports: Iterable[pa.RecordBatch]) -> tuple[NDArray, NDArray, list[Report]]:
        """The place of each report's sequence, its number among the distinct reports, and those."""
        places, numbers = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        number_of: dict[str, int] = {}
        for batch in filter(len, reports if len(self._keys) else ()):
            texts = pc.binary_join_element_wise(*map(_text, batch.columns[1:]), _LIST_END).dictionary_encode()
            own = np.array([number_of.setdefault(text, len(number_of)) for text in texts.dictionary.to_pylist()])
            place, is_known = self._find(batch[0])
            places.append(place[is_known])
            numbers.append(own[texts.indices.to_numpy()][is_known])
        distinct = [
            Report(*(list(filter(None, names.split(_NAME_END))) for names in text.split(_LIST_END, 1)))
            for text in number_of
        ]
        return np.concatenate(places), np.concatenate(numbers), distinct


def _as_text(rows: pa.Table | pa.RecordBatch) -> pa.Array | pa.ChunkedArray:
    return pc.binary_join_element_wise(*(_text(rows[name]) for name in Annotation._fields), _LIST_END)


def _text(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    is_list = pa.types.is_list(column.type)
    return (pc.binary_join(column, _NAME_END) if is_list else column.cast(pa.string())).fill_null("")
