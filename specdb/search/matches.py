"""Matches as columns, and the facts about them that calibration and rescoring share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.masses import ISOTOPE_SPACING, mass_of
from specdb.chem.peptides import Peptides
from specdb.confidence.fdr import decoy_ratio
from specdb.confidence.qvalues import q_values

_FEWEST_SPREAD = 1e-3


@dataclass(frozen=True, eq=False)
class Matches:
    """Rows from `sweep`, whose `query` is a row of `queries`. Those of a query lie together, in order of key."""

    table: pa.Table
    queries: pa.Table
    _columns: dict[str, NDArray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.table.num_rows

    def __getitem__(self, name: str) -> NDArray:
        if name not in self._columns:
            self._columns[name] = self.table[name].to_numpy()
        return self._columns[name]

    def of_query(self, name: str) -> NDArray:
        if (key := f"query.{name}") not in self._columns:
            self._columns[key] = self.queries[name].to_numpy()[self["query"]]
        return self._columns[key]

    def take(self, rows: NDArray) -> "Matches":
        return Matches(self.table.filter(rows) if rows.dtype == bool else self.table.take(rows), self.queries)

    @cached_property
    def peptides(self) -> Peptides:
        return Peptides.parse(self.table["peptide"])

    @property
    def runs(self) -> NDArray[np.int64]:
        """A number for each pair of a run and a way to search it."""
        return self.of_query("series")

    def mass_errors(self, isotopes: NDArray, observed: str = "search_mz") -> NDArray[np.float64]:
        """The observed mass less the peptide's and its isotope error, in ppm."""
        mass = mass_of(self["precursor_mz"], self["charge"])
        return (mass_of(self.of_query(observed), self["charge"]) - mass - isotopes * ISOTOPE_SPACING) / mass * 1e6

    def isotope_errors(self, allowed: tuple[int, ...]) -> NDArray[np.int64]:
        steps = (self.of_query("search_mz") - self["precursor_mz"]) * self["charge"] / ISOTOPE_SPACING
        return np.array(allowed)[np.abs(steps[:, None] - allowed).argmin(axis=1)]

    def best(self, scores: NDArray) -> NDArray[np.int64]:
        """The row of each query's best match, by query."""
        starts, by_query = self._groups
        if not len(starts):
            return starts
        top = np.repeat(np.maximum.reduceat(scores, starts), np.diff(starts, append=len(self)))
        return np.minimum.reduceat(np.where(scores == top, np.arange(len(self)), len(self)), starts)[by_query]

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """For each row, where `best` puts its query."""
        starts, by_query = self._groups
        return np.repeat(np.argsort(by_query), np.diff(starts, append=len(self)))

    @cached_property
    def _groups(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        starts = np.flatnonzero(np.diff(self["query"], prepend=-1))
        return starts, np.argsort(self["query"][starts])

    def confident(self, scores: NDArray, among: NDArray[np.bool_] | None = None) -> NDArray[np.int64]:
        """Rows that are safe to learn from: the best matches that are targets, where decoys are 1% as many."""
        rows = self.best(scores)
        rows = rows if among is None else rows[among[rows]]
        decoy = self["is_decoy"][rows]
        q = q_values(scores[rows], decoy, decoy_ratio)
        return rows[(q <= 0.01) & ~decoy]


def centre_and_spread(values: NDArray) -> tuple[float, float]:
    """The median, and the standard deviation that the median deviation from it implies."""
    centre = float(np.median(values))
    return centre, max(1.4826 * float(np.median(np.abs(values - centre))), _FEWEST_SPREAD)
