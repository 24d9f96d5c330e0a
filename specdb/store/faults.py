"""Rows that cannot be right, in tables whose bytes are sound."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from specdb import limits
from specdb.arrays import ragged
from specdb.chem.ions import valid_sql
from specdb.chem.masses import PROTON, WATER, mz_of
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.store.schema import ION, SORT_KEY
from specdb.store.snapshot import Snapshot
from specdb.store.transaction import TARGETS, orphaned

MZ_TOLERANCE = 1e-3

_TAGS = r"\[([^\[\]]|\[[^\[\]]*\])*\]"
_MALFORMED = rf"""NOT coalesce(
    regexp_full_match(sequence, '[AC-WY]{{1,{limits.PEPTIDE_LENGTH}}}') AND charge BETWEEN 1 AND {limits.CHARGE}
    AND (peptide = sequence OR trim(regexp_replace(peptide, '{_TAGS}', '', 'g'), '-') = sequence)
    AND instrument_class IS NOT NULL AND isfinite(precursor_mz), false)"""
_EXPLICIT = """len(mz) = len(intensity) AND mz = list_sort(mz) AND list_count(mz) + list_count(intensity) = 2 * len(mz)
    AND (len(mz) = 0 OR (mz[1] > 0 AND isfinite(mz[-1])
        AND list_min(intensity) >= 0 AND isfinite(list_max(intensity))))"""
_COMPACT = f"""len(ions) = len(levels)
    AND len([code FOR code IN ions IF NOT {valid_sql("code", "length(sequence)")}]) = 0
    AND abs((list_sum(_residue_masses(sequence, shifts)) + {WATER}) / charge + {PROTON} - precursor_mz)
        < {MZ_TOLERANCE}"""
UNKNOWN_SOURCE = "source_id NOT IN (SELECT source_id FROM sources WHERE source_id IS NOT NULL)"


@dataclass(frozen=True)
class Fault:
    """The rows of a table that meet a condition, which may name the Arrow `tables`."""

    table: str
    description: str
    where: str
    tables: dict[str, pa.Table] = field(default_factory=dict)


def row_faults(snapshot: Snapshot) -> Iterator[Fault]:
    """Each rule that a row can break. One is worked out only when it is asked for, so that a rescue can act between."""
    for table, columns in snapshot.schema.tables.items():
        if SORT_KEY in columns.names and snapshot.count(table):
            yield Fault(table, "have no valid peptide, charge, class or precursor", _MALFORMED)
            sound = (
                f"CASE WHEN mz IS NULL THEN {_COMPACT} ELSE {_EXPLICIT} END" if "ions" in columns.names else _EXPLICIT
            )
            yield Fault(table, "have invalid or unsorted peaks", f"NOT coalesce({sound}, false)")
            wrong = f"(peptide, charge, {SORT_KEY}) IN (SELECT (peptide, charge, {SORT_KEY}) FROM wrong)"
            masses = {"wrong": _wrong_masses(snapshot, table)}
            yield Fault(table, "have a precursor m/z that is not their peptide's", wrong, masses)
    for origin, table in TARGETS.items():
        twice = f"({ION}) IN (SELECT ({ION}) FROM {table} GROUP BY {ION} HAVING count(*) > 1)"
        yield Fault(table, "share their ion and class with another row", twice)
        yield Fault("stored_decoys", f"mirror a {origin} target that is not there", orphaned(origin))
    unknown = "accession NOT IN (SELECT accession FROM proteins WHERE accession IS NOT NULL)"
    yield Fault("peptide_proteins", "name a protein that is not there", unknown)


def source_faults(snapshot: Snapshot) -> Iterator[Fault]:
    for table, columns in snapshot.schema.tables.items():
        if "source_id" in columns.names and table != "sources":
            yield Fault(table, "name a source that is not there", f"source_id IS NOT NULL AND {UNKNOWN_SOURCE}")


def _wrong_masses(snapshot: Snapshot, table: str) -> pa.Table:
    sql = f"SELECT peptide, charge, {SORT_KEY} FROM {table} WHERE NOT ({_MALFORMED})"
    wrong = [snapshot.query(f"{sql} LIMIT 0")]
    for batch in snapshot.batches(sql):
        expected = mz_of(_masses(batch["peptide"]), ragged.numbers(batch["charge"], np.float64))
        close = np.abs(expected - batch[SORT_KEY].to_numpy()) < MZ_TOLERANCE
        wrong.append(pa.Table.from_batches([batch.filter(~close)]))
    return pa.concat_tables(wrong)


def _masses(peptides: pa.Array) -> np.ndarray:
    """NaN for a peptide with an unknown modification, which is found by halving."""
    try:
        return Peptides.parse(peptides).masses
    except SpecdbError:
        half = len(peptides) // 2
        return np.r_[_masses(peptides[:half]), _masses(peptides[half:])] if half else np.array([np.nan])
