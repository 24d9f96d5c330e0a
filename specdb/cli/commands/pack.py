"""`specdb pack`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, force_option, subcommand
from specdb.system.progress import log


@subcommand("pack")
@click.argument("lib", type=PATH)
@click.argument("out", metavar="OUT.specdb", type=PATH)
@force_option
def command(lib: Path, out: Path, force: bool) -> None:
    """Write a library as one file, which stock DuckDB opens.

    \b
    Example:
      specdb pack hela hela.specdb
    """
    with specdb.open(lib) as library:
        library.pack(out, force=force)
    log.info("Wrote %s (%s bytes).", out, f"{out.stat().st_size:,}")
