"""`specdb sql`."""

import json
import re
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import click

import specdb
from specdb.api.querying import FORMATS, ResultQuerying, holds_only_results
from specdb.cli.common import PATH, attach_option, force_option, named_pairs, subcommand
from specdb.system import atomic


def _value(text: str) -> Any:
    try:
        return json.loads(text, parse_constant=str)
    except ValueError:
        return text


@subcommand("sql")
@click.argument("lib", type=PATH)
@click.argument("query", required=False)
@click.option("-f", "--file", type=PATH, help="Read the query from a file.")
@click.option(
    "-p", "--param", metavar="NAME=VALUE", multiple=True, callback=named_pairs,
    help="The value of $NAME: a number or a list as in JSON, or else text. NAME is 1 for the first ?.",
)  # fmt: skip
@attach_option
@click.option("--write", is_flag=True, help="Let the SQL edit measured spectra, and tables of your own.")
@click.option("--format", "form", type=click.Choice(FORMATS), help="[default: by the suffix of --out, or table]")
@click.option("--out", type=PATH, help="Write the rows to a file.")
@force_option
def command(
    lib: Path,
    query: str | None,
    file: Path | None,
    param: dict[str, str],
    attach: dict[str, str],
    write: bool,
    form: str | None,
    out: Path | None,
    force: bool,
) -> None:
    """Query LIB in SQL, or edit it with --write.

    Without QUERY or --file, the query comes from stdin; on a terminal, a shell opens. `specdb schema` lists the
    tables and macros. LIB may also be a search's output folder, with the tables psms, peptides, proteins and spectra.

    \b
    Example:
      specdb sql hela "FROM precursor_window(582.319, '20ppm')"
      specdb sql hela 'FROM learned_neighbors($1, 2, 11)' -p 1=LVNELTEFAK --format json
      specdb sql hela "FROM search_run('run')" --attach run=sample.mzML --out psms.csv
      specdb sql results "FROM psms WHERE q_value <= 0.01" --format tsv
      specdb sql hela --write "DELETE FROM consensus_spectra WHERE charge = 1"
    """
    if query and re.fullmatch(r"--?\w\S*", query):
        raise click.NoSuchOption(query)
    if query is not None and file:
        raise click.UsageError("give QUERY or --file, not both.")
    interactive = query is None and not file and sys.stdin.isatty()
    if interactive and (out or param or write):
        raise click.UsageError("--out, --param and --write need a query.")
    if form == "parquet" and not out and sys.stdout.isatty():
        raise click.UsageError("Parquet is not text. Name a file with --out.")
    opened = ResultQuerying(lib) if holds_only_results(lib) else specdb.open(lib)
    with closing(opened) as library, atomic.protecting([file] if file else []):
        if interactive:
            library._shell(attach, form)
            return
        if file:
            from specdb.formats.source import text_blocks

            query = b"".join(text_blocks(file)).decode()
        elif query is None or query == "-":
            query = sys.stdin.buffer.read().decode("utf-8-sig", errors="surrogateescape")
        parameters = {name.removeprefix("$"): _value(text) for name, text in param.items()}
        target = out or sys.stdout.buffer
        library.sql(query, parameters, attach=attach, out=target, format=form, force=force, write=write)


command.context_settings["ignore_unknown_options"] = True  # a query may start with a comment, which starts with --
