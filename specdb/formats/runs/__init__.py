"""Readers of runs. A format is one module with `read(path, levels) -> Iterator[Chunk]`, and a line in `_READERS`."""

from collections.abc import Collection, Iterator
from functools import partial

import pyarrow as pa

from specdb.formats import kinds
from specdb.formats.runs import mgf, ms2, mzml, mzxml, precursors, times
from specdb.formats.runs.screening import batches
from specdb.system.paths import StrPath

_READERS = {kinds.MZML: mzml.read, kinds.MZXML: mzxml.read, kinds.MGF: mgf.read, kinds.MS2: ms2.read}


def read_run(path: StrPath, levels: Collection[int] = (2,)) -> Iterator[pa.RecordBatch]:
    """The spectra of these MS levels in the file's order, as `records.RUN_SPECTRA`.

    A run is refused if MS2 spectra are asked for and it has none. It may lack any other level.
    """
    kind = kinds.kind_of(path)
    if kind is None or kind not in _READERS:
        raise kinds.wrong_kind(path, kind, "a run that specdb reads", "Give a run as mzML, mzXML, MGF or MS2.")
    parts = times.in_minutes(path, partial(_READERS[kind], path, levels))
    return batches(path, precursors.separated(path, parts), levels)
