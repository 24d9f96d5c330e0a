"""`specdb show`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand


@subcommand("show")
@click.argument("lib", type=PATH)
@click.argument("peptide")
@click.option("--replicates", is_flag=True, help="Print the replicates too.")
def command(lib: Path, peptide: str, replicates: bool) -> None:
    """Print a peptide's measured and predicted spectra as text.

    Without a charge, every charge is shown; without modifications, every modified form.

    \b
    Example:
      specdb show hela "LVNELTEFAK/2"
    """
    with specdb.open(lib) as library:
        click.echo(library.show(peptide, replicates=replicates))
