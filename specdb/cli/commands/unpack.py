"""`specdb unpack`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, force_option, subcommand
from specdb.system.progress import log


@subcommand("unpack")
@click.argument("lib", metavar="FILE", type=PATH)
@click.argument("out", metavar="DIR", type=PATH)
@force_option
def command(lib: Path, out: Path, force: bool) -> None:
    """Write a packed library as a folder of Parquet files.

    \b
    Example:
      specdb unpack hela.specdb hela
    """
    with specdb.open(lib) as library:
        library.unpack(out, force=force)
    log.info("Wrote %s.", out)
