"""What `import`, `build` and `convert` share: the flags for reading other tools' files."""

import click

from specdb.chem.instruments import CLASSES
from specdb.cli.common import PATH, force_option, together

origin_option = click.option(
    "--origin",
    type=click.Choice(["measured", "predicted"]),
    help="What the spectra are.  [default: predicted if the file says so, else measured]",
)
reading_options = together(
    click.option(
        "--instrument-class",
        type=click.Choice(CLASSES),
        help="How the peptides were fragmented.  [default: from the file's words, else from its peaks]",
    ),
    click.option(
        "--mod",
        "mods",
        metavar="NAME=MEANING",
        multiple=True,
        help="Read a modification that the file calls NAME as this Unimod name, accession or mass. May be repeated.",
    ),
    click.option("--skip-invalid", is_flag=True, help="Leave bad records out, and list them in a file."),
)
adding_options = together(
    reading_options,
    click.option("--rejects", type=PATH, help="Where to list them.  [default: LIB.rejects.tsv]"),
    force_option,
    click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON."),
)
