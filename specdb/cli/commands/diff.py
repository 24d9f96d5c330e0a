"""`specdb diff`."""

import csv
import sys
from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.formats.safe_text import no_formula
from specdb.system.progress import log


@subcommand("diff")
@click.argument("lib", metavar="FIRST", type=PATH)
@click.argument("second", type=PATH)
def command(lib: Path, second: Path) -> None:
    """List the spectra in which two libraries differ, as tab-separated text.

    \b
    Example:
      specdb diff hela hela-2024.specdb
    """
    with specdb.open(lib) as library:
        rows = library.diff(second)
    writer = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n")
    writer.writerow(rows.column_names)
    for batch in rows.to_batches(65536):
        writer.writerows([no_formula(str(cell)) for cell in row.values()] for row in batch.to_pylist())
    counts = ", ".join(f"{row['counts']:,} {row['values']}" for row in rows["difference"].value_counts().to_pylist())
    log.info("Differences: %s.", counts or "none")
