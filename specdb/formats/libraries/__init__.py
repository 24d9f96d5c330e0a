"""Spectral library files, as batches of `records.LIBRARY_SPECTRA`."""

from specdb.formats.libraries.reader import read_library

__all__ = ["read_library"]
