"""Store the new replicates, and make the representative of each ion that they touch anew."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.chem import instruments
from specdb.chem.mobility import FAIMS_VOLTAGE
from specdb.consensus.consensus import Replicates, represent
from specdb.consensus.workspace import Workspace
from specdb.store.edited import TIME_SET
from specdb.store.schema import ION
from specdb.store.transaction import Transaction
from specdb.system import resources
from specdb.system.progress import task

MOST_REPLICATES = 200  # of an ion, the best scored, go into its representative
_WIDE_PPM = 50  # for time-of-flight analyzers, and unnamed ones
_BATCH_ROWS = 2048

_UNITED = "nullif(list_sort(list_distinct(flatten(list({0})))), []) AS {0}"
_SAME_ION = "k.peptide = c.peptide AND k.charge = c.charge AND k.instrument_class = c.instrument_class"
# Spectrum c was made here from replicates that the library still has, so it says nothing that they do not.
DERIVED = f"""(c.method IS NOT NULL AND EXISTS (
    SELECT 1 FROM known k WHERE {_SAME_ION} AND k.source_id = c.source_id AND k.method IS NULL
))"""
_TOUCHED = f"""
    CREATE TABLE touched AS
    SELECT {ION} FROM fresh UNION SELECT {ION} FROM old c WHERE {DERIVED} AND method <> $1
"""
# Any other consensus was imported. It lives on as a replicate, with the weight of the spectra that it stands for.
_DISPLACED = f"""
    CREATE TABLE displaced AS
    SELECT * REPLACE (NULL::VARCHAR AS method) FROM old c SEMI JOIN touched USING ({ION}) WHERE NOT {DERIVED}
"""
_POOL = f"""
    CREATE TABLE pool AS SELECT *, row_number() OVER () AS member FROM (
        SELECT * EXCLUDE (id, peaks_hash) FROM fresh
        UNION ALL BY NAME FROM displaced
        UNION ALL BY NAME FROM known c SEMI JOIN touched USING ({ION}) WHERE NOT {DERIVED}
    )
"""
# Scores of different engines cannot be compared, so there the q-value comes first.
_RANKS = f"""
    CREATE TABLE ranks AS
    WITH slim AS (
        SELECT member, {ION}, score, greatest(coalesce(replicates, 1), 1) AS weight, hash(mz, intensity) AS peaks_hash,
            CASE WHEN count(DISTINCT coalesce(attributes['score_name'], '')) OVER (PARTITION BY {ION}) > 1
                THEN q_value END AS doubt
        FROM pool
    )
    SELECT member, weight, dense_rank() OVER (ORDER BY {ION}) AS ion,
        row_number() OVER (PARTITION BY {ION} ORDER BY doubt NULLS LAST, score DESC NULLS LAST, peaks_hash) AS rank
    FROM slim
    QUALIFY rank <= {MOST_REPLICATES} OR weight > 1
"""
# A mobility is averaged within one unit: 1/K0 if there is one, which sorts first. A voltage is one that was set.
_SUMMARIES = f"""
    CREATE TABLE summaries AS
    WITH described AS (
        SELECT {ION}, reported_proteins, reported_genes, ion_mobility, mobility_unit, ccs,
            first(mobility_unit) OVER (PARTITION BY {ION} ORDER BY mobility_unit NULLS LAST) AS unit,
            analyzer IN {instruments.LOW_RESOLUTION_ANALYZERS} OR attributes['low_resolution'] = 'true'
                OR (analyzer IS NULL AND run IS NULL AND instrument_class <> '{instruments.HCD}') AS is_low_resolution,
            coalesce(analyzer IN ('orbitrap', 'fticr', 'astral'), false) AS is_fine
        FROM pool
    )
    SELECT {ION}, {_UNITED.format("reported_proteins")}, {_UNITED.format("reported_genes")},
        any_value(unit) AS mobility_unit, median(ccs) AS ccs,
        CASE WHEN any_value(unit) = '{FAIMS_VOLTAGE}'
            THEN quantile_disc(ion_mobility, 0.5) FILTER (mobility_unit = unit)
            ELSE median(ion_mobility) FILTER (mobility_unit IS NOT DISTINCT FROM unit) END AS ion_mobility,
        CASE WHEN bool_or(is_low_resolution) THEN {instruments.LOW_RESOLUTION.da} ELSE 0 END::DOUBLE AS da,
        CASE WHEN da > 0 THEN 0 WHEN bool_and(is_fine) THEN {instruments.HIGH_RESOLUTION.ppm}
            ELSE {_WIDE_PPM} END AS ppm
    FROM described GROUP BY {ION}
"""
# The lead's own time stands until the write aligns the runs. Format version 1 kept aligned times as attributes.
_MEMBERS = f"""
    SELECT p.* EXCLUDE (
        reported_proteins, reported_genes, ion_mobility, mobility_unit, ccs, irt, replicates, quality, method
    ) REPLACE (
        map_from_entries(list_filter(
            map_entries(attributes), lambda e: e.key NOT LIKE 'aligned_r%' AND e.key <> '{TIME_SET}'
        )) AS attributes
    ), s.* EXCLUDE ({ION}), ion, weight
    FROM pool p JOIN ranks USING (member) JOIN summaries s USING ({ION}) ORDER BY ion, rank
"""


def update(work: Workspace, tx: Transaction, method: str) -> int:
    """Write the workspace's `fresh` replicates and their ions' representatives. Return how many ions are new."""
    stored = tx.batches(f"FROM consensus_spectra SEMI JOIN ions USING ({ION})", rows=4096, ions=work.run("FROM named"))
    work.load("old", tx.base.schema.tables["consensus_spectra"], stored)
    work.run(_TOUCHED, method)
    return represent_touched(work, tx, method)


def represent_touched(work: Workspace, tx: Transaction, method: str) -> int:
    """Write the representatives of the `touched` ions, from their `fresh`, `known` and `old` spectra."""
    touched = work.run("FROM touched")
    if not len(touched):
        return 0
    work.run(f"{_DISPLACED}; {_POOL}; {_RANKS}; {_SUMMARIES}")
    for table in ("fresh", "displaced"):
        tx.append("replicate_spectra", _batches(work, f"FROM {table}"))
    replaced = tx.delete("consensus_spectra", f"({ION}) IN (SELECT ({ION}) FROM touched)", touched=touched)
    with task("Making consensus spectra", len(touched)) as advance:
        for rows in resources.ordered_map(
            lambda rows: _represent(rows, method), work.groups(_MEMBERS, "ion", _BATCH_ROWS)
        ):
            advance(tx.append("consensus_spectra", rows))
    return len(touched) - replaced


def _batches(work: Workspace, sql: str) -> Iterator[pa.RecordBatch]:
    yield from work.connection.sql(sql).to_arrow_reader(_BATCH_ROWS)


def _represent(members: pa.Table, method: str) -> pa.Table:
    """A row for each ion: that of its lead replicate, with the representative's peaks."""
    _, starts = np.unique(ragged.numbers(members["ion"], np.int64), return_index=True)
    mz, offsets = ragged.flatten(members["mz"], np.float32)
    intensity, _ = ragged.flatten(members["intensity"], np.float32)
    weights, da, ppm = (ragged.numbers(members[name], float) for name in ("weight", "da", "ppm"))
    ions = np.append(starts, len(members))
    made = represent(Replicates(mz, intensity, offsets, ions, weights, da[starts], ppm[starts]), method)
    is_blend = (np.add.reduceat(made.kept.astype(int), starts) > 1) & (method == "consensus")
    columns = {
        "mz": ragged.lists(made.mz, made.offsets),
        "intensity": ragged.lists(made.intensity, made.offsets),
        "annotations": members["annotations"].take(pa.array(made.lead, mask=is_blend)),
        "replicates": pa.array(np.add.reduceat(weights * made.kept, starts).clip(max=2**31 - 1).astype(np.int32)),
        "quality": pa.array(made.quality, from_pandas=True),
        "method": pa.repeat(method, len(starts)),
    }
    leads = members.drop_columns(["mz", "intensity", "annotations"]).take(made.lead)
    return pa.table(dict(zip(leads.column_names, leads.columns, strict=True)) | columns)
