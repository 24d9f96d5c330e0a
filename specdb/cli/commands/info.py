"""`specdb info`."""

import json
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.cli.common import PATH, subcommand
from specdb.formats.safe_text import printable

_REFRESHED_BY = {"predictions": "predict", "decoys": "decoys"}  # in this order: new predictions drop the decoys


@subcommand("info")
@click.argument("lib", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(lib: Path, as_json: bool) -> None:
    """Say what a library holds, and where it came from.

    \b
    Example:
      specdb info hela
    """
    with specdb.open(lib) as library:
        info = library.info()
    if as_json:
        click.echo(json.dumps(info, indent=2))
        return
    lines = [f"{info['path']}: {info['container']}, format version {info['format_version']}, {info['bytes']:,} bytes"]
    lines += [f"{key}: {value}" for key, value in info["metadata"].items()]
    sections = {
        "Rows": [f"{table:<20}{count:>12,}" for table, count in info["counts"].items()],
        "Your tables": [f"{table:<20}{count:>12,}" for table, count in info["user_tables"].items()],
        "Measured spectra": [
            f"{row['instrument_class']!s:<20}{row['spectra']:>12,}  retention times: {row['rt_scale'] or 'none'}"
            for row in info["measured"]
        ],
        "Models": [f"{row['model']} ({row['instrument_class']})" for row in info["models"]],
        "Sources": [f"{row['source_id']}  {row['name']} ({row['kind']}, {row['format']})" for row in info["sources"]],
        "Retention times": [_alignment_line(row) for row in info["alignments"]],
        "Out of date": [f"{what}: run `specdb {how}`" for what, how in _REFRESHED_BY.items() if what in info["stale"]],
        "Unfinished": [f"predictions are missing: resume with `{command}`" for command in info["unfinished"]],
    }
    for title, rows in sections.items():
        if rows:
            lines += ["", title, *(f"  {row}" for row in rows)]
    # A stranger's text must not steer the terminal.
    click.echo("\n".join(map(printable, lines)))


def _alignment_line(row: dict[str, Any]) -> str:
    what = f"{row['run'] or row['name']} ({row['spectra']:,} spectra, {row['rt_scale']})"
    if not row["method"]:
        return f"{what}: no iRT, since {row['problem']}"
    fit = f", {row['anchors']:,} anchors, median error {row['error']:.1f}" if row["anchors"] else ""
    return f"{what}: iRT by method {row['method']}{fit}"
