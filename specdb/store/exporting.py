"""The spectra of an export, in precursor order and a slice at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.store.engine import literal
from specdb.store.imported import IMPORTED
from specdb.store.schema import ION, SORT_KEY
from specdb.store.store import Store
from specdb.system.progress import task

_SLICE = 16384
_BINS_PER_MZ = 64  # a power of two, so that the edges of slices are exact
# The columns that an export needs of what its condition has chosen.
CHOSEN = f"{ION}, {SORT_KEY}"
# What the writers get.
COLUMNS = (
    "peptide", "sequence", "charge", "precursor_mz", "reported_mz", "instrument_class", "origin", "is_decoy", "target",
    "proteins", "retention_time", "rt_scale", "fragmentation", "analyzer", "collision_energy", "ion_mobility", "score",
    "replicates", "model", "confidence", "source_id", "source_record", "attributes", "mz", "intensity", "annotations",
    "irt", "ccs", "mobility_unit", "genes", "is_proteotypic",
)  # fmt: skip
_IN_RANGE = f"WHERE {SORT_KEY} >= $1 AND {SORT_KEY} < $2"
_EVERYWHERE = 0.0, np.inf


@dataclass(frozen=True, eq=False)
class Selection:
    """Some targets of hybrid_library, with their peaks as they are stored."""

    store: Store
    chosen: pa.Table | None = None  # their `CHOSEN` columns, or None for all
    predictions: bool = True
    classes: Sequence[str] = ()  # if given, a slice has each precursor once: in the first of these that has it
    mz_range: tuple[float, float] = _EVERYWHERE
    stand_ins: pa.Table | None = None  # the ions whose prediction is taken in place of their measured spectrum

    @cached_property
    def groups(self) -> list[dict[str, Any]]:
        """How many `spectra` there are of each sort, and how many of those are `mapped` to proteins."""
        return self.query(
            f"""SELECT origin, instrument_class, count(*) AS spectra, count(proteins) AS mapped,
                origin = 'predicted' AND model <> '{IMPORTED}' AS is_ours
            FROM targets GROUP BY ALL ORDER BY ALL"""
        ).to_pylist()

    def count(self, origin: str | None = None) -> int:
        return sum(group["spectra"] for group in self.groups if origin in (None, group["origin"]))

    def query(self, sql: str, bounds: tuple[float, float] | None = None, **tables: pa.Table) -> pa.Table:
        """A query of `targets`, the rows of this selection that lie within the bounds."""
        low, high = bounds or self.mz_range
        if self.chosen is not None:
            first, last = self._chosen[SORT_KEY].to_numpy().searchsorted([low, high])
            tables["chosen"] = self._chosen[first:last]
        if self.stand_ins is not None:
            tables["stand_ins"] = self.stand_ins
        return self.store.query(f"WITH targets AS ({self._targets()}) {sql}", [low, high], **tables)

    def slices(self, *, decoys: bool) -> Iterator[pa.Table]:
        """`COLUMNS`, the `ions` and `levels` of compact peaks, and `pair`, which a decoy shares with its target.

        A decoy weighs what its target does, so the two lie in one slice.
        """
        rows = "FROM targets"
        if self.classes:
            place = f"list_position([{', '.join(map(literal, self.classes))}], instrument_class)"
            rows += f" QUALIFY row_number() OVER (PARTITION BY peptide, charge ORDER BY {place}) = 1"
        rows = f"SELECT *, row_number() OVER () - 1 AS pair FROM ({rows})"
        if decoys:
            rows = f"""WITH numbered AS MATERIALIZED ({rows}) FROM numbered UNION ALL BY NAME
                SELECT d.*, true AS is_decoy, t.pair FROM (FROM stored_decoys {_IN_RANGE}) d JOIN numbered t
                ON d.target = t.peptide AND d.charge = t.charge AND d.instrument_class = t.instrument_class
                    AND d.origin = t.origin"""
        columns = ", ".join(COLUMNS).replace("confidence", "if(origin = 'predicted', confidence, NULL) AS confidence")
        sql = f"SELECT {columns}, ions, levels, pair FROM ({rows}) ORDER BY {SORT_KEY}, {ION}, is_decoy, origin, target"
        edges = self._edges(_SLICE // (1 + decoys))
        with task("Exporting", len(edges) - 1) as advance:
            for bounds in pairwise(edges):
                yield self.query(sql, bounds).combine_chunks()
                advance(1)

    def _edges(self, size: int) -> list[float]:
        """Bounds of m/z with about `size` targets between each and the next."""
        sql = f"SELECT floor({SORT_KEY} * {_BINS_PER_MZ}) / {_BINS_PER_MZ}, count(*) FROM targets GROUP BY 1 ORDER BY 1"
        starts, counts = (column.to_numpy() for column in self.query(sql).columns)
        firsts = np.unique((np.cumsum(counts) - counts) // size, return_index=True)[1]
        return [self.mz_range[0], *starts[firsts[1:]].tolist(), self.mz_range[1]]

    @cached_property
    def _chosen(self) -> pa.Table:
        assert self.chosen is not None
        return self.chosen.sort_by(SORT_KEY).combine_chunks()

    def _targets(self) -> str:
        measured = f"FROM consensus_spectra {_IN_RANGE}"
        if self.stand_ins is not None:
            measured = f"FROM ({measured}) ANTI JOIN stand_ins USING ({ION})"
        rows = f"""SELECT *, 'measured' AS origin, false AS is_decoy, NULL::VARCHAR AS target {measured}
            UNION ALL BY NAME SELECT *, 'predicted' AS origin, false AS is_decoy
            FROM (FROM stored_predictions {_IN_RANGE} AND {self.predictions})
                ANTI JOIN ({measured}) USING ({ION})"""
        return rows if self.chosen is None else f"FROM ({rows}) SEMI JOIN chosen USING ({ION})"


def target_rows(rows: pa.Table) -> NDArray[np.int64]:
    """For each row of a slice, the row of its target: the first of its `pair` that is no decoy."""
    pairs, targets = rows["pair"].to_numpy(), np.flatnonzero(~ragged.numbers(rows["is_decoy"], bool))
    places = np.full(pairs.max(initial=0) + 1, len(rows))
    np.minimum.at(places, pairs[targets], targets)
    return places[pairs]
