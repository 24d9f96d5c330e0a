"""What a file is, by its first lines: to choose a run's reader, and to name a file of the wrong kind."""

import re
from pathlib import Path

from specdb.errors import SpecdbError, input_error
from specdb.formats import source, vendors, xml
from specdb.system.paths import StrPath

# The descriptions read after "it is".
MZML = "an mzML run"
MZXML = "an mzXML run"
MGF = "an MGF file of spectra"
MS2 = "an MS2 file of spectra"
THERMO, TIMSTOF = vendors.THERMO.description, vendors.TIMSTOF.description
FASTA = "a FASTA file"
_MZDATA = "an mzData run"
_PEPXML = "a pepXML file of search results"
_MZIDENTML = "an mzIdentML file of search results"
_SQT = "an SQT file of search results"
_MZTAB = "an mzTab file of search results"
_MASCOT = "a Mascot .dat file of search results"
_XTANDEM = "an X!Tandem file"
_IDXML = "an idXML file of search results"
_MZSPECLIB = "an mzSpecLib spectral library"
_SQLITE = "an SQLite database, such as a blib, dlib or PQP spectral library"
_MSP = "an MSP or sptxt spectral library"

RUN_FORMATS = {MZML: "mzml", MZXML: "mzxml", MGF: "mgf", MS2: "ms2", THERMO: "thermo", TIMSTOF: "timstof"}
# Runs and results, never a library.
BUILT_FROM = {MZML, MZXML, THERMO, TIMSTOF, _MZDATA, _PEPXML, _MZIDENTML, _SQT, _MZTAB, _MASCOT, _XTANDEM, _IDXML}
LIBRARIES = {_MZSPECLIB, _SQLITE, _MSP}

_XML_ROOTS = {
    "mzml": MZML,
    "indexedmzml": MZML,
    "mzxml": MZXML,
    "msrun": MZXML,
    "mzdata": _MZDATA,
    "msms_pipeline_analysis": _PEPXML,
    "mzidentml": _MZIDENTML,
    "bioml": _XTANDEM,
    "idxml": _IDXML,
    "mzspeclib": _MZSPECLIB,
    "html": "a web page",
}
_MAGIC = {
    "SQLite format 3": _SQLITE,
    "PAR1": "a Parquet file",
    "‰HDF": "an HDF5 file, such as mzMLb or mz5",
    "%PDF": "a PDF document",
}
# The kind whose sign comes first in the file wins.
_SIGNS = {
    MGF: r"BEGIN[ \t]+IONS\b",
    _SQT: r"H\s+SQTGenerator",
    "an MS1 file, with no fragment spectra": r"S(?:[ \t]+\d+){2}[ \t]*$",
    MS2: r"S(?:[ \t]+\d+){1,2}[ \t]+\d[\d.,]*(?:[ \t]+\d[\d.,]*)?[ \t]*$",
    FASTA: r">.*\n\s*(?:[>;]|[A-Z*]|\Z)",
    _MSP: r"Name:",
    _MASCOT: r"Content-Type: application/x-Mascot",
    _MZTAB: r"MTD\t",
}
_FIRST_SIGN = re.compile(rf"^[ \t]*(?:{'|'.join(f'({sign})' for sign in _SIGNS.values())})", re.I | re.M)


def kind_of(path: StrPath) -> str | None:
    """A description of the file, if it is of a kind that we know."""
    if vendors.is_timstof(Path(path)):
        return TIMSTOF
    with source.open_binary(path) as stream:
        if stream.read(len(vendors.THERMO_MAGIC)) == vendors.THERMO_MAGIC:
            return THERMO
    start = source.head(path)
    if not start.strip():
        raise input_error(path, "the file is empty")
    if root := xml.root_name(start):
        return _XML_ROOTS.get(root.lower(), f"an XML file whose root is <{root[:40]}>")
    for magic, kind in _MAGIC.items():
        if start.startswith(magic):
            return kind
    match = _FIRST_SIGN.search(start)
    return list(_SIGNS)[match.lastindex - 1] if match and match.lastindex else None


def wrong_kind(path: StrPath, kind: str | None, wanted: str, fix: str) -> SpecdbError:
    """The error for a file of `kind` where `wanted` was expected."""
    return input_error(path, f"it is {kind}, not {wanted}" if kind else f"it is not {wanted}", fix=fix)
