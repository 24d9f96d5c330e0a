"""`specdb align`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand


@subcommand("align")
@click.argument("lib", type=PATH)
@click.option("--reference", metavar="SOURCE", help="The source or run that the others follow, as `info` names it.")
@click.option("--standards", type=PATH, help="A table of `peptide` and `irt`, in place of the eleven iRT peptides.")
def command(lib: Path, reference: str | None, standards: Path | None) -> None:
    """Align the retention times of every source of LIB to iRT again.

    \b
    Example:
      specdb align hela --reference pan-human.tsv
    """
    with specdb.open(lib) as library:
        counts = library.align(reference=reference, standards=standards)
    words = "Sources and runs aligned: {aligned:,}; not aligned: {unaligned:,}. Spectra changed: {changed:,}."
    click.echo(words.format(**counts))
