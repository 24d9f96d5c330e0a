"""`specdb convert`."""

from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli import options
from specdb.cli.adding import origin_option, reading_options
from specdb.cli.common import PATH, force_option, subcommand
from specdb.cli.exporting import export_options
from specdb.system.progress import log


@subcommand("convert")
@click.argument("source", metavar="IN", type=PATH)
@click.argument("out", type=PATH)
@export_options
@click.option("--predictions/--no-predictions", default=True, help="Keep predicted spectra.  [default: predictions]")
@force_option
@origin_option
@reading_options
@click.option("--rejects", type=PATH, help="Where to list them.  [default: OUT.rejects.tsv]")
@click.option(
    "--tune", type=PATH, multiple=True, help="Predict the FASTA after learning from this library. May be repeated."
)
@options.decoy_tag_option
@options.model_options
@options.digest_options
def command(source: Path, out: Path, mods: tuple[str, ...], **given: Any) -> None:
    """Write a library file, or the predicted digest of a FASTA, in another format, and keep no library.

    It takes the flags of import, export and the digest, and writes the formats that export does. Without --assay, times
    and intensities stay as they are. A file's own decoys are kept too, unless --where chooses among its targets or
    --decoys makes new ones.

    \b
    Example:
      specdb convert plasma.msp plasma.blib
      specdb convert human.fasta human.tsv --assay --tune plasma.msp --missed-cleavages 1 --charges 2,3
    """
    from specdb.formats.spellings import aliases_of

    log.info(f"Wrote {specdb.convert(source, out, mods=aliases_of(mods), **given):,} spectra to {out}.")
