"""`specdb import`."""

import json
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli.adding import adding_options, origin_option
from specdb.cli.common import PATH, subcommand


@subcommand("import")
@click.argument("lib", type=PATH)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@origin_option
@adding_options
def command(lib: Path, files: tuple[Path, ...], mods: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Add spectral library files to LIB, which is made if it is new.

    Reads MSP, sptxt, blib, dlib, elib, mzSpecLib, annotated MGF, MS2, SSL, X!Hunter, Parquet and transition lists,
    gzipped or not, and tells them by content. Either every file goes in or none does.

    \b
    Example:
      specdb import hela hela.msp.gz plasma.blib --mod Cam=Carbamidomethyl
    """
    from specdb.formats.spellings import aliases_of

    with specdb.open(lib, create=True) as library:
        counts = library.import_(files, mods=aliases_of(mods), **options)
    words = "Read {read:,} spectra: {stored:,} stored, {merged:,} merged, {skipped:,} skipped."
    click.echo(json.dumps(counts) if as_json else words.format(**counts))
