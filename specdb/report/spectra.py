"""Single spectra of a library, for its plots and its viewer."""

from typing import Any

import numpy as np
import pyarrow as pa

from specdb.chem import labelling
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.errors import input_error
from specdb.formats.spellings import read_peptide
from specdb.report.peaks import Peaks
from specdb.store.store import Store

Row = dict[str, Any]

_PEAKS = pa.list_(pa.float32())
# Rows lie in the order of their precursors, so a window spares the scan of a whole table.
ONE_ION = "precursor_mz BETWEEN $1 - 0.01 AND $1 + 0.01 AND peptide = $2 AND charge = $3 AND instrument_class = $4"


def one_ion(store: Store, text: str, instrument_class: str | None) -> list[Any]:
    """The parameters of `ONE_ION` for the ion that `text` names. It may leave out what the library has only one of."""
    peptide, charge = read_peptide(text)
    columns = "precursor_mz, peptide, charge, instrument_class"
    held = store.query(
        f"""SELECT {columns}, 0 AS predicted FROM consensus_spectra WHERE sequence = $1
        UNION ALL SELECT {columns}, 1 FROM stored_predictions WHERE sequence = $1 ORDER BY 5, 2, 3, 4""",
        [peptide.sequence],
    ).to_pylist()
    found = [r for r in held if charge in (None, r["charge"]) and instrument_class in (None, r["instrument_class"])]
    exact = [row for row in found if row["peptide"] == str(peptide)]
    found = exact if exact or peptide.modifications else found
    found = [row for row in found if not row["predicted"]] or found
    if len(found) == 1:
        return list(found[0].values())[:4]
    classes = len({row["instrument_class"] for row in held}) > 1 or (instrument_class and not found)
    names = [
        f"{row['peptide']}/{row['charge']}" + (f" (--instrument-class {row['instrument_class']})" if classes else "")
        for row in found or held
    ]
    listed = ", ".join(list(dict.fromkeys(names))[:10])
    if found:
        raise input_error(store.path, f"it has several spectra of {peptide}", fix=f"Name one: {listed}.")
    raise input_error(store.path, f"it has no spectrum of {text.strip()}", fix=listed and f"It has {listed}.")


def rows_of(store: Store, table: str, ion: list[Any], more: str = "") -> list[Row]:
    return store.query(f"FROM {table} WHERE {ONE_ION} {more}", ion).to_pylist()


def peaks_of(spectrum: Row) -> Peaks:
    lists = (pa.array([spectrum[name]], _PEAKS) for name in ("mz", "intensity"))
    ion = Peptides.parse([spectrum["peptide"]]), np.array([spectrum["charge"]])
    return Peaks.labelled(*ion, next(lists), next(lists), tolerance_of(spectrum), spectrum["instrument_class"])


def tolerance_of(spectrum: Row) -> Tolerance:
    return labelling.tolerance_of(spectrum["instrument_class"], spectrum.get("analyzer"), spectrum.get("model"))
