"""The library formats. A new one is a module and a line here.

A module has `matches(path, head)` and `read(reading)`; one that can be written also has `write(batches, writing)`,
and `LACKS`, the columns that its files cannot hold.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from specdb.errors import input_error
from specdb.formats import kinds, source


class Format(NamedTuple):
    name: str
    module_name: str
    suffixes: tuple[str, ...] = ()  # of the files that an export writes in this format
    gzips: bool = True  # whether an export may end in .gz
    dialects: tuple[str, ...] = ()  # the names that an export uses instead; the suffix means the first

    @property
    def module(self) -> ModuleType:
        return import_module(f"specdb.formats.libraries.{self.module_name}")


# A file has the first format that matches it.
FORMATS = (
    Format("blib", "blib", (".blib",), gzips=False),
    Format("dlib", "dlib", (".dlib",), gzips=False),
    Format("pqp", "pqp", (".pqp",), gzips=False),
    Format("diann-parquet", "diann_parquet", gzips=False),
    Format("parquet", "parquet", (".parquet",), gzips=False),
    Format("xhunter", "xhunter", (".hlf",), gzips=False),
    Format("mzspeclib", "mzspeclib_text", (".mzspeclib.txt", ".mzspeclib", ".mzlib.txt", ".mzlb.txt")),
    Format("mzspeclib-json", "mzspeclib_json", (".json",)),
    Format("mgf", "mgf", (".mgf",)),
    Format("ms2", "ms2", (".ms2",), gzips=False),
    Format("sptxt", "sptxt", (".sptxt",)),
    Format("msp", "msp", (".msp",)),
    Format("transitions", "transitions", (".tsv", ".csv"), dialects=("diann", "spectronaut", "openswath", "fragpipe")),
    Format("ssl", "ssl", (".ssl",), gzips=False),
    Format("inclusion", "inclusion"),
)


# The ways out for the library files that are not read.
_CONVERSIONS = {
    ".splib": "Import the .sptxt file that SpectraST writes beside it.",
    ".speclib": "Have DIA-NN save it as .parquet or .tsv.",
    ".traml": "Convert it to .tsv or .pqp with OpenMS's TargetedFileConverter.",
}
# A tool's name, with the suffix of its binary library, means that library.
_BINARY = {("diann", ".parquet"): "diann-parquet", ("openswath", ".pqp"): "pqp"}


def format_of(path: Path) -> Format:
    """Tell a file's format by its content."""
    head = source.head(path)
    for candidate in FORMATS:
        if candidate.module.matches(path, head):
            return candidate
    fix = "Import MSP, sptxt, blib, dlib, elib, mzSpecLib, MGF, MS2, SSL, X!Hunter, Parquet, PQP or a transition list."
    kind = kinds.kind_of(path)
    if kind in kinds.BUILT_FROM:
        fix = "To make a library from runs and their search results, use specdb build."
    fix = _CONVERSIONS.get(path.suffix.lower(), fix)
    raise kinds.wrong_kind(path, kind, "a spectral library that specdb can read", fix)


def format_for(path: Path, name: str | None = None, *, assay: bool = False) -> Format:
    """The format of an export: the one of this name, or else the one of the path's suffix.

    `.parquet` is our own format, but DIA-NN's for an `assay`.
    """
    choices = [known._replace(name=name) for known in FORMATS for name in known.dialects or [known.name]]
    plain = path.name.lower().removesuffix(".gz")
    name = _BINARY.get((name.lower() if name else "diann" * assay, Path(plain).suffix), name)
    chosen = next((c for c in choices if (c.name == name.lower() if name else plain.endswith(c.suffixes))), None)
    if chosen is None:
        cause = f'"{name}" is no format that specdb writes' if name else "its suffix names no format that specdb writes"
        raise input_error(path, cause, fix=f"Give --format as one of {', '.join(c.name for c in choices)}.")
    if plain != path.name.lower() and not chosen.gzips:
        raise input_error(path, f"{chosen.name} is not written gzipped", fix="Leave out the .gz.")
    return chosen
