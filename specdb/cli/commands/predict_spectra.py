"""`specdb predict-spectra`."""

import io
import sys
from typing import Any

import click

import specdb
from specdb.api.querying import FORMATS
from specdb.chem import instruments
from specdb.cli.common import subcommand


@subcommand("predict-spectra")
@click.argument("ions", nargs=-1)
@click.option(
    "--instrument-class", type=click.Choice(instruments.CLASSES), default=instruments.HCD, show_default=True,
    help="How peptides fragment.",
)  # fmt: skip
@click.option("--collision-energy", metavar="NCE", help="For HCD, from 18 to 42 as `specdb run` reports it.")
@click.option("--scan-range", metavar="LOW-HIGH", help="The m/z of the peaks to keep.  [default: 100-2000]")
@click.option(
    "--format", "form", type=click.Choice(FORMATS), default="table", show_default=True,
    help="json and parquet have a row an ion, and the others a row a peak.",
)  # fmt: skip
def command(ions: tuple[str, ...], form: str, **given: Any) -> None:
    """Print the predicted spectrum, iRT and mobility of some IONS, with no library.

    Without IONS they come from stdin, one a line. Blank lines, and those that start with #, are passed over.
    The shipped models predict them. For models that are tuned to your own spectra, see `specdb predict`.

    \b
    Example:
      specdb predict-spectra LVNELTEFAK/2 "[Acetyl]-AM[Oxidation]S[Phospho]PEPTIDEK/2"
      specdb predict-spectra --format tsv < ions.txt > peaks.tsv
    """
    from specdb.query import output, predicting

    if not ions and sys.stdin.isatty():
        raise click.UsageError("give some ions, such as PEPTIDEK/2, or send them to stdin.")
    if form == "parquet" and sys.stdout.isatty():
        raise click.UsageError("Parquet is not text. Send it to a file with >.")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace", newline=None)
    rows = specdb.predict_spectra(sys.stdin if ions in ((), ("-",)) else ions, **given).to_reader()
    output.write(rows if form in ("json", "parquet") else predicting.by_peak(rows), sys.stdout.buffer, form)
