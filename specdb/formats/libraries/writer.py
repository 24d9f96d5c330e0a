"""Write a library in any format, and tell the user what that format could not hold."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.chem.mobility import INVERSE_MOBILITY
from specdb.formats.libraries.mirrored import attribute_keys, meaning_of
from specdb.formats.libraries.registry import Format
from specdb.formats.libraries.writing import Batches, Writing
from specdb.formats.records import PREDICTED_VALUES
from specdb.system import atomic
from specdb.system.progress import log

# A writer's LACKS names some of these columns. Each is lost by the spectra that have a value in it.
_COLUMNS = {
    "annotations": "peak labels",
    "attributes": "source attributes",
    "proteins": "proteins",
    "retention_time": "retention times",
    "fragmentation": "the fragmentation method",
    "analyzer": "the analyzer",
    "collision_energy": "the collision energy",
    "ion_mobility": "ion mobility",
    "ccs": "the collision cross section (ccs)",
    "genes": "genes",
    "score": "scores",
    "replicates": "replicate counts",
    "instrument_class": "the instrument class",
    "origin": "the mark of a prediction",
    "rt_scale": "a retention time scale other than minutes",
    "reported_mz": "a reported precursor m/z beside the computed one",
    PREDICTED_VALUES: "the mark of a predicted iRT or mobility",
    "confidence": "the confidence of a prediction",
}


def write_library(batches: Batches, path: Path, format: Format, *, force: bool = False, has_marks: bool = False) -> int:
    """Write the file, whole or not at all, and return the number of spectra in it."""
    lacks = {*format.module.LACKS, *([] if format.name == "parquet" else ["confidence"])}
    count, scales = 0, set()

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal count
        for batch in filter(len, batches):
            count += len(batch)
            scales.update(batch["rt_scale"].drop_null().unique().to_pylist())
            writing.losses.update({_COLUMNS[name]: _holding(batch, name) for name in _COLUMNS if name in lacks})
            yield batch

    with ExitStack() as stack:
        staged = stack.enter_context(atomic.output(path, force=force))
        writing = Writing(
            staged,
            format.name,
            lambda suffix: stack.enter_context(atomic.output(path.with_suffix(suffix), force=force)),
            has_marks,
        )
        format.module.write(counted(), writing)
    if losses := +writing.losses:
        listed = "; ".join(f"{what} ({number:,})" for what, number in losses.items())
        log.warning(f"{format.name} cannot hold, of so many spectra: {listed}. --format parquet keeps it all.")
    if len(scales) > 1:
        log.warning(f"The retention times are on several scales ({', '.join(sorted(scales))}): choose with --where.")
    return count - writing.left_out


def _holding(batch: pa.RecordBatch, name: str) -> int:
    """How many spectra would lose something without this column."""
    if name not in batch.schema.names:
        return 0
    column = batch[name]
    if name == "reported_mz":
        return pc.greater(pc.abs(pc.subtract(column, batch["precursor_mz"])), 1e-3).true_count
    if name == "ccs":  # which follows from a 1/K0, whose loss is counted on its own
        is_inverse = pc.and_(batch["ion_mobility"].is_valid(), pc.equal(batch["mobility_unit"], INVERSE_MOBILITY))
        return pc.and_not(column.is_valid(), is_inverse.fill_null(False)).true_count
    if name == "attributes":
        return _with_other_attributes(column)
    usual = {"origin": "measured", "rt_scale": "minutes", "replicates": 1, "confidence": 1}
    return pc.not_equal(column, usual[name]).true_count if name in usual else len(column) - column.null_count


def _with_other_attributes(attributes: pa.MapArray) -> int:
    """How many spectra have an attribute besides those that follow from their proteins."""
    rows, keys, _ = attribute_keys(attributes)
    is_other = np.array(
        [meaning_of(key) not in ("genes", "is_proteotypic") for key in keys.dictionary.to_pylist()], bool
    )
    return len(np.unique(rows[is_other[keys.indices.to_numpy()]]))
