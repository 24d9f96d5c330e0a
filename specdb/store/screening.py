"""The checks on spectra as they leave a library. Kernels index without bounds, and checksums prove only that the bytes
are those that someone wrote. These checks are whole-column sums, cheap enough for every read; `check` does the rest.
"""

from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb import limits
from specdb.arrays import ragged
from specdb.store.engine import damaged

Rows = TypeVar("Rows", pa.Table, pa.RecordBatch)

_PAIRED = (("mz", "intensity"), ("ions", "levels"))


def screened(rows: Rows, path: Path, *, stored: bool = False) -> Rows:
    """The same rows, if they are safe to compute on. Only a `stored` m/z must be above 0: a decoded one may not be."""
    if len(rows) and (cause := _flaw(rows, stored)):
        raise damaged(path, f"a spectrum has {cause}")
    return rows


def _flaw(rows: pa.Table | pa.RecordBatch, stored: bool) -> str | None:
    lists = {field.name for field in rows.schema if pa.types.is_list(field.type)}
    for pair in filter(lists.issuperset, _PAIRED):
        first, second = (pc.list_value_length(rows[name]).fill_null(0) for name in pair)
        if not first.equals(second):
            return "lists of {} and {} that differ in length".format(*pair)
    for name in lists & {"mz", "intensity"}:
        least = -np.inf if name == "mz" and not stored else 0
        for chunk in getattr(rows[name], "chunks", [rows[name]]):
            values = ragged.numbers(chunk.flatten(), np.float32)
            if not (least <= values.min(initial=0) and values.max(initial=0) < np.inf):
                return f"an {name} that is negative or not finite"
    if "charge" in rows.column_names and (stored or "mz" in lists):
        charges = ragged.numbers(rows["charge"], np.float32)
        if not 1 <= charges.min() <= charges.max() <= limits.CHARGE:
            return f"no charge from 1 to {limits.CHARGE}"
    return None
