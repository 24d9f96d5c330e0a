"""Thermo .raw, through mzLib and the RawFileReader that it bundles.

mzLib runs as a program of its own, so no .NET runtime enters this process. It writes the scans to a temporary table,
which is then streamed.
"""

import shutil
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.errors import SpecdbError, input_error
from specdb.formats import source, vendors
from specdb.formats.runs import acquisition
from specdb.formats.runs.spectra import CERTAIN, Chunk, Spectrum, columns_of, no_ms2
from specdb.system.paths import StrPath

_COLUMNS = {
    **dict.fromkeys(("one_based_scan_number", "ms_order", "selected_ion_charge_state_guess"), pa.int64()),
    **dict.fromkeys(("retention_time", "isolation_mz", "isolation_width"), pa.float64()),
    "selected_ion_monoisotopic_guess_mz": pa.float64(),
    **dict.fromkeys(("native_id", "polarity", "scan_filter", "mz", "intensity"), pa.string()),
}
_BLOCK_BYTES = limits.LINE_BYTES // 4
_ISOTOPE_REACH = 3.0  # m/z; some firmware reports the monoisotopic m/z of another ion, far outside the window


def read(path: StrPath, levels: Collection[int]) -> Iterator[Chunk]:
    import pymzlib
    from pyarrow import csv

    only = min(levels) if len(levels) == 1 else None
    with TemporaryDirectory(prefix="specdb-") as folder:
        table = Path(folder) / "scans.tsv"
        try:
            run = pymzlib.readers.read_spectra(_plain(Path(path), Path(folder)), ms_order=only, peaks=True, out=table)
            if only == 2 and not run.record_count:
                raise no_ms2(path, run.scan_count)
            wanted = csv.ConvertOptions(column_types=_COLUMNS, include_columns=list(_COLUMNS))
            layout = csv.ParseOptions(delimiter="\t", newlines_in_values=True)
            blocks = csv.ReadOptions(block_size=_BLOCK_BYTES, use_threads=False)
            is_icr = "LTQ FT" in ((run.source and run.source.instrument_model) or "")
            with table.open("rb") as file, csv.open_csv(file, blocks, layout, wanted) as batches:
                for batch in batches:
                    if len(batch := batch.filter(pc.is_in(batch["ms_order"], pa.array(levels, pa.int64())))):
                        yield _chunk(batch, is_icr)
        except (pymzlib.PyMzLibError, pa.ArrowInvalid, OSError) as error:
            raise _unreadable(Path(path), error) from None


def _plain(path: Path, folder: Path) -> Path:
    """mzLib knows the format by its suffix, and reads no gzip."""
    with path.open("rb") as file:
        if path.suffix.lower() == ".raw" and file.read(len(vendors.THERMO_MAGIC)) == vendors.THERMO_MAGIC:
            return path.absolute()
    with source.open_binary(path) as stream, (folder / "run.raw").open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return folder / "run.raw"


def _unreadable(path: Path, error: Exception) -> SpecdbError:
    cause = f"Thermo's reader cannot read it ({' '.join(str(error).split())[:200]})"
    fix = "Check that the file is whole and the temporary folder has room, or convert it to mzML with "
    return input_error(path, cause, fix=fix + vendors.THERMO.conversion(path))


def _chunk(batch: pa.RecordBatch, is_icr: bool) -> Chunk:
    spectra = [_spectrum(scan, is_icr) for scan in batch.drop_columns(["mz", "intensity"]).to_pylist()]
    mz, offsets = _numbers(batch["mz"])
    return Chunk(columns_of(spectra), mz, _numbers(batch["intensity"])[0], offsets)


def _numbers(cells: pa.StringArray) -> tuple[NDArray, ragged.Offsets]:
    lists = pc.split_pattern(pc.if_else(pc.equal(cells, ""), None, cells), ";")
    return ragged.flatten(lists.cast(pa.list_(pa.float64())), np.float32)


def _spectrum(scan: dict[str, Any], is_icr: bool) -> Spectrum:
    number, words = scan["one_based_scan_number"], scan["scan_filter"]
    spectrum = Spectrum(number - 1, number, scan["ms_order"], scan["polarity"] == "Negative", number, scan["native_id"])
    spectrum.retention_time, spectrum.time_unit = scan["retention_time"], CERTAIN
    spectrum.analyzer = "fticr" if is_icr else None
    acquisition.describe(spectrum, (), words)
    # The instrument stores centroids beside every profile but an ion trap's, and mzLib gives those.
    spectrum.is_profile = bool(spectrum.is_profile) and spectrum.analyzer in ("iontrap", "quadrupole")
    if spectrum.level == 1:
        return spectrum
    targets = acquisition.filter_precursors(words)
    if spectrum.level > 2:
        return _isolated(spectrum, float(targets[-1]) if targets else scan["isolation_mz"], scan)
    spectrum.others = [_isolated(replace(spectrum), float(target), scan) for target in targets[1:]]  # if multiplexed
    centre = scan["isolation_mz"]
    # mzLib moves the target to a peak within 0.1 of it, if there is one. The filter has it true, but rounded.
    if targets and not (centre and abs(centre - float(targets[0])) <= 0.51 * 0.1 ** len(targets[0].partition(".")[2])):
        centre = float(targets[0])
    _isolated(spectrum, centre, scan)
    monoisotopic, charge = scan["selected_ion_monoisotopic_guess_mz"], scan["selected_ion_charge_state_guess"]
    reach = max(_ISOTOPE_REACH, (scan["isolation_width"] or 0) / 2)
    if centre and monoisotopic and abs(monoisotopic - centre) <= reach:
        spectrum.precursor_mz = monoisotopic
    spectrum.charges = [charge] if charge else []
    return spectrum


def _isolated(spectrum: Spectrum, centre: float | None, scan: dict[str, Any]) -> Spectrum:
    spectrum.precursor_mz = centre
    if centre and (width := scan["isolation_width"] or 0) > 0:
        spectrum.isolation_low, spectrum.isolation_high = centre - width / 2, centre + width / 2
    return spectrum
