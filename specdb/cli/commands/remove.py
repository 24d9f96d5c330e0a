"""`specdb remove`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.system.progress import log


@subcommand("remove")
@click.argument("lib", type=PATH)
@click.argument("source")
def command(lib: Path, source: str) -> None:
    """Remove all that came from one source: an id or a file name that `specdb info` lists.

    \b
    Example:
      specdb remove hela bad-batch.msp
    """
    with specdb.open(lib) as library:
        removed = library.remove(source)
    listed = ", ".join(f"{count:,} from {table}" for table, count in removed.items())
    log.info("Removed rows: %s. `specdb undo` brings them back.", listed)
