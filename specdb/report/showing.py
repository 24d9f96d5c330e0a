"""A library's spectra as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from specdb.chem import fragments, ions, labelling
from specdb.chem.peptides import Peptides
from specdb.errors import input_error
from specdb.formats.safe_text import printable
from specdb.formats.spellings import read_peptide
from specdb.store.store import Store

_FIELDS = (
    "precursor_mz", "reported_mz", "origin", "instrument_class", "fragmentation", "analyzer", "collision_energy",
    "retention_time", "rt_scale", "irt", "ion_mobility", "mobility_unit", "ccs", "proteins", "genes", "method",
    "replicates", "quality", "model", "confidence", "score", "q_value", "run", "scan", "source", "source_record",
)  # fmt: skip
_ORIGINS = {"consensus_spectra": "measured", "predicted_spectra": "predicted", "replicate_spectra": "replicate"}
_BAR = 30


def show(store: Store, query: str, replicates: bool) -> str:
    """The spectra of `PEPTIDEK/2`. Without a charge, of every charge; without modifications, of every form."""
    peptide, charge = read_peptide(query)
    blocks = []
    for table, origin in _ORIGINS.items():
        if origin != "replicate" or replicates:
            rows = store.query(
                f"""SELECT t.*, '{origin}' AS origin, s.name AS source
                FROM {table} t LEFT JOIN sources s USING (source_id)
                WHERE sequence = $1 AND $2 IN (peptide, sequence) AND $3 IN (charge, -1)
                ORDER BY peptide, charge, instrument_class, source, length(source_record), source_record""",
                [peptide.sequence, str(peptide), -1 if charge is None else charge],
            )
            blocks += ["\n".join(_lines(row)) for row in rows.to_pylist()]
    if not blocks:
        forms = " UNION ".join(f"SELECT peptide || '/' || charge FROM {t} WHERE sequence = $1" for t in _ORIGINS)
        others = store.query(f"{forms} ORDER BY 1 LIMIT 10", [peptide.sequence])[0].to_pylist()
        fix = f"It has {', '.join(others)}." if others else None
        name = str(peptide) if charge is None else f"{peptide}/{charge}"
        raise input_error(store.path, f"it has no spectrum of {name}", fix=fix)
    return "\n\n".join(blocks)


def _lines(row: dict[str, Any]) -> Iterator[str]:
    yield printable(f"{row['peptide']}/{row['charge']}")
    for name, value in [*((field, row.get(field)) for field in _FIELDS), *(row["attributes"] or ())]:
        if value not in (None, []):
            digits = 9 if name.endswith("_mz") else 6
            text = "; ".join(map(str, value)) if isinstance(value, list) else value
            yield printable(f"  {name + ':':<18} {f'{value:.{digits}g}' if isinstance(value, float) else text}")
    mz, intensity = (np.array(row[name] or (), np.float32) for name in ("mz", "intensity"))
    yield f"  {'peaks:':<18} {len(mz)}"
    yield f"  {'m/z':>10}  {'intensity':>12}  ion"
    tallest = intensity.max(initial=0) or 1
    for position, height, label in zip(mz, intensity, _labels(row, mz), strict=True):
        yield f"  {position:10.4f}  {height:12.6g}  {label:<12} {'#' * round(_BAR * height / tallest)}".rstrip()


def _labels(row: dict[str, Any], mz: np.ndarray) -> list[str]:
    """The source's own label of each peak, or else the ion that explains it."""
    given = row["annotations"] or ()
    if any(given) and len(given) == len(mz):
        return [printable((label or "").partition(" ")[0].strip('"')) for label in given]
    tolerance = labelling.tolerance_of(row["instrument_class"], row["analyzer"], row.get("model"))
    kinds = labelling.kinds_of(row["instrument_class"])
    peptides, offsets = Peptides.parse([row["peptide"]]), np.array([0, len(mz)])
    codes = fragments.annotate(peptides, np.array([row["charge"]]), mz, offsets, tolerance, kinds)
    return [ions.label(code, len(row["sequence"])) if code else "" for code in codes.tolist()]
