"""`specdb search`."""

from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli import options
from specdb.cli.common import PATH, subcommand
from specdb.cli.summary import print_summary


@subcommand("search")
@click.argument("lib", type=PATH)
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=PATH)
@options.search_options
@options.general_options
def command(lib: Path, runs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Search runs against LIB, with one FDR for them all.

    \b
    Example:
      specdb search hela a.mzML b.mzML --out results --precursor-tol 20ppm
    """
    with specdb.open(lib) as library:
        print_summary(library.search(runs, out=out, **given), out)
