"""`specdb schema`."""

from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand


@subcommand("schema")
@click.argument("lib", type=PATH, required=False)
@click.option("--name", help="Print only this table or macro.")
def command(lib: Path | None, name: str | None) -> None:
    """Print the tables, columns and macros that SQL can use. Every library has the same, so LIB is optional.

    \b
    Example:
      specdb schema --name hybrid_library
    """
    if lib is None:
        from specdb.query.reference import reference

        click.echo(reference(name), nl=False)
        return
    with specdb.open(lib) as library:
        click.echo(library.schema(name=name), nl=False)
