"""Which ion each peak of a library's spectra is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.assays.transitions import NamedPeaks
from specdb.chem.fragments import annotate
from specdb.chem.instruments import HIGH_RESOLUTION
from specdb.chem.labelling import kinds_of
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import LEVEL_INTENSITIES
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.interface import Measured
from specdb.store.imported import IMPORTED
from specdb.store.schema import ION
from specdb.store.store import Store

_SETTING = ("instrument_class", "source_id", "analyzer")
_SAMPLE = " UNION ALL ".join(
    f"""SELECT peptide, charge, mz, intensity, {", ".join(_SETTING)} FROM {table} SEMI JOIN (
        SELECT {ION} FROM {table} WHERE {where}
        QUALIFY row_number() OVER (PARTITION BY {", ".join(_SETTING)} ORDER BY hash(peptide, charge)) <= 100
    ) USING ({ION})"""
    for table, where in (("consensus_spectra", "true"), ("stored_predictions", f"model = '{IMPORTED}'"))
)


@dataclass(frozen=True)
class PeakNamer:
    """Our own predictions name their ions. Any other peak is named by its m/z.

    The accuracy is that of a source as a whole: alone, a poor Orbitrap spectrum looks like one of low resolution, and
    its noise would pass for fragments.
    """

    tolerances: dict[str, Tolerance]  # by `_settings`
    wanted: NDArray[np.uint16]  # kinds of ion to look for besides the usual ones

    @classmethod
    def of(cls, store: Store, wanted: NDArray[np.uint16]) -> Self:
        sample, tolerances = store.query(_SAMPLE).combine_chunks(), {}
        for setting, rows in _settings(sample):
            own = sample.take(rows)
            tolerances[setting] = fragment_tolerance(Measured(own, own["instrument_class"][0].as_py()))
        return cls(tolerances, wanted)

    def peaks(self, rows: pa.Table, peptides: Peptides) -> NamedPeaks:
        (codes, offsets), (levels, _) = (
            ragged.flatten(rows["ions"], np.uint16),
            ragged.flatten(rows["levels"], np.uint8),
        )
        compact = NamedPeaks(codes, LEVEL_INTENSITIES.take(levels), offsets)
        if rows["mz"].null_count == len(rows):
            return compact
        is_explicit = ragged.numbers(rows["mz"].is_valid(), bool)
        (mz, offsets), (intensity, _) = (ragged.flatten(rows[name], np.float32) for name in ("mz", "intensity"))
        codes, charges = np.zeros(len(mz), np.uint16), ragged.numbers(rows["charge"], np.int64)
        for setting, alike in _settings(rows):
            if len(own := alike[is_explicit[alike]]):
                usual = kinds_of(rows["instrument_class"][own[0]].as_py())
                kinds, (at, bounds) = np.r_[usual, np.setdiff1d(self.wanted, usual)], ragged.gather(offsets, own)
                tolerance = self.tolerances.get(setting, HIGH_RESOLUTION)
                codes[at] = annotate(peptides.take(own), charges[own], mz[at], bounds, tolerance, kinds)
        both = NamedPeaks(
            np.r_[compact.codes, codes],
            np.r_[compact.intensity, intensity],
            np.r_[compact.offsets, offsets[1:] + compact.offsets[-1]],
        )
        return both.take(np.arange(len(rows)) + len(rows) * is_explicit)


def _settings(rows: pa.Table) -> list[tuple[str, NDArray[np.int64]]]:
    """The rows of each source, instrument class and analyzer."""
    texts = pc.binary_join_element_wise(*(rows[name] for name in _SETTING), "\t", null_handling="replace")
    labels = ragged.whole(texts).dictionary_encode()
    return [(labels[own[0]].as_py(), own) for own in rows_by_label(labels.indices.to_numpy())]
