import csv, json, sys
import click
import specdb
from specdb.cli.common import PATH, subcommand


@subcommand("sql")
@click.argument("lib", type=PATH)
@click.argument("query")
@click.option("--format", "form", default="table")
def command(lib, query, form):
    """Query.

    Example:
      specdb sql hela "SELECT 1"
    """
    table = specdb.open(lib).sql(query).arrow()
    if form == "json":
        click.echo(json.dumps(table.to_pylist(), default=str))
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [table.column_names, *(r.values() for r in table.to_pylist())]
        )
