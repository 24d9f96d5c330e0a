"""The library formats. A new one is a module and a line here.

A module has `matches(head)` and `read(reading)`; one that can be written also has `write(batches, writing)`.
"""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from specdb.formats import kinds, source


class Format(NamedTuple):
    name: str
    module_name: str
    suffixes: tuple[str, ...] = ()  # of the files that an export writes in this format

    @property
    def module(self) -> ModuleType:
        return import_module(f"specdb.formats.libraries.{self.module_name}")


# A file has the first format that matches it.
FORMATS = (
    Format("sptxt", "sptxt", (".sptxt",)),
    Format("msp", "msp", (".msp",)),
)


def format_of(path: Path) -> Format:
    """Tell a file's format by its content."""
    head = source.head(path)
    for candidate in FORMATS:
        if candidate.module.matches(head):
            return candidate
    fix = "Import MSP, sptxt, blib, dlib, elib, mzSpecLib, MGF, MS2, SSL, X!Hunter, Parquet or a transition list."
    kind = kinds.kind_of(path)
    if kind and re.search("run$|search results$", kind):
        fix = "To make a library from runs and their search results, use specdb build."
    raise kinds.wrong_kind(path, kind, "a spectral library that specdb can read", fix)
