"""An unscheduled inclusion list, as the method editors of Thermo's Exploris and Tribrid instruments import it."""

import csv
from pathlib import Path

from specdb.errors import input_error
from specdb.formats.libraries.writing import Batches, Writing
from specdb.formats.safe_text import no_formula, one_line

LACKS = ("retention_time", "ion_mobility", "ccs")


def matches(path: Path, head: str) -> bool:
    """It has no peaks, so it is never read as a library."""
    return False


def write(batches: Batches, writing: Writing) -> None:
    with writing.open_text() as file:
        lines = csv.writer(file, lineterminator="\n")
        lines.writerow(["Compound", "Formula", "Adduct", "m/z", "z"])
        for batch in batches:
            if batch["is_decoy"].true_count:
                raise input_error(writing.path.name, "an inclusion list cannot mark decoys", fix="Write it without.")
            for row in batch.select(["peptide", "charge", "precursor_mz", "proteins", "genes"]).to_pylist():
                name = f"{';'.join(row['genes'] or row['proteins'] or ())} {row['peptide']}/{row['charge']}".strip()
                lines.writerow(
                    [no_formula(one_line(name)), "", "(no adduct)", f"{row['precursor_mz']:.5f}", row["charge"]]
                )
