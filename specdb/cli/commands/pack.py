from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, force_option, subcommand
from specdb.progress import log


@subcommand("pack")
@click.argument("library", metavar="LIB", type=PATH)
@click.argument("out", metavar="OUT.specdb", type=PATH)
@force_option
def command(library: Path, out: Path, force: bool) -> None:
    """Write a library as one file, which stock DuckDB opens.

    \b
    Example:
      specdb pack hela hela.specdb
    """
    with specdb.open(library) as opened:
        opened.pack(out, force=force)
    log.info("Wrote %s (%s bytes).", out, f"{out.stat().st_size:,}")
