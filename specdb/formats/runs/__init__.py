"""Readers of runs. A format is one module with `read(path, levels) -> Iterator[Chunk]`, and a line in `_READERS`."""

from collections.abc import Collection, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pyarrow as pa

from specdb.errors import input_error
from specdb.formats import kinds, vendors
from specdb.formats.runs import bruker, mgf, ms2, mzml, mzxml, precursors, thermo, times
from specdb.formats.runs.screening import batches
from specdb.system.paths import StrPath

_READERS = {
    kinds.MZML: mzml.read,
    kinds.MZXML: mzxml.read,
    kinds.MGF: mgf.read,
    kinds.MS2: ms2.read,
    kinds.THERMO: thermo.read,
    kinds.TIMSTOF: bruker.read,
}
# The extra that a reader needs, the package that it brings, and the format.
_EXTRAS = {
    kinds.THERMO: ("thermo", "pymzlib", vendors.THERMO),
    kinds.TIMSTOF: ("bruker", "opentimstdf", vendors.TIMSTOF),
}
_FORMATS = "Give a run as mzML, mzXML, MGF, MS2, Thermo .raw or timsTOF .d. ProteoWizard's msconvert converts others."


def read_run(path: StrPath, levels: Collection[int] = (2,)) -> Iterator[pa.RecordBatch]:
    """The spectra of these MS levels in the file's order, as `records.RUN_SPECTRA`.

    A run is refused if MS2 spectra are asked for and it has none. It may lack any other level.
    """
    kind = run_kind(path)
    parts = times.in_minutes(path, partial(_READERS[kind], path, levels))
    return batches(path, precursors.separated(path, parts), levels, "scan" if kind in _EXTRAS else "line")


def run_kind(path: StrPath) -> str:
    """The kind of a run that can be read here. Anything else is refused."""
    kind = kinds.kind_of(path)
    if kind is None or kind not in _READERS:
        raise kinds.wrong_kind(path, kind, "a run that specdb reads", _FORMATS)
    if kind in _EXTRAS:
        extra, package, vendor = _EXTRAS[kind]
        if not find_spec(package):
            install = f'Install specdb with that extra (in its folder: pip install ".[{extra}]")'
            fix = f"{install}, or convert the run to mzML with {vendor.conversion(Path(path))}"
            raise input_error(path, f'it is {kind}, which needs the "{extra}" extra', fix=fix)
    return kind
