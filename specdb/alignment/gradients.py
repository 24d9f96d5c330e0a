"""The gradients of a library, and their maps in the table `alignments`.

A gradient is the times that one source gives on one scale; of search results, those of one run.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.alignment.curve import Curve, Floats
from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.store.imported import IMPORTED
from specdb.store.snapshot import Snapshot

# The methods of an alignment.
STANDARDS, LIBRARY, PREDICTOR = "standards", "library", "predictor"
STATED = "stated"  # the source's own times are iRT
GIVEN = "given"  # the source had a column `irt` beside its own times


@dataclass(frozen=True)
class Alignment:
    """A row of the table `alignments`. One with no method has a problem instead."""

    method: str | None = None
    curve: Curve | None = None
    anchors: int | None = None
    error: float | None = None
    problem: str | None = None

    def irt_at(self, times: Floats) -> Floats:
        """NaN where there is no map."""
        if self.curve:
            return self.curve.irt_at(times).round(4)
        return times if self.method == STATED else np.full(len(times), np.nan)


class Gradient(NamedTuple):
    source_id: str | None
    run: str | None
    rt_scale: str | None

    @property
    def key(self) -> str:
        return "\t".join(part or "" for part in self)


# Libraries write these for a time that they lack. Other negative minutes are iRT, in a format that names no scale.
NO_MINUTES = (0, -1)
HAS_TIME = f"isfinite(retention_time) AND (retention_time NOT IN {NO_MINUTES} OR rt_scale IS DISTINCT FROM 'minutes')"
# In each table, the rows whose time a source gave. A consensus that was built here has a `method`.
OWN_TIMES = {
    "consensus_spectra": f"method IS NULL AND {HAS_TIME}",
    "replicate_spectra": f"method IS NULL AND {HAS_TIME}",
    "stored_predictions": f"model = '{IMPORTED}' AND {HAS_TIME}",
}


def run_sql(table: str) -> str:
    return "run" if table in ("replicate_spectra", "alignments") else "NULL::VARCHAR"


def key_sql(table: str) -> str:
    """`Gradient.key` of a row."""
    return f"concat(source_id, '\t', {run_sql(table)}, '\t', rt_scale)"


def keys_of(rows: pa.Table) -> pa.ChunkedArray:
    """`Gradient.key` of each row."""
    parts = (rows[name] if name in rows.column_names else "" for name in Gradient._fields)
    return pc.binary_join_element_wise(*parts, "\t", null_handling="replace")


TIMES = " UNION ALL ".join(
    f"""SELECT source_id, {run_sql(table)} AS run, rt_scale, {key_sql(table)} AS key, peptide, retention_time, irt,
        {table != "stored_predictions"} AS is_measured FROM {table} WHERE {where}"""
    for table, where in OWN_TIMES.items()
)
# So the scale stays as it is while the library grows. Of several runs, the largest stands for their source.
_FIRST_ALIGNED = """
    SELECT a.* FROM alignments a LEFT JOIN sources USING (source_id) WHERE method IS NOT NULL
    ORDER BY added, spectra DESC, source_id, run, rt_scale LIMIT 1
"""


def stored_alignments(library: Snapshot) -> dict[Gradient, Alignment]:
    rows = (row for batch in library.scan("alignments") for row in batch.to_pylist())
    return {Gradient(*map(row.get, Gradient._fields)): _alignment(row) for row in rows}


def as_row(gradient: Gradient, alignment: Alignment, spectra: int) -> dict[str, Any]:
    row = asdict(alignment)
    return gradient._asdict() | row | (row["curve"] or {}) | {"spectra": spectra}


def mapped(alignments: Mapping[Gradient, Alignment], keys: pa.ChunkedArray, times: pa.ChunkedArray) -> Floats:
    """The iRT of each time, by the map of the gradient with that key. NaN where there is none."""
    places = pc.index_in(keys, pa.array([gradient.key for gradient in alignments], pa.string()))
    labels, values = ragged.numbers(places.fill_null(-1), np.int64), ragged.numbers(times, np.float64)
    irts, maps = np.full(len(values), np.nan), list(alignments.values())
    for rows in rows_by_label(labels):
        if labels[rows[0]] >= 0:
            irts[rows] = maps[labels[rows[0]]].irt_at(values[rows])
    return irts


@dataclass(frozen=True)
class TimeScale:
    """The scale of predicted times: the minutes of the library's first aligned source, or else iRT."""

    curve: Curve | None = None

    @classmethod
    def of(cls, library: Snapshot) -> "TimeScale":
        rows = library.query(_FIRST_ALIGNED).to_pylist() if library.count("alignments") else []
        return cls(_alignment(rows[0]).curve if rows and rows[0]["rt_scale"] == "minutes" else None)

    @property
    def name(self) -> str:
        return "minutes" if self.curve else "irt"

    def times(self, irts: Floats) -> Floats:
        if self.curve is None:
            return irts
        # A line that was carried on before the first anchor may pass the start of the run.
        earliest = 0.001 if self.curve.times[1] > 0 else -np.inf
        return np.maximum(self.curve.time_at(irts), earliest).round(3)


def _alignment(row: Mapping[str, Any]) -> Alignment:
    times, irts = (np.array(row[name] or (), np.float64) for name in ("times", "irts"))
    curve = Curve(times, irts) if len(times) == len(irts) > 1 else None
    return Alignment(row["method"], curve, row["anchors"], row["error"], row["problem"])
