"""`specdb plot`."""

from pathlib import Path

import click

import specdb
from specdb.chem.instruments import CLASSES
from specdb.cli.common import PATH, force_option, subcommand
from specdb.system import atomic


@subcommand("plot")
@click.argument("source", type=PATH)
@click.argument("peptide", required=False)
@click.option("--out", type=PATH, required=True, help="The file to write: .svg, .png or .pdf.")
@click.option("--mirror", is_flag=True, help="Of a library: the measured spectrum above the predicted one.")
@click.option("--instrument-class", type=click.Choice(CLASSES), help="Of a library that has the ion in several.")
@click.option("--scan", type=int, help="Of a search: the scan whose match to draw.")
@click.option("--run", metavar="NAME", help="Of a search: the run, as psms.tsv names it.")
@force_option
def command(
    source: Path,
    peptide: str | None,
    out: Path,
    mirror: bool,
    instrument_class: str | None,
    scan: int | None,
    run: str | None,
    force: bool,
) -> None:
    """Draw an annotated spectrum of a library, or a match of a search against its library spectrum.

    SOURCE is a library, or the --out folder of a search. Of a search, PEPTIDE alone draws its best match.

    \b
    Example:
      specdb plot hela "LVNELTEFAK/2" --mirror --out spectrum.svg
      specdb plot results --scan 2417 --out match.pdf
    """
    if scan is not None or run is not None or (source / "psms.parquet").exists():
        if mirror or instrument_class:
            raise click.UsageError("--mirror and --instrument-class are for a library. A match is always mirrored.")
        from specdb.query.attaching import files_of

        with atomic.protecting(files_of([source])):
            specdb.SearchResult.load(source).plot(peptide, scan=scan, run=run, out=out, force=force)
    elif peptide is None:
        raise click.UsageError("Name a peptide, such as LVNELTEFAK/2.")
    else:
        with specdb.open(source) as library:
            library.plot(peptide, mirror=mirror, instrument_class=instrument_class, out=out, force=force)
