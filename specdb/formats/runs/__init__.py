"""Readers of runs. A format is one module with `read(path) -> Iterator[Chunk]`, and one line in `_READERS`."""

from collections.abc import Iterator

import pyarrow as pa

from specdb.formats import kinds
from specdb.formats.runs import mgf, ms2, mzml, mzxml
from specdb.formats.runs.screening import batches
from specdb.system.paths import StrPath

_READERS = {kinds.MZML: mzml.read, kinds.MZXML: mzxml.read, kinds.MGF: mgf.read, kinds.MS2: ms2.read}


def read_run(path: StrPath) -> Iterator[pa.RecordBatch]:
    """The MS2 spectra of a run, as `records.RUN_SPECTRA`. A run that has none is refused."""
    kind = kinds.kind_of(path)
    if kind is None or kind not in _READERS:
        raise kinds.wrong_kind(path, kind, "a run that specdb reads", "Give a run as mzML, mzXML, MGF or MS2.")
    return batches(path, _READERS[kind](path))
