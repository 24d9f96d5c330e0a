"""What follows from a measured ion mobility: its unit, where the source gave none, and its cross section."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.mobility import INVERSE_MOBILITY, ccs_of, unit_by_size
from specdb.store.transaction import Transaction

_INCOMPLETE = f"""isfinite(ion_mobility) AND ion_mobility <> 0
    AND (mobility_unit IS NULL OR (mobility_unit = '{INVERSE_MOBILITY}' AND ion_mobility > 0 AND ccs IS NULL))"""


def complete_mobility(tx: Transaction) -> None:
    for table in ("consensus_spectra", "replicate_spectra", "stored_predictions", "stored_decoys"):
        tx.amend(table, _INCOMPLETE, with_mobility)


def with_mobility(rows: pa.Table) -> pa.Table:
    """Only a 1/K0 gives a cross section. A drift time would need the instrument's calibration."""
    if rows["ion_mobility"].null_count == len(rows):
        return rows
    mobility, mz, charge = (ragged.numbers(rows[n], np.float64) for n in ("ion_mobility", "precursor_mz", "charge"))
    units = pc.coalesce(rows["mobility_unit"], pa.array(unit_by_size(mobility), pa.string()))
    is_usable = ragged.numbers(pc.equal(units, INVERSE_MOBILITY).fill_null(False), bool) & (mobility > 0)
    ccs = pa.array(ccs_of(mobility, mz, charge).round(2), mask=~(is_usable & np.isfinite(mobility)))
    return with_columns(rows, mobility_unit=units, ccs=pc.coalesce(rows["ccs"], ccs))
