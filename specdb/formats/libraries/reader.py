"""Read a library in any format, complete its spectra, and tell the user what was guessed or looks wrong."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem import instruments
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.errors import input_error
from specdb.formats.libraries import frames
from specdb.formats.libraries.entries import ROUGH_MZ, Reading
from specdb.formats.libraries.inference import infer_class
from specdb.formats.libraries.registry import format_of
from specdb.formats.libraries.units import with_true_units
from specdb.formats.settling import SAME_MZ
from specdb.formats.spellings import Spellings
from specdb.system.progress import log


def read_library(
    path: Path, *, mods: Mapping[str, str] | None = None, instrument_class: str | None = None
) -> Iterator[pa.RecordBatch]:
    """The spectra of a file, decoys too, each with its `origin` and `instrument_class`. A bad record raises."""
    return read_spectra(Reading(Path(path), Spellings(mods)), instrument_class)


def read_spectra(
    reading: Reading, instrument_class: str | None = None, table: pa.Table | None = None
) -> Iterator[pa.RecordBatch]:
    """`read_library` for a caller that wants the account, or the bad records. A `table` stands in for the file."""
    path, inferred = reading.path, None
    off_count, example, decoys = 0, "", 0
    read = format_of(path).module.read if table is None else partial(frames.read, table=table)
    for batch in with_true_units(reading, read):
        if not len(batch):
            continue
        classes = pa.repeat(instrument_class, len(batch)) if instrument_class else _stated_classes(batch)
        if classes.null_count and not inferred:
            inferred, reason = infer_class(batch.filter(classes.is_null()))
            log.info(
                f"{path.name} does not name its instrument. Its spectra are taken as {inferred}: {reason}. "
                "If that is wrong, give --instrument-class."
            )
        place = batch.schema.get_field_index("instrument_class")
        batch = batch.set_column(place, "instrument_class", classes.fill_null(inferred or ""))
        off = disagreeing(batch)
        off = off.filter(pc.invert(off["is_decoy"]))
        if len(off) and not off_count:
            example = "{source_record} ({peptide}/{charge}) gives {reported_mz:.4f} for {precursor_mz:.4f}".format(
                **off.slice(0, 1).to_pylist()[0]
            )
        off_count += len(off)
        decoys += batch["is_decoy"].true_count
        yield batch
    reading.finish()
    if reading.read == reading.unidentified:
        cause = "none of its spectra names a peptide" if reading.read else "it holds no spectra"
        raise input_error(path, cause, fix="To make a library from a run and its search results, use specdb build.")
    for remark, count in (+reading.remarks).items():
        log.warning(f"{path.name}: {count:,} of {reading.read:,} spectra {remark}.")
    _report_modifications(reading)
    if reading.not_kept:
        log.warning(f"{path.name}: a library has no place for {'; '.join(sorted(reading.not_kept))!s:.500}.")
    if off_count:
        log.warning(
            f"{path.name}: the precursor m/z disagrees with the peptide in {off_count:,} of {reading.read:,} "
            f"spectra; {example}. The fragments show no other peptide. The file's value is kept as reported_mz."
        )
    if "decoy" in path.name.lower() and not decoys:
        log.warning(f"{path.name} is named like a decoy library, but marks no spectrum as a decoy: all are targets.")


def _stated_classes(batch: pa.RecordBatch) -> pa.Array:
    """Null where a spectrum does not say. A file has few distinct instruments."""
    words = (batch[name].fill_null("") for name in ("fragmentation", "analyzer"))
    kinds = pc.binary_join_element_wise(*words, "\n").dictionary_encode()
    found = [
        instruments.class_of(*(word or None for word in kind.split("\n"))) for kind in kinds.dictionary.to_pylist()
    ]
    return pc.coalesce(batch["instrument_class"], pa.array(found, pa.string()).take(kinds.indices))


def _report_modifications(reading: Reading) -> None:
    name, settler, spectra = reading.path.name, reading.settler, f"of {reading.read:,} spectra"
    if decisions := settler.decisions():
        log.info(f"{name}: {decisions}")
    for rule, count in sorted(settler.added.items()):
        log.warning(f"{name}: {count:,} {spectra} leave out {rule}, which their masses show, so that was added.")
    if count := settler.overruled:
        log.warning(f"{name}: {count:,} {spectra} give two peptides; the one that their masses fit was taken.")
    if reading.contradiction:
        log.warning(
            f"{name}: spectra are left out whose precursor m/z disagrees with the peptide, and whose fragments do not "
            f"bear it out; {reading.contradiction}. A modification may be missing, or need a --mod."
        )


def disagreeing(batch: pa.RecordBatch) -> pa.RecordBatch:
    """The spectra whose reported precursor m/z does not fit their peptide."""
    reported, computed, charge = (
        ragged.numbers(batch[name], np.float64) for name in ("reported_mz", "precursor_mz", "charge")
    )
    step = ISOTOPE_SPACING / charge
    with np.errstate(over="ignore"):
        error = np.abs(reported - computed - step * np.clip(np.round((reported - computed) / step), 0, 2))
    trapped = ragged.numbers(pc.equal(batch["instrument_class"], instruments.ION_TRAP), bool)
    return batch.filter(error > np.where(trapped, ROUGH_MZ, SAME_MZ))
