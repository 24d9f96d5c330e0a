"""What every library writer shares. Writers take batches of `records.LIBRARY_SPECTRA`."""

import gzip
import io
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem import proforma
from specdb.chem.proforma import Peptide
from specdb.formats.spellings import Spellings

Batches = Iterable[pa.RecordBatch]
Row = dict[str, Any]

INEXACT_MODIFICATIONS = "the exact name or site of a modification"


@dataclass
class Writing:
    """One export: where it goes, and what the format could not hold."""

    path: Path
    format: str
    beside: Callable[[str], Path]  # the path of a companion file with this suffix, which appears along with it
    has_marks: bool = False  # whether the batches have the further column `records.PREDICTED_VALUES`
    losses: Counter[str] = field(default_factory=Counter)  # what was lost, and by how many spectra
    left_out: int = 0  # spectra that could not be written at all

    def open_binary(self) -> BinaryIO:
        if self.path.suffix.lower() == ".gz":
            return cast(BinaryIO, gzip.open(self.path, "wb", compresslevel=4))
        return self.path.open("wb")

    def open_text(self) -> TextIO:
        return io.TextIOWrapper(self.open_binary(), encoding="utf-8", newline="\n")

    def residue_shifts(self, peptide: Peptide, *, report: bool = True) -> dict[int, float]:
        """The mass added to each residue, from 1, for a format that knows neither names nor termini."""
        shifts: dict[int, float] = defaultdict(float)
        for site, modification in peptide.modifications:
            shifts[min(max(site, 1), len(peptide.sequence))] += modification.mass
        if report and shifts and Spellings().shifted(peptide.sequence, shifts.items()) != peptide:
            self.losses[INEXACT_MODIFICATIONS] += 1
        return {site: round(mass, 6) for site, mass in shifts.items()}


def rows_of(batch: pa.RecordBatch) -> list[Row]:
    """The spectra without their peaks. `parsed` is the peptide as a `Peptide`."""
    rows = batch.drop_columns(["mz", "intensity", "annotations"]).to_pylist()
    for row in rows:
        plain = row["peptide"] == row["sequence"]
        row["parsed"] = Peptide(row["sequence"]) if plain else proforma.parse(row["peptide"])
    return rows


def peak_arrays(batch: pa.RecordBatch) -> list[tuple[np.ndarray, np.ndarray]]:
    """The m/z and intensities of each spectrum."""
    (mz, offsets), (intensity, _) = (ragged.flatten(batch[name], np.float32) for name in ("mz", "intensity"))
    return list(zip(np.split(mz, offsets[1:-1]), np.split(intensity, offsets[1:-1]), strict=True))


def number_texts(column: pa.Array) -> pa.StringArray:
    """The shortest texts that read back as these numbers, with no exponent, which some readers do not know."""
    texts = column.cast(pa.string())
    scientific = pc.match_substring(texts, "e").fill_null(False)
    if not scientific.true_count:
        return texts
    plain = [np.format_float_positional(value, trim="-") for value in column.filter(scientific).to_numpy()]
    return pc.replace_with_mask(texts, scientific, pa.array(plain))


def joined(batch: pa.RecordBatch, texts: pa.Array, separator: str) -> list[str]:
    """For each spectrum, the texts of its peaks in one string."""
    return pc.binary_join(ragged.lists(texts, ragged.flatten(batch["mz"], np.float32)[1]), separator).to_pylist()


def peak_lines(batch: pa.RecordBatch, separator: str, labels: pa.Array | None = None) -> list[str]:
    """For each spectrum, its peak lines without the last line end. A null label is left out."""
    columns = [number_texts(batch[name].flatten()) for name in ("mz", "intensity")]
    columns += [] if labels is None else [labels]
    return joined(batch, pc.binary_join_element_wise(*columns, separator, null_handling="skip"), "\n")


def shift_spelling(sequence: str, shifts: dict[int, float]) -> str:
    """`PEM[+15.994915]K`."""
    return "".join(f"{letter}[{shifts[i]:+f}]" if i in shifts else letter for i, letter in enumerate(sequence, 1))
