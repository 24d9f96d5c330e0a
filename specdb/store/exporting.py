"""The spectra of an export, in precursor order and a slice at a time."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from specdb.store.schema import ION, SORT_KEY
from specdb.store.store import Store
from specdb.store.targets import TARGETS
from specdb.system.progress import task

_SLICE = 32768
_BATCH = 2048
# The columns that an export needs of what its condition has chosen.
CHOSEN = f"{ION}, {SORT_KEY}"
_COLUMNS = """
    peptide, sequence, charge, precursor_mz, reported_mz, instrument_class, origin, is_decoy, target, proteins,
    retention_time, rt_scale, fragmentation, analyzer, collision_energy, ion_mobility, score, replicates, model,
    CASE WHEN origin = 'predicted' THEN confidence END AS confidence, source_id, source_record, attributes,
    mz, intensity, annotations, irt, ccs, mobility_unit, genes, is_proteotypic"""


class Selection:
    """The targets of hybrid_library, or the `CHOSEN` columns of some of them, with every column of their tables."""

    def __init__(self, store: Store, chosen: pa.Table | None) -> None:
        self._store = store
        self._keys = None if chosen is None else chosen.sort_by(SORT_KEY).combine_chunks()
        self._chosen = f"FROM ({TARGETS})" + ("" if chosen is None else f" SEMI JOIN chosen USING ({ION})")

    def counts(self) -> dict[str, int]:
        """The chosen targets by their origin."""
        found = self._query(f"SELECT origin, count(*) AS n FROM ({self._chosen}) GROUP BY ALL")
        return {row["origin"]: row["n"] for row in found.to_pylist()}

    def batches(self, *, predictions: bool, decoys: bool) -> Iterator[pa.RecordBatch]:
        rows = targets = self._chosen if predictions else f"FROM ({self._chosen}) WHERE origin = 'measured'"
        if decoys:
            # Several formats can mark a decoy only by its protein.
            rows = f"""{targets} UNION ALL BY NAME
                SELECT *, true AS is_decoy, ['DECOY_' || sequence] AS proteins
                FROM decoy_spectra d SEMI JOIN ({targets}) t
                ON d.target = t.peptide AND d.charge = t.charge AND d.instrument_class = t.instrument_class
                    AND d.origin = t.origin
            """
        precursors = np.sort(self._query(f"SELECT precursor_mz FROM ({rows})")[0].to_numpy())
        edges = [*np.unique(precursors[::_SLICE]).tolist(), np.inf]
        ordered = f"""SELECT {_COLUMNS} FROM ({rows}) WHERE precursor_mz >= ? AND precursor_mz < ?
            ORDER BY precursor_mz, {ION}, is_decoy, origin, target"""
        with task("Exporting", len(precursors)) as advance:
            for bounds in itertools.pairwise(edges):
                for batch in self._query(ordered, bounds, near=not decoys).to_batches(_BATCH):
                    yield batch
                    advance(len(batch))

    def _query(self, sql: str, bounds: tuple[float, ...] = (), *, near: bool = False) -> pa.Table:
        """If the rows lie `near` their targets, only the chosen targets within the bounds are joined."""
        if (keys := self._keys) is None:
            return self._store.query(sql, bounds)
        if near:
            first, last = keys[SORT_KEY].to_numpy().searchsorted(bounds)
            keys = keys[first:last]
        return self._store.query(sql, bounds, chosen=keys)
