"""Prediction by the shipped models, which needs no library: the rows of `predict_spectra` and `predict_spectrum`."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.errors import SpecdbError, check_choice
from specdb.predict.acquisition import Acquired
from specdb.predict.interface import Prediction
from specdb.predict.mobility import MobilityModel
from specdb.predict.registry import DEFAULT_MODEL
from specdb.predict.retention import RetentionModel
from specdb.predict.settings import Acquisition
from specdb.query.arguments import charges_of, peptides_of
from specdb.query.chemistry import ion_fields
from specdb.system import resources
from specdb.system.progress import log
from specdb.workflow.predicting import BATCH, Forecaster
from specdb.workflow.proteome import Precursors

SPECTRA = pa.schema(
    [
        ("peptide", pa.string()),
        ("charge", pa.int16()),
        ("mz", pa.list_(pa.float32())),
        ("intensity", pa.list_(pa.float32())),
        ("irt", pa.float64()),
        ("ccs", pa.float64()),
        ("confidence", pa.float32()),
        ("annotations", pa.list_(pa.string())),
        ("precursor_mz", pa.float64()),
        ("ion_mobility", pa.float64()),
    ]
)


def shipped(instrument_class: str, asked: Acquisition | None = None) -> Forecaster:
    check_choice("instrument class", instrument_class, instruments.CLASSES)
    if instrument_class == instruments.ETD:
        log.warning("The shipped etd model gives plain c and z ions: it has learned no intensities.")
    fragments = Acquired.shipped(instrument_class, asked)
    return Forecaster(DEFAULT_MODEL, fragments, RetentionModel.shipped(), MobilityModel.shipped(), instrument_class)


_shipped_once = cache(shipped)  # SQL calls a function anew for every few rows


def predict_spectrum(texts: pa.Array, charges: pa.Array, instrument_class: str) -> pa.Array:
    return _rows(_shipped_once(instrument_class), ions_of(texts, charges)).to_struct_array()


def spectra(caster: Forecaster, ions: Precursors) -> pa.Table:
    """`SPECTRA`, in the order of the ions."""
    pieces = (ions.take(np.arange(at, min(at + BATCH, len(ions)))) for at in range(0, len(ions), BATCH))
    return pa.Table.from_batches(resources.ordered_map(partial(_rows, caster), pieces), SPECTRA)


def by_peak(reader: pa.RecordBatchReader) -> pa.RecordBatchReader:
    """`SPECTRA` as a row a peak, for the formats that have no lists."""

    def flat(rows: pa.Table) -> pa.Table:
        ions = rows.select(["peptide", "charge", "precursor_mz", "irt", "ccs", "ion_mobility", "confidence"])
        peaks = {"ion": rows["annotations"], "mz": rows["mz"], "intensity": rows["intensity"]}
        repeated = ions.take(pc.list_parent_indices(rows["mz"]))
        return with_columns(repeated, **{name: pc.list_flatten(column) for name, column in peaks.items()})

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in reader:
            yield from flat(pa.Table.from_batches([batch])).to_batches()

    return pa.RecordBatchReader.from_batches(flat(SPECTRA.empty_table()).schema, batches())


def ions_of(texts: pa.Array, charges: pa.Array) -> Precursors:
    """The arguments of a SQL function that predicts."""
    ions = Precursors(peptides_of(texts), charges_of(charges))
    if (ions.peptides.lengths < 2).any():
        raise SpecdbError("a peptide of one residue has no bond to break.")
    return ions


def spectrum_columns(ions: Precursors, prediction: Prediction) -> dict[str, object]:
    peaks = prediction.spectra
    return {
        "peptide": ions.proforma,
        "charge": ions.charges.astype(np.int16),
        "precursor_mz": ions.mz,
        "mz": ragged.lists(peaks.mz.astype(np.float32), peaks.offsets),
        "intensity": ragged.lists(peaks.intensity.astype(np.float32), peaks.offsets),
        "annotations": ragged.lists(ion_fields(ions.peptides, peaks.ions, peaks.offsets)["ion"], peaks.offsets),
        "confidence": prediction.confidence,
    }


def _rows(caster: Forecaster, ions: Precursors) -> pa.RecordBatch:
    columns = spectrum_columns(ions, caster.predictor.predict(ions.peptides, ions.charges)) | caster.coordinates(ions)
    return pa.record_batch([columns[name] for name in SPECTRA.names], SPECTRA)
