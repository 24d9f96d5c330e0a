"""Readers of search results. A format is one module with the members of `Format`, and one line in `_FORMATS`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from specdb.errors import input_error
from specdb.formats import kinds, source
from specdb.formats.identifications import (
    comet,
    diann,
    fragpipe,
    idxml,
    mascot,
    maxquant,
    metamorpheus,
    msfragger,
    mzidentml,
    mztab,
    own,
    pepxml,
    percolator,
    pfind,
    psm_utils,
    rows,
    sage,
    sqt,
    ssl,
    unread,
    xtandem,
)
from specdb.formats.identifications.match import Match
from specdb.formats.libraries import registry


class Format(Protocol):
    """A table may list the `COLUMNS` that it needs, so that a missing one is named."""

    NAME: str
    # Whether the file lists rival explanations of a spectrum, of which one wins. If not, each row is a precursor.
    RIVALS: bool

    def recognises(self, path: Path, head: str) -> bool: ...

    def read(self, path: Path, score: str | None) -> Iterator[Match]:
        """The first-ranked matches, with the score of this name, or else the format's usual one."""


# SSL is last because its few columns are among those of other tables.
_FORMATS: tuple[Format, ...] = (
    pepxml, mzidentml, idxml, xtandem, mascot, mztab, sqt, maxquant, metamorpheus, fragpipe, sage, diann, comet, pfind,
    msfragger, psm_utils, own, percolator, ssl,
)  # fmt: skip
_IMPORT = "Add a library with `specdb import`."
_LIBRARY_TABLES = [known for known in registry.FORMATS if known.name in ("diann-parquet", "transitions")]


def format_of(path: Path) -> Format:
    """The format of a file, told by its content."""
    unread.refuse_by_suffix(path)
    head = source.head(path)
    for candidate in _FORMATS:
        if candidate.recognises(path, head):
            return candidate
    unread.refuse_by_content(path, head)
    kind = kinds.kind_of(path)
    if is_library_table(path):
        raise kinds.wrong_kind(path, "a spectral library", "a file of search results", _IMPORT)
    for candidate in () if kind else _FORMATS:
        for lacking in (columns := getattr(candidate, "COLUMNS", ())):
            if rows.has_columns(path, head, rows.having([name for name in columns if name != lacking])):
                raise input_error(path, f'it looks like {candidate.NAME}, but has no column "{lacking}"')
    fix = f"Give one of: {', '.join(candidate.NAME for candidate in _FORMATS)}."
    if kind in kinds.RUN_FORMATS:
        fix = "Give runs with --spectra. Spectra that name their own peptides go to `specdb import`."
    elif kind in kinds.LIBRARIES:
        fix = _IMPORT
    raise kinds.wrong_kind(path, kind, "a file of search results that specdb reads", fix)


def is_library_table(path: Path) -> bool:
    """Whether it is a table with a row for each fragment, as DIA-NN's libraries are."""
    unread.refuse_by_suffix(path)
    head = source.head(path)
    return any(known.module.matches(path, head) for known in _LIBRARY_TABLES)
