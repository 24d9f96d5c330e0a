"""`specdb undo`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.system.progress import log


@subcommand("undo")
@click.argument("lib", type=PATH)
def command(lib: Path) -> None:
    """Take back the last write. A second undo brings it back.

    \b
    Example:
      specdb undo hela
    """
    with specdb.open(lib) as library:
        log.info("Took back the last `%s`.", library.undo())
