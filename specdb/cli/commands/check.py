"""`specdb check`."""

import json
import logging
from pathlib import Path

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.system.progress import log


@subcommand("check")
@click.argument("lib", type=PATH)
@click.option("--rescue", type=PATH, metavar="NEW", help="Save all that is sound as a new library.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(lib: Path, rescue: Path | None, as_json: bool) -> None:
    """Verify checksums, order, masses, peaks, references and decoys. Exits with 1 if damaged or unfinished.

    \b
    Example:
      specdb check hela
      specdb check hela --rescue hela-saved
    """
    report = specdb.check(lib, rescue=rescue)
    click.echo(json.dumps(report, indent=2) if as_json else "\n".join(report["problems"]) or f"{lib} is sound.")
    if rescue:
        lost = ", ".join(f"{count:,} of {table}" for table, count in report["lost"].items())
        log.log(logging.WARNING if lost else logging.INFO, "Saved %s. Rows lost: %s.", rescue, lost or "none")
    if report["problems"] and len(report["problems"]) == len(report.get("unfinished", ())):
        raise click.ClickException(f"{lib} is unfinished. It is not damaged, and needs no rescue.")
    if not report["ok"]:
        advice = "" if rescue else " Save the rest with --rescue NEW."
        raise click.ClickException(f"{lib} is damaged.{advice}")
