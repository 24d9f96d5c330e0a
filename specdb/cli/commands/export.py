"""`specdb export`."""

from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli.common import PATH, force_option, subcommand
from specdb.cli.exporting import export_options
from specdb.system.progress import log


@subcommand("export")
@click.argument("lib", type=PATH)
@click.argument("out", type=PATH)
@click.option("--predictions", is_flag=True, help="Add predicted spectra of the ions that have no measured one.")
@export_options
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
      --format inclusion                an instrument's inclusion list

    \b
    Example:
      specdb export hela hela.blib --where "charge = 2 AND precursor_mz < 900"
      specdb export hela hela.tsv --assay --predictions --top 6
      specdb export hela prm.tsv --protein ALB,P60709 --heavy aqua
    """
    with specdb.open(lib) as library:
        log.info(f"Wrote {library.export(out, **options):,} spectra to {out}.")
