"""Library entries on their way through a search, and what a search asks of a library."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.keys import text_keys
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.rules import Digestion
from specdb.search.windows import Windows
from specdb.spectra.peaks import Spectra

# A row with null `mz` is one of our own predictions, whose peaks are not worked out until it is on a shortlist.
ENTRIES = pa.schema(
    [
        ("peptide", pa.string()),
        ("charge", pa.int16()),
        ("calculated_mz", pa.float64()),
        ("is_measured", pa.bool_()),
        ("is_decoy", pa.bool_()),
        ("target", pa.string()),  # what a decoy mirrors; otherwise the peptide itself
        ("model", pa.string()),  # of a stored prediction
        ("source_id", pa.string()),
        ("confidence", pa.float32()),
        ("irt", pa.float64()),
        ("mz", pa.list_(pa.float32())),
        ("intensity", pa.list_(pa.float32())),
        ("ions", pa.list_(pa.uint16())),
        ("levels", pa.list_(pa.uint8())),
    ]
)


def entry_table(size: int, **columns: object) -> pa.Table:
    """Rows of `ENTRIES` from arrays and constants. A column that is not given is null."""

    def column(field: pa.Field) -> pa.Array:
        given = columns.get(field.name)
        if isinstance(given, pa.Array | pa.ChunkedArray):
            return given.cast(field.type)
        if isinstance(given, np.ndarray):
            return pa.array(given, field.type)
        return pa.nulls(size, field.type) if given is None else pa.repeat(pa.scalar(given, field.type), size)

    return pa.Table.from_arrays([column(field) for field in ENTRIES], schema=ENTRIES)


def take(table: pa.Table, rows: NDArray) -> pa.Table:
    """`table.take` for rows with `mz` and `intensity`. Arrow would copy their peaks one at a time."""
    if table["mz"].null_count:
        return table.take(rows)
    mz, intensity = Spectra.of(table).take(rows).columns()
    others = table.drop_columns(["mz", "intensity"]).take(rows)
    return with_columns(others, mz=mz, intensity=intensity).select(table.column_names)


@dataclass(frozen=True, eq=False)
class Entries:
    """Rows that ascend in `ion_order`, and are all alike in origin, in being decoys and in having peaks."""

    table: pa.Table
    parsed: Peptides | None = None  # the peptides, where the source has them at hand

    def __len__(self) -> int:
        return self.table.num_rows

    @property
    def has_peaks(self) -> bool:
        return self.table["mz"].null_count == 0

    @cached_property
    def peptides(self) -> Peptides:
        return Peptides.parse(self.table["peptide"]) if self.parsed is None else self.parsed

    @cached_property
    def charges(self) -> NDArray[np.int64]:
        return ragged.numbers(self.table["charge"], np.int64)

    @cached_property
    def calculated_mz(self) -> NDArray[np.float64]:
        return ragged.numbers(self.table["calculated_mz"], np.float64)

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """What settles a tie: it favours neither targets nor decoys, and ignores the order of the rows."""
        return text_keys(self.table["peptide"], self.charges)


class Predicted(Protocol):
    @property
    def spectra(self) -> IonSpectra: ...


class Predicts(Protocol):
    """As much of a predictor as a search needs."""

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Predicted: ...


class Source(Protocol):
    """A hybrid library of one instrument class. Its methods are called from several threads."""

    @property
    def instrument_class(self) -> str: ...

    def entries(self, windows: Windows) -> Iterator[Entries]:
        """The targets and decoys that lie in some window."""

    def predicted(self, rows: pa.Table) -> pa.Table:
        """Work out the peaks of entries that have none yet."""

    def confidences(self, rows: pa.Table) -> NDArray[np.float32]:
        """Each row's confidence; a decoy has its target's."""


class Retention(Protocol):
    def expected(self, peptides: pa.ChunkedArray, irts: NDArray) -> tuple[NDArray, NDArray]:
        """When each peptide should elute, on the library's scale: by its iRT, or by a model's if that is NaN.

        Then its iRT by the model that has seen no library.
        """


class SearchSpace(Protocol):
    """All that runs are searched against."""

    @property
    def digestion(self) -> Digestion: ...

    @property
    def charges(self) -> list[int]:
        """Those of the digest, and of the library's own spectra."""

    def source(self, instrument_class: str) -> Source:
        """The entries for queries of this class. They are of another class if the library has no better ones."""

    def retention(self, instrument_class: str) -> Retention: ...


def by_label(rows: pa.Table, labels: NDArray, work: Callable[[Any, pa.Table], pa.Table]) -> pa.Table:
    """`work(label, rows)` for the rows of each label, put back in the order of the `rows`."""
    distinct = np.unique(labels)
    if len(distinct) == 1:
        return work(distinct[0], rows)
    parts = [work(label, rows.filter(labels == label)) for label in distinct]
    return take(pa.concat_tables([rows.slice(0, 0), *parts]), np.argsort(np.argsort(labels, kind="stable")))


def with_peaks(source: Source, rows: pa.Table) -> pa.Table:
    """The same rows in the same order, each with `mz` and `intensity`."""
    lacking = ragged.numbers(pc.is_null(rows["mz"]), bool)
    return by_label(rows, lacking, lambda lacks, part: source.predicted(part) if lacks else part)
