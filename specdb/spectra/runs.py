"""The read stage: a run as queries. Which spectra can be searched, and what kind of instrument made them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import as_declared, with_columns
from specdb.chem import instruments
from specdb.chem.keys import text_keys
from specdb.chem.masses import RESIDUES, mass_of
from specdb.errors import SpecdbError
from specdb.spectra.cache import PeakCache
from specdb.spectra.dia import isolation_of
from specdb.spectra.peaks import Spectra
from specdb.system.progress import log

# One row for each spectrum that is searched.
QUERIES = pa.schema(
    [
        ("query", pa.int64()),  # its number, ascending
        ("run", pa.string()),
        ("scan", pa.int64()),
        ("spectrum_index", pa.int64()),
        ("native_id", pa.string()),
        ("precursor_mz", pa.float64()),  # as observed; a library entry has a `calculated_mz`
        ("charges", pa.list_(pa.int16())),  # those that are tried
        ("retention_time", pa.float64()),
        ("isolation_low", pa.float64()),
        ("isolation_high", pa.float64()),
        ("fragmentation", pa.string()),
        ("analyzer", pa.string()),
        ("collision_energy", pa.float32()),
        ("ion_mobility", pa.float64()),
        ("mobility_unit", pa.string()),
        ("faims_voltage", pa.float64()),
        ("is_dia", pa.bool_()),
        ("instrument_class", pa.string()),
        ("low_resolution_fragments", pa.bool_()),
        ("low_resolution_precursor", pa.bool_()),
        ("series", pa.int32()),  # shared by the spectra of one run that agree in the four columns above
        ("fold", pa.int8()),  # for cross-validation
        ("calibrated_mz", pa.float64()),  # the precursor m/z that is searched
        ("fragment_scale", pa.float64()),  # what calibration multiplies the peaks' m/z by
        ("fingerprint", pa.uint64()),  # the same for two copies of one spectrum
        ("peak_start", pa.int64()),  # where the peak cache has its peaks
        ("peak_count", pa.int32()),
    ]
)

PEAKS_HELD = 500  # of a query, for the default preprocessing, which scores fewer
_DIA_PEAKS = 3  # times as many, as a DIA spectrum has many peptides
FOLDS = 5
MASS_UNIT = 1.000495  # the masses of peptides cluster at multiples of this
_FEWEST_PEAKS = 3
_WIDE = 7.0  # m/z, of an isolation window
_SAMPLE = 500
_USUAL_REPEATS = 0.02
_REPORTERS = {
    "TMT6plex": (126.128, 127.128, 128.131, 129.135, 130.138, 131.141),  # between the N and C forms of a channel
    "iTRAQ4plex": (114.111, 115.108, 116.112, 117.115),
}
_REPORTER_TOLERANCE = 0.012  # in m/z: wide enough for a run that is 70 ppm off
_GAPS = np.sort([RESIDUES[letter] for letter in "LVAFPKR"])  # the residues whose mass is farthest from a whole number


def queries_of(
    run: str,
    batches: Iterable[pa.RecordBatch],
    charges: Sequence[int],
    instrument_class: str | None,
    most_peaks: int,
    cache: PeakCache,
    acquisition: str | None = None,
) -> pa.Table:
    """`QUERIES`, with their peaks in the cache. A spectrum with no charge is tried at each of `charges`."""
    tables = []
    for batch in batches:
        is_dia = isolation_of(batch, acquisition).is_dia.any()
        spectra = Spectra.of(batch).top(most_peaks * (_DIA_PEAKS if is_dia else 1))
        mz, intensity = spectra.columns()
        table = with_columns(
            pa.Table.from_batches([batch]), mz=mz, intensity=intensity, fingerprint=fingerprints(spectra)
        )
        tables.append(cache.put(table, np.argsort(ragged.numbers(batch["precursor_mz"], np.float64))))
    table = _searchable(run, _with_isolation(run, pa.concat_tables(tables), charges, acquisition))
    _warn_of_repeats(run, table)
    mz = ragged.numbers(table["precursor_mz"], np.float64)
    given, offsets = ragged.flatten(table["charges"], np.int16)
    unknown = np.diff(offsets) == 0
    if unknown.any():
        tried = ", ".join(map(str, charges))
        log.info("%s: %d spectra give no charge, and are tried at %s.", run, unknown.sum(), tried)
    all_charges = pc.if_else(unknown, pa.scalar(list(charges), table["charges"].type), table["charges"])
    one_charge = np.diff(offsets) == 1
    is_dda = ~ragged.numbers(table["is_dia"], bool)
    low_resolution_fragments = _low_resolution_fragments(table, cache)
    queries = with_columns(
        table,
        query=np.arange(len(table)),
        series=np.zeros(len(table)),
        spectrum_index=table["index"],
        run=pa.repeat(run, len(table)),
        charges=all_charges,
        instrument_class=_classes(run, table, low_resolution_fragments, instrument_class, cache),
        low_resolution_fragments=low_resolution_fragments,
        low_resolution_precursor=np.full(
            len(table),
            _low_resolution_precursors(
                mz, given[offsets[:-1][one_charge]], one_charge, low_resolution_fragments & is_dda
            ),
        ),
        calibrated_mz=mz,
        fragment_scale=np.ones(len(table)),
        fold=folds_of(mz),
    )
    return as_declared(queries, QUERIES)


def folds_of(mz: NDArray[np.float64]) -> NDArray[np.uint64]:
    """Spectra of one precursor share a fold, so nothing that is learned has seen a repeat of what it scores."""
    return text_keys(pa.repeat("", len(mz)), np.round(mz * 2 / MASS_UNIT)) % FOLDS


def recalibrated(queries: pa.Table) -> pa.Table:
    """Queries whose peaks are rid of the error that calibration found."""
    scales = ragged.numbers(queries["fragment_scale"], np.float32)
    if (scales == 1).all():
        return queries
    mz, offsets = ragged.flatten(queries["mz"], np.float32)
    return with_columns(queries, mz=ragged.lists(mz * np.repeat(scales, np.diff(offsets)), offsets))


def reporter_label(queries: pa.Table, cache: PeakCache) -> str | None:
    """The isobaric label of which many spectra have two reporter ions. Any one channel may be empty."""
    sample = Spectra.of(sample_of(queries, cache))
    rows = ragged.row_of_value(sample.offsets)
    for label, channels in _REPORTERS.items():
        having = [np.unique(rows[np.abs(sample.mz - mz) < _REPORTER_TOLERANCE]) for mz in channels]
        if np.sum(np.bincount(np.concatenate(having)) >= 2) > 0.3 * len(sample):
            return label
    return None


def class_by_peaks(queries: pa.Table, cache: PeakCache, low_resolution: bool) -> str:
    """An ion trap cannot hold fragments below about a quarter of the precursor's m/z."""
    sample = sample_of(queries, cache)
    precursors = ragged.numbers(sample["precursor_mz"], np.float64)
    lowest = ragged.numbers(pc.list_element(sample["mz"], 0), np.float64)
    heavy = precursors > 650
    trapped = np.mean(lowest[heavy] > 0.24 * precursors[heavy]) > 0.9 if heavy.sum() >= 5 else low_resolution
    return instruments.ION_TRAP if trapped else instruments.HCD


def fingerprints(spectra: Spectra) -> NDArray[np.uint64]:
    """A key of the nominal m/z of the 12 tallest peaks, and of the heights of the next five to the tallest, to 1%.

    Most copies keep it through a change of format or of precision, and two scans of one peptide do not share it.
    """
    top = spectra.top(12)
    rows, ranks = ragged.row_of_value(top.offsets), top.ranks.astype(np.int64)
    logs, tallest = np.log(np.maximum(top.intensity, 1e-30), dtype=np.float64), np.zeros(len(top))
    tallest[rows[ranks == 0]] = logs[ranks == 0]
    steps = np.rint((tallest[rows] - logs) * 100).astype(np.int64) * (ranks <= 5)
    peaks = np.rint(top.mz / MASS_UNIT).astype(np.int64) << 20 | steps << 4 | ranks
    sums = np.r_[np.uint64(0), text_keys(pa.repeat("", len(peaks)), peaks).cumsum()]
    return sums[top.offsets[1:]] - sums[top.offsets[:-1]]


def _warn_of_repeats(run: str, table: pa.Table) -> None:
    """The same peaks at another precursor or charge are no repeat: converters write those on purpose."""
    charges = pc.binary_join(table["charges"].cast(pa.list_(pa.string())), ",")
    alike = with_columns(table.select(["fingerprint", "precursor_mz"]), charges=charges)
    repeated = len(table) - len(alike.group_by(alike.column_names).aggregate([]))
    if repeated > _USUAL_REPEATS * len(table):
        log.warning(
            f"{run}: {repeated:,} of {len(table):,} spectra are copies of others in the file. Matches that are "
            "counted twice make the FDR look lower than it is, so remove the copies."
        )


def _with_isolation(run: str, table: pa.Table, charges: Sequence[int], acquisition: str | None) -> pa.Table:
    """With `is_dia`. Such a spectrum has its window, and any of the `charges`, whatever a converter wrote for it."""
    is_dia, low, high = isolation_of(table, acquisition)
    if not is_dia.any():
        if (
            not acquisition
            and np.mean((high - low > _WIDE) & (pc.list_value_length(table["charges"]).to_numpy() == 0)) > 0.5
        ):
            log.warning(
                f"{run} has wide isolation windows and no charges, but the windows do not repeat as DIA's do, so it is "
                "searched as DDA. If it is DIA, give --acquisition dia."
            )
        return with_columns(table, is_dia=is_dia)
    log.info(f"{run}: {is_dia.sum():,} spectra are DIA, in windows of {np.nanmedian((high - low)[is_dia]):.3g} m/z.")
    tried = pc.if_else(is_dia, pa.scalar(list(charges), table["charges"].type), table["charges"])
    centres = pc.if_else(is_dia, (low + high) / 2, table["precursor_mz"])
    return with_columns(
        table, is_dia=is_dia, isolation_low=low, isolation_high=high, charges=tried, precursor_mz=centres
    )


def _searchable(run: str, table: pa.Table) -> pa.Table:
    mz = ragged.numbers(table["precursor_mz"], np.float64)
    faults = {
        "are profile data": (
            ragged.numbers(table["is_profile"].fill_null(False), bool),
            'Centroid them: msconvert --filter "peakPicking vendor msLevel=1-" on the vendor\'s file, or with cwt in '
            "place of vendor on a converted one.",
        ),
        "have no precursor m/z": (~(mz > 0), "Convert the run again, keeping its precursors."),
        f"have under {_FEWEST_PEAKS} peaks": (
            table["peak_count"].to_numpy() < _FEWEST_PEAKS,
            "Convert the run again without a peak filter.",
        ),
    }
    kept = np.ones(len(table), bool)
    for fault, (mask, fix) in faults.items():
        if mask[kept].all():
            raise SpecdbError(f"{run}: its MS2 spectra {fault}. {fix}")
        if count := (mask & kept).sum():
            log.warning("%s: %d of %d MS2 spectra %s, and are not searched.", run, count, len(table), fault)
        kept &= ~mask
    return table if kept.all() else table.filter(kept)


def _low_resolution_fragments(table: pa.Table, cache: PeakCache) -> NDArray[np.bool_]:
    """By the analyzer; or else by whether the gaps between intense peaks match residues to 0.01."""
    analyzers = table["analyzer"].fill_null("")
    low_resolution = ragged.numbers(pc.is_in(analyzers, pa.array(instruments.LOW_RESOLUTION_ANALYZERS)), bool)
    unsaid = ragged.numbers(pc.is_in(analyzers, pa.array(["", "quadrupole"])), bool)  # in a hybrid it only isolates
    if not unsaid.any():
        return low_resolution
    top = Spectra.of(sample_of(table, cache, unsaid)).top(30)
    rows = ragged.row_of_value(top.offsets)
    gaps = np.concatenate([(top.mz[lag:] - top.mz[:-lag])[rows[lag:] == rows[:-lag]] for lag in range(1, 12)])
    errors = np.abs(gaps[:, None] - _GAPS).min(axis=1)
    return np.where(unsaid, np.sum(errors < 0.01) <= 0.2 * np.sum(errors < 0.2), low_resolution)


def _low_resolution_precursors(
    mz: NDArray, charges: NDArray, one_charge: NDArray[np.bool_], low_resolution_fragments: NDArray
) -> bool:
    """Whether the precursors fail to cluster as the masses of peptides do."""
    if not low_resolution_fragments.any():
        return False
    masses = mass_of(mz[one_charge], charges) if one_charge.mean() >= 0.5 else mass_of(mz, 2)
    # Cosines about the expected mass: average masses, which an ion trap gives, lie beside it.
    return bool(np.cos(2 * np.pi * masses / MASS_UNIT).mean() < (0.6 if one_charge.mean() >= 0.5 else 0.4))


def _classes(
    run: str, table: pa.Table, low_resolution: NDArray[np.bool_], stated: str | None, cache: PeakCache
) -> pa.Array:
    if stated:
        return pa.repeat(stated, len(table))
    words = pc.binary_join_element_wise(table["fragmentation"].fill_null(""), table["analyzer"].fill_null(""), "|")
    encoded = ragged.whole(words).dictionary_encode()
    said = pa.array([instruments.class_of(*text.split("|")) for text in encoded.dictionary.to_pylist()], pa.string())
    classes = said.take(encoded.indices)
    if not classes.null_count:
        return classes
    unsaid = ragged.numbers(classes.is_null(), bool)
    guess = class_by_peaks(table.filter(unsaid), cache, low_resolution.mean() > 0.5)
    log.info("%s does not name its fragmentation. Its peaks look like %s; --instrument-class overrides.", run, guess)
    return classes.fill_null(guess)


def sample_of(queries: pa.Table, cache: PeakCache, among: NDArray[np.bool_] | None = None) -> pa.Table:
    """Some hundreds of the queries, or of the chosen ones, evenly spaced, with their peaks."""
    rows = np.arange(len(queries)) if among is None else np.flatnonzero(among)
    return cache.fetch(queries.take(rows[:: -(-len(rows) // _SAMPLE)]))
