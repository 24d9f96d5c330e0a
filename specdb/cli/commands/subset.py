"""`specdb subset`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, attach_option, force_option, subcommand
from specdb.system.progress import log


@subcommand("subset")
@click.argument("lib", type=PATH)
@click.argument("out", type=PATH)
@click.option("--where", required=True, metavar="SQL", help="A condition on the columns of hybrid_library.")
@attach_option
@force_option
def command(lib: Path, out: Path, where: str, attach: dict[str, str], force: bool) -> None:
    """Write the spectra that meet a condition as a new library.

    \b
    Example:
      specdb subset hela phospho.specdb --where "peptide LIKE '%[Phospho]%'"
    """
    with specdb.open(lib) as library:
        count = library.subset(out, where=where, attach=attach, force=force)
    log.info("Wrote %s target spectra to %s.", f"{count:,}", out)
