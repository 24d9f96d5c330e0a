"""What `export` and `convert` share: the flags that choose spectra, and the rules of an assay."""

import re
from typing import Any

import click

from specdb.assays.rules import LOSSES, SERIES, AssayRules
from specdb.chem.instruments import CLASSES
from specdb.cli.common import PATH, attach_option, together
from specdb.cli.options import Numbers, option

_DEFAULT = AssayRules()


class _Range(click.ParamType):
    name = "low-high"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, float]:
        if not (bounds := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-,:]\s*(\d+\.?\d*)\s*", value)):
            self.fail(f'"{value}" is not a range of m/z such as 200-1800.', param, ctx)
        return float(bounds[1]), float(bounds[2])


def _listed(values: Any, separator: str = ",") -> str:
    return separator.join(map(str, values))


export_options = together(
    click.option("--format", metavar="NAME", help="The format, if the suffix does not tell it."),
    click.option("--where", metavar="SQL", help="Only the targets that meet this condition on hybrid_library."),
    attach_option,
    click.option("--decoys", is_flag=True, help="Add the decoy of each target."),
    option(
        "--prefer-class",
        "Write each precursor once, from this instrument class if it has a spectrum there.",
        shown="hcd, in assays and in formats that list precursors",
        type=click.Choice(CLASSES),
    ),
    click.option(
        "--assay",
        is_flag=True,
        help="For DIA and PRM: each precursor once, with its best fragments, iRT and 1/K0. The flags from --top to "
        "--protein imply it.",
    ),
    option("--top", "The most fragments of a precursor.", shown=str(_DEFAULT.top), type=int),
    option("--min-fragments", "Leave out precursors that have fewer.", shown=str(_DEFAULT.fewest), type=int),
    option(
        "--min-fragment-length", "The fewest residues of a fragment.", shown=str(_DEFAULT.min_fragment_length), type=int
    ),
    option("--fragment-mz", "The range of fragments.", shown=_listed(_DEFAULT.fragment_mz, "-"), type=_Range()),
    option("--precursor-mz", "The range of precursors.", shown="any", type=_Range()),
    option(
        "--fragment-charges",
        "The charges of fragments.",
        shown=_listed(_DEFAULT.fragment_charges),
        type=Numbers(),
        multiple=True,
    ),
    option(
        "--series",
        "A series of fragments. May be repeated.",
        shown=_listed(_DEFAULT.series, " and "),
        type=click.Choice(SERIES),
        multiple=True,
    ),
    option(
        "--loss",
        "Also take fragments with this neutral loss. May be repeated.",
        "losses",
        type=click.Choice(LOSSES),
        multiple=True,
    ),
    option(
        "--windows",
        "A table of isolation windows. Leave out precursors in none, and fragments in their precursor's.",
        type=PATH,
    ),
    option(
        "--heavy",
        "Add a heavy twin of each precursor: silac (K+8 and R+10), aqua (the same, on the last residue only), or a "
        "label like Label:13C(6)@K. May be repeated.",
        metavar="LABEL",
        multiple=True,
    ),
    option("--mobility/--no-mobility", "Give each precursor a 1/K0.", shown="mobility"),
    option(
        "--protein",
        "Make a PRM list of the best peptides of these proteins or genes, as ALB,P60709. May be repeated.",
        "proteins",
        metavar="NAMES",
        multiple=True,
    ),
    option("--peptides-per-protein", "How many of each.", shown=str(_DEFAULT.peptides_per_protein), type=int),
)
