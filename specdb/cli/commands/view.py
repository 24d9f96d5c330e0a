"""`specdb view`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand


@subcommand("view")
@click.argument("lib", type=PATH)
@click.option("--port", type=int, default=0, help="The port to listen on.  [default: any free one]")
@click.option("--browser/--no-browser", default=True, help="Open the page in a browser.  [default: open it]")
def command(lib: Path, port: int, browser: bool) -> None:
    """Browse a library: its spectra, proteins and SQL. Ctrl-C stops it.

    It changes nothing, and only this computer can reach it.

    \b
    Example:
      specdb view hela
    """
    with specdb.open(lib) as library:
        library.view(port=port, browser=browser)
