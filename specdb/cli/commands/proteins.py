"""`specdb proteins`."""

import json
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli import options
from specdb.cli.common import PATH, subcommand


@subcommand("proteins")
@click.argument("lib", type=PATH)
@click.option("--fasta", type=PATH, multiple=True, help="Proteins to map to. May be repeated.")
@click.option("--contaminants", type=PATH, multiple=True, help="A FASTA file of contaminants only. May be repeated.")
@options.decoy_tag_option
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
def command(lib: Path, as_json: bool, **given: Any) -> None:
    """Map every spectrum of LIB to all proteins that hold its sequence.

    LIB keeps the proteins, and maps later spectra to them too. With no file, it maps again to those that it has.

    \b
    Example:
      specdb proteins hela --fasta human.fasta --contaminants crap.fasta
    """
    with specdb.open(lib) as library:
        counts = library.proteins(**given)
    summary = (
        "{mapped:,} of {peptides:,} peptides are in a FASTA file, and {unmapped:,} in none. "
        "Proteotypic: {proteotypic:,}. In a contaminant: {contaminant:,}.\n"
        "The spectra list {proteins:,} proteins and {genes:,} genes."
    )
    click.echo(json.dumps(counts, indent=2) if as_json else summary.format(**counts))
