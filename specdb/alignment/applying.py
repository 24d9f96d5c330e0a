"""Filling the column `irt` from the maps."""

from collections.abc import Collection, Mapping
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from specdb.alignment.gradients import GIVEN, HAS_TIME, OWN_TIMES, Alignment, Gradient, key_sql, keys_of, mapped
from specdb.arrays.tables import with_columns
from specdb.store import edited
from specdb.store.schema import ION
from specdb.store.transaction import Transaction

Alignments = Mapping[Gradient, Alignment]

_ROW = ("peptide", "charge", "instrument_class", "source_id", "source_record")
# A time that an edit gave as an iRT, or took away, owes nothing to any map.
_BUILT = f"""
    SELECT {", ".join(_ROW)}, retention_time, rt_scale, irt, attributes['{edited.TIME_SET}'] IS NOT NULL AS is_edited
    FROM {{table}} WHERE method IS NOT NULL AND (NOT is_edited OR ({HAS_TIME} AND rt_scale <> 'irt'))
"""
# For each built spectrum, the median time of its ion in each gradient. That of its lead replicate comes first.
# An edited time stands alone, as a time of that first gradient.
_BY_GRADIENT = f"""
    WITH timed AS (
        SELECT {ION}, source_id AS source, source_record AS record, {key_sql("replicate_spectra")} AS key,
            rt_scale AS scale, retention_time AS time, irt AS given
        FROM replicate_spectra WHERE method IS NULL AND {HAS_TIME}
    ), medians AS (
        SELECT built.*, key, scale, median(time) AS time, median(given) AS given, count(*) AS spectra,
            count(*) FILTER (source = source_id AND record = source_record) > 0 AS has_lead
        FROM built JOIN timed USING ({ION}) GROUP BY ALL
    ), ranked AS (SELECT *, (has_lead, spectra, key) AS precedence FROM medians)
    FROM ranked WHERE NOT is_edited
    UNION ALL
    SELECT * REPLACE (retention_time AS time, NULL AS given) FROM ranked WHERE is_edited AND scale = rt_scale
    QUALIFY precedence = max(precedence) OVER (PARTITION BY {", ".join(_ROW)})
"""
_SUMMARIES = f"""
    SELECT {", ".join(_ROW)}, arg_max(time, precedence) AS retention_time, arg_max_null(scale, precedence) AS rt_scale,
        median(coalesce(mapped, given)) AS irt
    FROM gradients GROUP BY ALL
    EXCEPT SELECT * EXCLUDE (is_edited) FROM built
"""
_DECOYS = """
    SELECT d.target, d.charge, d.instrument_class, c.retention_time, c.rt_scale, c.irt
    FROM stored_decoys d JOIN consensus_spectra c
        ON (c.peptide, c.charge, c.instrument_class) = (d.target, d.charge, d.instrument_class)
    WHERE d.origin = 'measured' AND (d.retention_time, d.irt) IS DISTINCT FROM (c.retention_time, c.irt)
"""


def apply(tx: Transaction, alignments: Alignments, *, remapped: Collection[Gradient] = ()) -> int:
    """Give an iRT to each spectrum that lacks one, and another to those of `remapped` gradients. Return how many."""
    usable = [gradient for gradient, alignment in alignments.items() if alignment.method not in (None, GIVEN)]
    count = 0
    for table, own in OWN_TIMES.items():
        key = key_sql(table)
        lacking = f"irt IS NULL AND {key} IN (FROM usable)"  # alone, it skips the row groups that have no null
        where = f"{own} AND ({key} IN (FROM remapped) OR ({lacking}))" if remapped else f"{own} AND {lacking}"
        count += tx.amend(table, where, partial(_with_irt, alignments), remapped=_keys(remapped), usable=_keys(usable))
    for table in ("consensus_spectra", "replicate_spectra") if tx.count("replicate_spectra") else ():
        built = tx.query(_BUILT.format(table=table) + ("" if remapped else " AND irt IS NULL"))
        if len(built):
            count += _put(tx, table, "method IS NOT NULL", _ROW, _summaries(tx, built, alignments))
    if count and tx.count("stored_decoys"):
        _put(tx, "stored_decoys", "origin = 'measured'", ("target", *_ROW[1:3]), tx.query(_DECOYS))
    return count


def _keys(gradients: Collection[Gradient]) -> pa.Table:
    return pa.table({"key": pa.array([gradient.key for gradient in gradients], pa.string())})


def _with_irt(alignments: Alignments, rows: pa.Table) -> pa.Table:
    return with_columns(rows, irt=pa.array(mapped(alignments, keys_of(rows), rows["retention_time"]), from_pandas=True))


def _summaries(tx: Transaction, built: pa.Table, alignments: Alignments) -> pa.Table:
    """The built spectra whose times change. The time is from one gradient, and the iRT is the median over all."""
    gradients = tx.query(_BY_GRADIENT, built=built)
    irts = pa.array(mapped(alignments, gradients["key"], gradients["time"]), from_pandas=True)
    return tx.query(_SUMMARIES, built=built, gradients=with_columns(gradients, mapped=irts))


def _put(tx: Transaction, table: str, where: str, key: tuple[str, ...], values: pa.Table) -> int:
    """Write the other columns of `values` into the rows that have their `key`."""

    def names(rows: pa.Table) -> pa.ChunkedArray:
        return pc.binary_join_element_wise(*(rows[n].cast(pa.string()) for n in key), "\t", null_handling="replace")

    def change(rows: pa.Table) -> pa.Table:
        found = values.take(pc.index_in(names(rows), wanted))
        return with_columns(rows, **{name: found[name] for name in values.column_names if name not in key})

    if not len(values):
        return 0
    wanted, name = names(values), ", '\t', ".join(key)
    return tx.amend(table, f"{where} AND concat({name}) IN (FROM wanted)", change, wanted=pa.table({"name": wanted}))
