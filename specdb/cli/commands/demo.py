"""`specdb demo`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, force_option, subcommand
from specdb.cli.summary import print_summary


@subcommand("demo")
@click.option("--out", type=PATH, default="specdb-demo", show_default=True, help="The folder for the results.")
@force_option
def command(out: Path, force: bool) -> None:
    """Do a whole search on a bundled extract of real data.

    The input files are copied to the folder `input` in --out, for use with the other commands.

    \b
    Example:
      specdb demo --out results
    """
    print_summary(specdb.demo(out, force=force), out)
