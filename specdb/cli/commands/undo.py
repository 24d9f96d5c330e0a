from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.progress import log


@subcommand("undo")
@click.argument("library", metavar="LIB", type=PATH)
def command(library: Path) -> None:
    """Take back the last write. A second undo brings it back.

    \b
    Example:
      specdb undo hela
    """
    with specdb.open(library) as opened:
        log.info("Took back the last `%s`.", opened.undo())
