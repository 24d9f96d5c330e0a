"""The columns of the view spectrum_quality as Arrow functions. docs/quality.md defines each.

DuckDB gives a function some two thousand rows at a time. They lie close in precursor m/z, as the library is stored, so
their replicates and twins are read from a narrow range of it.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, labelling
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.best.model import FragmentNet
from specdb.predict.interface import Measured
from specdb.predict.retention import RetentionModel
from specdb.query.arguments import charges_of, peptides_of, spectra_of
from specdb.query.twins import near_identical
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import deisotope
from specdb.store.snapshot import Snapshot

_MOST_PEAKS = 100  # at 0.5 Da, more give nearly every ion of a wrong peptide a peak
_LOWEST_MZ = 140  # below lie immonium and reporter ions; y1 of lysine is at 147
_LOWEST_MZ_OF_TWINS = 250  # and below this, y1 ions and whole isobaric tags, which unrelated peptides share
_PEAKS_OF_TWINS = 30
_TWIN_WINDOW = 1.5  # Th: an isolation window, which also holds a wrongly picked isotope and a deamidation
_GAP = 20  # Th between precursors, beyond which two reads cost less than one
_FEWEST_TO_TELL = 20  # spectra, for the peaks to say how accurate they are
_SAMPLE = """
    SELECT peptide, charge, mz, intensity FROM consensus_spectra
    WHERE instrument_class = ? AND coalesce(analyzer, '') = ? AND coalesce(source_id, '') = ?
    ORDER BY hash(peptide), peptide, charge LIMIT 500
"""
_SPECTRUM = ["peptide", "charge", "precursor_mz", "mz", "intensity"]

_fragment_model = cache(FragmentNet.shipped)
_retention_model = cache(RetentionModel.shipped)


def peak_tolerance(
    snapshot: Snapshot, known: dict[tuple[str, ...], str], rows: pa.Array, instrument_class: str, *origin: str
) -> pa.Array:
    """The tolerance for the spectra of one class, analyzer and source. `known` remembers it for this snapshot."""
    if (key := (instrument_class, *origin)) not in known:
        sample = Measured(snapshot.query(_SAMPLE, key).combine_chunks(), instrument_class)
        stated = labelling.tolerance_of(instrument_class, origin[0])
        known[key] = str(fragment_tolerance(sample) if len(sample) >= _FEWEST_TO_TELL else stated)
    return pa.repeat(known[key], len(rows))


def explained_intensity(
    peptides: pa.Array, charges: pa.Array, precursors: pa.Array, mz: pa.Array, intensity: pa.Array,
    instrument_class: str, tolerance: str,
) -> pa.Array:  # fmt: skip
    width, kinds = Tolerance.parse(tolerance), labelling.kinds_of(instrument_class)
    spectra = _fragment_peaks(precursors, mz, intensity, width)
    codes = fragments.annotate(peptides_of(peptides), charges_of(charges), spectra.mz, spectra.offsets, width, kinds)
    rows = ragged.row_of_value(spectra.offsets)
    explained, total = (np.bincount(rows, spectra.intensity * kept, len(spectra)) for kept in (codes > 0, 1))
    return pa.array(explained / np.where(total > 0, total, 1))


def prediction_similarity(
    peptides: pa.Array, charges: pa.Array, precursors: pa.Array, mz: pa.Array, intensity: pa.Array,
    instrument_class: str, tolerance: str,
) -> pa.Array:  # fmt: skip
    """With the shipped model. One that is tuned on the library has learned its mistakes."""
    rows = pa.table([peptides, charges, precursors, mz, intensity], _SPECTRUM)
    measured, grid = _backbone(rows, instrument_class, Tolerance.parse(tolerance))
    predicted = _fragment_model(instrument_class).predict(measured.peptides, measured.charges).spectra
    expected = np.sqrt(similarity.predicted_backbone(predicted, measured))
    return pa.array(similarity.cosine(grid, expected, measured.peptides.offsets))


def shipped_irt(peptides: pa.Array) -> pa.Array:
    return pa.array(_retention_model().predict(peptides_of(peptides)), pa.float64())


def replicate_similarity(
    snapshot: Snapshot, peptides: pa.Array, charges: pa.Array, precursors: pa.Array, mz: pa.Array, intensity: pa.Array,
    records: pa.Array, instrument_class: str, tolerance: str,
) -> pa.Array:  # fmt: skip
    """The mean over each ion's replicates, without the one that the spectrum was taken from. Null if there is none."""
    width, count = Tolerance.parse(tolerance), len(peptides)
    rows = pa.table([peptides, charges, precursors, mz, intensity], _SPECTRUM)
    asked = pa.table({"peptide": peptides, "charge": charges.cast(pa.int16()), "row": np.arange(count)})
    sums, counts = np.zeros(count), np.zeros(count)
    columns = [*_SPECTRUM, "source_id", "source_record"]
    for near in _near(snapshot, "replicate_spectra", columns, instrument_class, precursors, 1e-6):
        offered = near.select(["peptide", "charge"]).append_column("other", pa.array(np.arange(len(near))))
        pairs = asked.join(offered, ["peptide", "charge"], join_type="inner", use_threads=False)
        theirs = pc.binary_join_element_wise(near["source_id"], near["source_record"], " ")
        pairs = pairs.filter(pc.not_equal(records.take(pairs["row"]), theirs.take(pairs["other"])).fill_null(True))
        if len(pairs):
            measured, own = _backbone(rows.take(pairs["row"]), instrument_class, width)
            _, other = _backbone(near.take(pairs["other"]), instrument_class, width)
            places = ragged.numbers(pairs["row"], np.int64)
            sums += np.bincount(places, similarity.cosine(own, other, measured.peptides.offsets), count)
            counts += np.bincount(places, minlength=count)
    return pa.StructArray.from_arrays([pa.array(sums / np.maximum(counts, 1), mask=counts == 0)], ["mean"])


def twin(
    snapshot: Snapshot, peptides: pa.Array, precursors: pa.Array, mz: pa.Array, intensity: pa.Array,
    instrument_class: str, tolerance: str,
) -> pa.Array:  # fmt: skip
    """For each spectrum, the most similar of its twins. The fields are null if it has none."""
    width = Tolerance.parse(tolerance)

    def peaks(precursors: pa.Array, mz: pa.Array, intensity: pa.Array) -> tuple[Spectra, NDArray[np.float64]]:
        spectra = _fragment_peaks(precursors, mz, intensity, width)
        return spectra.keep(spectra.mz >= _LOWEST_MZ_OF_TWINS).top(_PEAKS_OF_TWINS), ragged.numbers(precursors, float)

    own = peaks(precursors, mz, intensity)
    types = {"peptide": pa.string(), "charge": pa.int16(), "similarity": pa.float64(), "row": pa.int64()}
    found = [pa.schema(types).empty_table()]
    for near in _near(snapshot, "consensus_spectra", _SPECTRUM, instrument_class, precursors, _TWIN_WINDOW):
        others = peaks(near["precursor_mz"], near["mz"], near["intensity"])
        rows, places, cosines = near_identical(*own, *others, _TWIN_WINDOW, width)
        pairs = pa.table([near["peptide"].take(places), near["charge"].take(places), cosines, rows], list(types))
        found.append(pairs.filter(pc.not_equal(pairs["peptide"], peptides.take(rows))))
    order = [("row", "ascending"), ("similarity", "descending"), ("peptide", "ascending"), ("charge", "ascending")]
    pairs = pa.concat_tables(found).sort_by(order)
    best = pairs.take(pc.index_in(np.arange(len(peptides)), pairs["row"])).drop_columns("row")
    return pa.StructArray.from_arrays([ragged.whole(column) for column in best.columns], best.column_names)


def _fragment_peaks(precursors: pa.Array, mz: pa.Array, intensity: pa.Array, tolerance: Tolerance) -> Spectra:
    """The peaks that can tell a peptide's sequence."""
    spectra = spectra_of(mz, intensity)
    spectra = spectra.keep(spectra.mz >= _LOWEST_MZ)
    cleaned = deisotope(spectra, ragged.numbers(precursors, np.float64), low_resolution=tolerance.is_low_resolution)
    return cleaned.top(_MOST_PEAKS)


def _backbone(rows: pa.Table, instrument_class: str, tolerance: Tolerance) -> tuple[Measured, NDArray[np.float32]]:
    """The square root of each backbone ion's intensity, which a full spectrum and one of matched peaks have alike."""
    mz, intensity = _fragment_peaks(rows["precursor_mz"], rows["mz"], rows["intensity"], tolerance).columns()
    table = pa.table({"peptide": rows["peptide"], "charge": rows["charge"], "mz": mz, "intensity": intensity})
    measured = Measured(table, instrument_class)
    return measured, np.sqrt(similarity.measured_backbone(measured, tolerance))


def _near(
    snapshot: Snapshot, table: str, columns: Sequence[str], instrument_class: str, precursors: pa.Array, reach: float
) -> Iterator[pa.Table]:
    """The rows of a class whose precursor lies within `reach` of any of these, in pieces that ascend in m/z."""
    wanted = np.sort(ragged.numbers(precursors, np.float64))
    for close in np.split(wanted, np.flatnonzero(np.diff(wanted) > _GAP) + 1):
        for batch in snapshot.scan(table, [*columns, "instrument_class"], (close[0] - reach, close[-1] + reach)):
            at = ragged.numbers(batch["precursor_mz"], np.float64)
            is_near = close.searchsorted(at - reach) < close.searchsorted(at + reach, "right")
            is_kept = pc.and_(pc.equal(batch["instrument_class"], instrument_class), pa.array(is_near))
            if len(rows := batch.filter(is_kept)):
                yield pa.table(rows).sort_by("precursor_mz")
