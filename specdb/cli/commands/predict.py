"""`specdb predict`."""

from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli import options
from specdb.cli.common import PATH, subcommand


@subcommand("predict")
@click.argument("lib", type=PATH)
@options.fasta_option
@options.decoy_tag_option
@click.option("--peptides", type=PATH, help="A file of ions to predict, one a line, as PEPTIDEK/2.")
@click.option("--skip-invalid", is_flag=True, help="List the lines of --peptides that cannot be predicted, and go on.")
@options.model_options
@click.option(
    "--collision-energy",
    metavar="NCE",
    help="For HCD, from 18 to 42 as `specdb run` reports it, or auto: what fits LIB's spectra. It stays with LIB.",
)
@click.option(
    "--scan-range",
    metavar="LOW-HIGH",
    help="The m/z of the peaks to keep, or auto: as in LIB's spectra, or else 100-2000. It stays with LIB.",
)
@options.digest_options
@options.general_options
def command(lib: Path, **given: Any) -> None:
    """Add predicted spectra to LIB, which is made if it is new.

    The model learns from LIB's measured spectra. After an interruption the same command resumes. With neither
    --fasta nor --peptides, it stores the model and refreshes the predictions that newer spectra have outdated.

    \b
    Example:
      specdb predict hela --fasta human.fasta --variable-mod Oxidation@M --variable-mod Phospho@STY
    """
    with specdb.open(lib, create=True) as library:
        counts = library.predict(**given)
    words = {"refreshed": "refreshed", "present": "there already", "invalid": "lines left out"}
    others = "".join(f"; {counts[name]:,} {said}" for name, said in words.items() if counts[name])
    click.echo(f"Predicted {counts['predicted']:,} spectra{others}.")
