"""Spectral library files, as batches of `records.LIBRARY_SPECTRA`."""

from specdb.formats.libraries.entries import NeedsImportFlag
from specdb.formats.libraries.reader import read_library

__all__ = ["NeedsImportFlag", "read_library"]
