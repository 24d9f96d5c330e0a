"""`specdb build`."""

import json
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.api.building import REPRESENTATIVES
from specdb.cli.adding import adding_options
from specdb.cli.common import PATH, Command, subcommand
from specdb.cli.options import decoy_tag_option

_LIST_FLAGS = ("--ids", "--spectra")


class _ListFlags(Command):
    """Reads `--ids a b` as `--ids a --ids b`, since an option of click's takes a fixed number of values."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        flag = None
        for argument in args:
            if argument.startswith("-"):
                flag = name if (name := argument.partition("=")[0]) in _LIST_FLAGS else None
            elif flag and spread[-1] != flag:
                spread.append(flag)
            spread.append(argument)
        return super().parse_args(ctx, spread)


@subcommand("build", _ListFlags)
@click.argument("lib", type=PATH)
@click.option("--ids", metavar="FILE...", multiple=True, required=True, type=PATH, help="Search results.")
@click.option("--spectra", metavar="FILE...", multiple=True, type=PATH, help="Their runs, or DIA-NN's library.")
@click.option("--fdr", type=float, help="Keep matches up to this q-value; 1 keeps every target.  [default: 0.01]")
@click.option("--score", metavar="NAME", help="The score that ranks matches.  [default: the engine's main one]")
@click.option("--score-cutoff", type=float, help="Keep matches with this score or a better one, instead of 1% FDR.")
@click.option(
    "--representative",
    type=click.Choice(REPRESENTATIVES),
    default="consensus",
    show_default=True,
    help="Merge an ion's replicates, or take the best by mean dot product, total intensity, score or peak count.",
)
@click.option(
    "--fixed-mod",
    "fixed_mods",
    metavar="NAME@SITE",
    multiple=True,
    help="A fixed modification that the results leave out. The usual ones are found unaided. May be repeated.",
)
@decoy_tag_option
@adding_options
def command(lib: Path, mods: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Add the spectra that search results identify to LIB, which is made if it is new.

    Reads pepXML, mzIdentML, mzTab, idXML, SQT, SSL, and the results of Mascot, X!Tandem, Percolator, MaxQuant, Sage,
    FragPipe, MetaMorpheus, DIA-NN, specdb and others. Runs may be mzML, mzXML, MGF, MS2, Thermo .raw or timsTOF .d.
    Formats are told by content.

    \b
    Example:
      specdb build hela --ids a.pep.xml b.pep.xml --spectra a.mzML b.mzML
      specdb build mouse --ids msms.txt
    """
    from specdb.formats.spellings import aliases_of

    with specdb.open(lib, create=True) as library:
        counts = library.build(mods=aliases_of(mods), **options)
    words = (
        "Read {read:,} matches: {stored:,} stored as new ions, {merged:,} merged as replicates, {skipped:,} skipped."
    )
    click.echo(json.dumps(counts) if as_json else words.format(**counts))
