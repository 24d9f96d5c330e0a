"""`specdb export`."""

from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli.common import PATH, attach_option, force_option, subcommand
from specdb.system.progress import log


@subcommand("export")
@click.argument("lib", type=PATH)
@click.argument("out", type=PATH)
@click.option("--format", metavar="NAME", help="The format, if the suffix does not tell it.")
@click.option("--where", metavar="SQL", help="Only the targets that meet this condition on hybrid_library.")
@attach_option
@click.option("--predictions", is_flag=True, help="Add predicted spectra of the ions that have no measured one.")
@click.option("--decoys", is_flag=True, help="Add the decoy of each target.")
@force_option
def command(lib: Path, out: Path, **options: Any) -> None:
    """Write the spectra of LIB in another tool's format, and say what that format cannot hold.

    \b
    The format follows the suffix of OUT. Text may also end in .gz.
      .msp  .sptxt  .blib  .dlib  .mgf  .parquet
      .mzspeclib.txt, .mzspeclib.json   mzspeclib, mzspeclib-json
      .ms2, .ssl                        either one writes both
      .hlf                              xhunter
      .tsv, .csv                        diann; or --format spectronaut, openswath or fragpipe

    \b
    Example:
      specdb export hela hela.blib --where "charge = 2 AND precursor_mz < 900"
    """
    with specdb.open(lib) as library:
        log.info(f"Wrote {library.export(out, **options):,} spectra to {out}.")
