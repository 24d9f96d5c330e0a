"""`specdb merge`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.system.progress import log


@subcommand("merge")
@click.argument("out", type=PATH)
@click.argument("libraries", metavar="LIB...", type=PATH, nargs=-1, required=True)
def command(out: Path, libraries: tuple[Path, ...]) -> None:
    """Join libraries in OUT, which is made or added to.

    Of two measured spectra of an ion and instrument class, the one with more replicates wins, then the one with more
    peaks, then the earlier. The other is kept as a replicate. Of two predictions, an imported one wins, then the
    more confident.

    \b
    Example:
      specdb merge all.specdb ours theirs.specdb
    """
    with specdb.open(out, create=True) as library:
        counts = library.merge(libraries)
    text = "Added {measured:,} measured and {predicted:,} predicted ions, and settled {conflicts:,} conflicts."
    log.info(text.format(**counts))
