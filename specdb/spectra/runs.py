"""Runs as queries: which spectra can be searched, and what kind of instrument made them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.keys import text_keys
from specdb.chem.masses import RESIDUES, mass_of
from specdb.errors import SpecdbError
from specdb.spectra.cache import PeakCache
from specdb.spectra.peaks import Spectra
from specdb.system.progress import log

FOLDS = 5
MASS_UNIT = 1.000495  # the masses of peptides cluster at multiples of this
_FEWEST_PEAKS = 3
_WIDEST_ISOLATION = 7.0  # in m/z; wider windows are those of data-independent acquisition
_SAMPLE = 500
_GAPS = np.sort([RESIDUES[letter] for letter in "LVAFPKR"])  # the residues whose mass is farthest from a whole number


def queries_of(
    run: str,
    batches: Iterable[pa.RecordBatch],
    charges: Sequence[int],
    instrument_class: str | None,
    most_peaks: int,
    shelf: PeakCache,
) -> pa.Table:
    """A run's spectra that can be searched, their peaks shelved. One with no charge is tried at each of `charges`."""
    tables = []
    for batch in batches:
        mz, intensity = Spectra.of(batch).top(most_peaks).columns()
        table = with_columns(pa.Table.from_batches([batch]), mz=mz, intensity=intensity)
        tables.append(shelf.put(table, np.argsort(ragged.numbers(batch["precursor_mz"], np.float64))))
    table = _searchable(run, pa.concat_tables(tables))
    mz = ragged.numbers(table["precursor_mz"], np.float64)
    given, offsets = ragged.flatten(table["charges"], np.int16)
    unknown = np.diff(offsets) == 0
    if unknown.any():
        tried = ", ".join(map(str, charges))
        log.info("%s: %d spectra give no charge, and are tried at %s.", run, unknown.sum(), tried)
    all_charges = pc.if_else(unknown, pa.scalar(list(charges), table["charges"].type), table["charges"])
    sure = np.diff(offsets) == 1
    coarse_fragments = _coarse_fragments(table, shelf)
    return with_columns(
        table,
        run=pa.repeat(run, len(table)),
        charges=all_charges,
        instrument_class=_classes(run, table, coarse_fragments, instrument_class, shelf),
        coarse_fragments=coarse_fragments,
        coarse_precursor=np.full(len(table), _coarse_precursors(mz, given[offsets[:-1][sure]], sure, coarse_fragments)),
        search_mz=mz,
        fragment_scale=np.ones(len(table)),
        # Spectra of one precursor share a fold, so nothing that is learned has seen a repeat of what it scores.
        fold=(text_keys(pa.repeat("", len(table)), np.round(mz * 2 / MASS_UNIT)) % FOLDS).astype(np.int64),
    )


def recalibrated(queries: pa.Table) -> pa.Table:
    """Queries whose peaks are rid of the error that calibration found."""
    scales = ragged.numbers(queries["fragment_scale"], np.float32)
    if (scales == 1).all():
        return queries
    mz, offsets = ragged.flatten(queries["mz"], np.float32)
    return with_columns(queries, mz=ragged.lists(mz * np.repeat(scales, np.diff(offsets)), offsets))


def _searchable(run: str, table: pa.Table) -> pa.Table:
    width = ragged.numbers(pc.subtract(table["isolation_high"], table["isolation_low"]), np.float64)
    mz = ragged.numbers(table["precursor_mz"], np.float64)
    faults = {
        "are profile data": (
            ragged.numbers(table["is_profile"].fill_null(False), bool),
            'Centroid them: msconvert --filter "peakPicking vendor msLevel=1-".',
        ),
        "come from DIA windows": (
            (width > _WIDEST_ISOLATION) | _cycles(mz),
            "specdb searches DDA runs. For DIA, export the library to a DIA tool with `specdb export`.",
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


def _cycles(mz: NDArray[np.float64]) -> bool:
    """Whether the same windows come round again and again, many of them evenly spaced."""
    centres = np.unique(np.round(mz[mz > 0], 2))
    if len(centres) < 8 or len(mz) < 10 * len(centres):
        return False
    steps = np.diff(centres)
    return bool(np.mean(np.abs(steps - np.median(steps)) < 0.03) > 0.8 and np.median(steps) > 0.9)


def _coarse_fragments(table: pa.Table, shelf: PeakCache) -> NDArray[np.bool_]:
    """By the analyzer; or else by whether the gaps between intense peaks match residues to 0.01."""
    coarse = ragged.numbers(pc.is_in(table["analyzer"], pa.array(instruments.LOW_RESOLUTION_ANALYZERS)), bool)
    unsaid = ragged.numbers(table["analyzer"].is_null(), bool)
    if not unsaid.any():
        return coarse
    top = Spectra.of(sample_of(table, unsaid, shelf)).top(30)
    rows = ragged.row_of_value(top.offsets)
    gaps = np.concatenate([(top.mz[lag:] - top.mz[:-lag])[rows[lag:] == rows[:-lag]] for lag in range(1, 12)])
    errors = np.abs(gaps[:, None] - _GAPS).min(axis=1)
    return np.where(unsaid, np.sum(errors < 0.01) <= 0.2 * np.sum(errors < 0.2), coarse)


def _coarse_precursors(mz: NDArray, charges: NDArray, sure: NDArray[np.bool_], coarse_fragments: NDArray) -> bool:
    """Whether the precursors fail to cluster as the masses of peptides do."""
    if not coarse_fragments.any():
        return False
    masses = mass_of(mz[sure], charges) if sure.mean() >= 0.5 else mass_of(mz, 2)
    # Cosines about the expected mass: average masses, which an ion trap gives, lie beside it.
    return bool(np.cos(2 * np.pi * masses / MASS_UNIT).mean() < (0.6 if sure.mean() >= 0.5 else 0.4))


def _classes(run: str, table: pa.Table, coarse: NDArray[np.bool_], stated: str | None, shelf: PeakCache) -> pa.Array:
    if stated:
        return pa.repeat(stated, len(table))
    words = pc.binary_join_element_wise(table["fragmentation"].fill_null(""), table["analyzer"].fill_null(""), "|")
    encoded = ragged.whole(words).dictionary_encode()
    said = pa.array([instruments.class_of(*text.split("|")) for text in encoded.dictionary.to_pylist()], pa.string())
    classes = said.take(encoded.indices)
    if not classes.null_count:
        return classes
    # An ion trap cannot hold fragments below about a quarter of the precursor's m/z.
    sample = sample_of(table, ragged.numbers(classes.is_null(), bool), shelf)
    precursors = ragged.numbers(sample["precursor_mz"], np.float64)
    lowest = ragged.numbers(pc.list_element(sample["mz"], 0), np.float64)
    heavy = precursors > 650
    trapped = np.mean(lowest[heavy] > 0.24 * precursors[heavy]) > 0.9 if heavy.sum() >= 5 else coarse.mean() > 0.5
    guess = instruments.ION_TRAP if trapped else instruments.HCD
    log.info("%s does not name its fragmentation. Its peaks look like %s; --instrument-class overrides.", run, guess)
    return classes.fill_null(guess)


def sample_of(queries: pa.Table, among: NDArray[np.bool_], shelf: PeakCache) -> pa.Table:
    """Some hundreds of the chosen queries, evenly spaced, with their peaks."""
    rows = np.flatnonzero(among)
    return shelf.fetch(queries.take(rows[:: -(-len(rows) // _SAMPLE)]))
