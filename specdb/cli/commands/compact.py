"""`specdb compact`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.system.progress import log


@subcommand("compact")
@click.argument("lib", type=PATH)
def command(lib: Path) -> None:
    """Merge a library's segments, and free the space that `undo` would need.

    \b
    Example:
      specdb compact hela
    """
    with specdb.open(lib) as library:
        sizes = library.compact()
    log.info("Compacted from {before:,} to {after:,} bytes.".format(**sizes))
