"""What a file is, by its first lines: to choose a run's reader, and to name a file of the wrong kind."""

import re

from specdb.errors import SpecdbError, input_error
from specdb.formats import source, xml
from specdb.system.paths import StrPath

# The descriptions read after "it is".
MZML = "an mzML run"
MZXML = "an mzXML run"
MGF = "an MGF file of spectra"
MS2 = "an MS2 file of spectra"
FASTA = "a FASTA file"

_XML_ROOTS = {
    "mzml": MZML,
    "indexedmzml": MZML,
    "mzxml": MZXML,
    "msrun": MZXML,
    "mzdata": "an mzData run",
    "msms_pipeline_analysis": "a pepXML file of search results",
    "mzidentml": "an mzIdentML file of search results",
    "mzspeclib": "an mzSpecLib spectral library",
    "html": "a web page",
}
_MAGIC = {
    "SQLite format 3": "an SQLite database, such as a blib or dlib spectral library",
    "PAR1": "a Parquet file",
    "%PDF": "a PDF document",
}
# The kind whose sign comes first in the file wins.
_SIGNS = {
    MGF: r"BEGIN[ \t]+IONS\b",
    "an SQT file of search results": r"H\s+SQTGenerator",
    "an MS1 file, with no fragment spectra": r"S(?:[ \t]+\d+){2}[ \t]*$",
    MS2: r"S(?:[ \t]+\d+){1,2}[ \t]+\d[\d.,]*(?:[ \t]+\d[\d.,]*)?[ \t]*$",
    FASTA: r">.*\n\s*(?:[>;]|[A-Z*]|\Z)",
    "an MSP or sptxt spectral library": r"Name:",
    "an mzTab file of search results": r"MTD\t",
}
_FIRST_SIGN = re.compile(rf"^[ \t]*(?:{'|'.join(f'({sign})' for sign in _SIGNS.values())})", re.I | re.M)


def kind_of(path: StrPath) -> str | None:
    """A description of the file, if it is of a kind that we know."""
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
