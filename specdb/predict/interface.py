"""What every predictor takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra

if TYPE_CHECKING:
    from specdb.store.snapshot import Snapshot

IN_ORDER = "ORDER BY precursor_mz, peptide, charge"


@dataclass(frozen=True, eq=False)
class Measured:
    """Measured spectra of one instrument class: rows of `consensus_spectra`, with at least `COLUMNS`."""

    COLUMNS: ClassVar = (
        "peptide", "sequence", "charge", "mz", "intensity", "analyzer", "collision_energy", "retention_time",
        "rt_scale", "irt", "ccs",
    )  # fmt: skip

    table: pa.Table
    instrument_class: str

    @classmethod
    def read(cls, library: "Snapshot", instrument_class: str) -> Self:
        """In one order whatever the container, since training depends on it."""
        sql = f"SELECT {', '.join(cls.COLUMNS)} FROM consensus_spectra WHERE instrument_class = ? {IN_ORDER}"
        return cls(library.query(sql, [instrument_class]).combine_chunks(), instrument_class)

    def __len__(self) -> int:
        return self.table.num_rows

    def take(self, rows: NDArray[np.int64]) -> "Measured":
        return Measured(self.table.take(rows), self.instrument_class)

    @cached_property
    def peptides(self) -> Peptides:
        return Peptides.parse(self.table["peptide"])

    @cached_property
    def charges(self) -> NDArray[np.int64]:
        return ragged.numbers(self.table["charge"], np.int64)

    @cached_property
    def peaks(self) -> tuple[NDArray[np.float32], NDArray[np.float32], ragged.Offsets]:
        """Flat m/z, flat intensities and their offsets."""
        mz, offsets = ragged.flatten(self.table["mz"], np.float32)
        return mz, ragged.flatten(self.table["intensity"], np.float32)[0], offsets


@dataclass(frozen=True, eq=False)
class Prediction:
    """One spectrum for each peptide ion that was asked for."""

    spectra: IonSpectra
    confidence: NDArray[np.float32]  # the expected cosine with a measured spectrum
    neighbor_score: NDArray[np.float32] | None = None  # Ji's own confidence, where the model has one


class Predictor(Protocol):
    """An ion's prediction is the same, to the bit, whatever is predicted beside it."""

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Prediction:
        """Predict any peptides at any charges. Safe to call from several threads."""


class Model(Predictor, Protocol):
    """A predictor that learns from a library. It gives every ion: `Acquired` keeps those that an instrument records."""

    @classmethod
    def train(cls, measured: Measured, seed: int) -> Self:
        """Learn from a library, which may be empty."""

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]], measured: Callable[[], Measured]) -> Self:
        """The model that gave `arrays`. One that predicts from neighbors reads its library again."""

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        """All that was learned, for the `models` table."""
