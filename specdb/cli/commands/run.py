"""`specdb run`."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import specdb
from specdb.cli import options
from specdb.cli.common import PATH, subcommand
from specdb.cli.summary import print_summary
from specdb.search.settings import DECOY_METHODS


@subcommand("run")
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=PATH)
@click.option("--library", type=PATH, multiple=True, help="A library file, or a specdb library. May be repeated.")
@options.fasta_option
@options.decoy_tag_option
@options.search_options
@options.digest_options
@options.model_options
@click.option("--decoy-method", type=click.Choice(DECOY_METHODS), help="How decoys are made.  [default: shuffle]")
@options.general_options
def command(runs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Search runs against a library and a proteome, start to finish.

    Peptides that the library lacks are predicted. Either the library or the FASTA may be left out.

    \b
    Example:
      specdb run a.mzML b.mzML --library hela.msp --fasta human.fasta --out results
    """
    if click.get_current_context().get_parameter_source("seed") is ParameterSource.DEFAULT:
        del given["seed"]  # --append keeps the search's own
    print_summary(specdb.run(runs, out=out, **given), out)
