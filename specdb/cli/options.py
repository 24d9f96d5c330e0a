"""The flags that `predict`, `search` and `run` share. A flag that is not given is None, so the API's default holds."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from specdb.chem import instruments
from specdb.chem.enzymes import ENZYMES, enzyme_name
from specdb.chem.rules import Digestion
from specdb.cli.common import PATH, Decorator, force_option, together
from specdb.errors import SpecdbError, input_error
from specdb.predict.registry import DEFAULT_MODEL, MODELS
from specdb.results import settings_file
from specdb.search import settings
from specdb.search.settings import SearchSettings

_DEFAULTS = {field.name: field.default for kind in (Digestion, SearchSettings) for field in fields(kind)}
# What only some commands take from settings.json.
_NOT_FLAGS = {*settings_file.FILE_KEYS, "model", "decoy_method", "decoy_tag", "seed", *_DEFAULTS}


class Numbers(click.ParamType):
    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, ...]:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        spans = [re.fullmatch(r"\s*(-?\d{1,3})(?:-(\d{1,3}))?\s*", part) for part in text.split(",")]
        if not all(spans):
            self.fail(f'"{text}" is not a list such as 2,3 or a range such as 2-4.', param, ctx)
        return tuple(n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1))


class _Enzyme(click.Choice[str]):
    """Offers the names, and also takes a cleavage rule."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return enzyme_name(value)
        except SpecdbError as error:
            self.fail(str(error), param, ctx)


def _combined(ctx: click.Context, param: click.Parameter, values: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """The values of a repeated flag. Lists of numbers become one list."""
    if values and isinstance(param.type, Numbers):
        return tuple(dict.fromkeys(number for numbers in values for number in numbers))
    return values or None


def option(flag: str, help: str, name: str | None = None, shown: str | None = None, **kinds: Any) -> Decorator:
    name = name or flag.split("/")[0].removeprefix("--").replace("-", "_")
    default = _DEFAULTS.get(name)
    if shown is None and default not in (None, ()) and not isinstance(default, bool):
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else str(default)
    if kinds.get("multiple"):
        kinds["callback"] = _combined
    return click.option(flag, name, default=None, help=help + (f"  [default: {shown}]" if shown else ""), **kinds)


def _read_settings(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    """Make a file's values the defaults of the flags."""
    if path is None:
        return
    takes = {param.name: param for param in ctx.command.params}
    values = settings_file.as_arguments(settings_file.read_settings(path), for_runs="runs" in takes)
    if unknown := values.keys() - takes.keys() - _NOT_FLAGS:
        raise input_error(path, f'unknown setting "{min(unknown)}"', fix="Settings are named as in settings.json.")
    if "runs" in takes and len(values.get("library", ())) == 1:
        values["lib"] = values["library"]
    ctx.default_map = {}
    for name, value in values.items():
        if (flag := takes.get(name)) is None or (isinstance(flag, click.Argument) and not value):
            continue
        texts = list(map(str, value if isinstance(value, list) else [value])) or ["none"] * name.endswith("_mods")
        texts = [",".join(texts)] if isinstance(flag.type, Numbers) else texts
        ctx.default_map[name] = texts if flag.multiple or flag.nargs < 0 else ",".join(texts)


fasta_option = option("--fasta", "Proteins to predict. May be repeated.", type=PATH, multiple=True)
decoy_tag_option = option(
    "--decoy-tag",
    "The prefix or suffix that marks decoy proteins, or none if no protein is a decoy.",
    shown="found in the file",
    metavar="TAG",
)
seed_option = click.option("--seed", type=int, default=0, show_default=True, help="Seed of whatever is random.")
model_options = together(
    option("--model", "The predictor.", shown=DEFAULT_MODEL, type=click.Choice(list(MODELS))), seed_option
)
scheduler_option = option(
    "--scheduler", "Work on the Dask cluster at this address, or start one with local.", metavar="ADDRESS"
)
general_options = together(
    scheduler_option,
    option(
        "--instrument-class", "How peptides fragment.", shown="from the data", type=click.Choice(instruments.CLASSES)
    ),
    option("--preset", "A paper's settings. Other flags override them.", type=click.Choice(list(settings.PRESETS))),
    click.option(
        "--settings",
        type=PATH,
        is_eager=True,
        expose_value=False,
        callback=_read_settings,
        help="Take settings, and any runs, from a JSON file such as settings.json. What you give overrides them.",
    ),
)
digest_options = together(
    option(
        "--enzyme",
        "The enzyme, or a cleavage rule as X!Tandem writes it: '[KR]|{P}'. Repeat it to cut at the sites of each. "
        "Without it, `run` takes another that the data clearly show.",
        type=_Enzyme(list(ENZYMES), case_sensitive=False),
        multiple=True,
    ),
    option("--missed-cleavages", "The most that a peptide has.", type=int),
    option("--semi", "Let one end of a peptide ignore the enzyme.", is_flag=True),
    option("--min-length", "The fewest residues.", type=int),
    option("--max-length", "The most residues.", type=int),
    option("--min-mass", "The lowest mass in Da.", type=float),
    option("--max-mass", "The highest mass in Da.", type=float),
    option("--charges", "Charges to predict, and to try where a spectrum gives none.", type=Numbers(), multiple=True),
    option(
        "--fixed-mod",
        "As TMT6plex@K, or none. May be repeated. "
        "Without it, `run` takes a label or an alkylation that the data clearly show.",
        "fixed_mods",
        metavar="NAME@SITE",
        multiple=True,
    ),
    option(
        "--variable-mod",
        "As Phospho@STY, or none. May be repeated.",
        "variable_mods",
        metavar="NAME@SITE",
        multiple=True,
    ),
    option("--max-variable-mods", "The most on one peptide.", type=int),
)
search_options = together(
    click.option("--out", type=PATH, required=True, help="The folder for the results."),
    force_option,
    click.option("--append", is_flag=True, help="Add the runs to the finished search in --out, with its settings."),
    option("--precursor-tol", "As 20ppm, 3Da or 1.5Th.", shown="from the data", metavar="TOL"),
    option("--fragment-tol", "As 20ppm or 0.5Da.", shown="from the data", metavar="TOL"),
    option("--isotope-errors", "Isotope peaks that a precursor may be.", shown="0,1,2", type=Numbers(), multiple=True),
    option("--fdr", "The FDR that counts are given at.", type=float),
    option("--origin", "Which library spectra to search.", type=click.Choice(settings.ORIGINS)),
    option("--min-confidence", "Leave out predictions below this.", type=float),
    option("--open-search", "Then look for unknown modifications within this window, as 500Da.", metavar="TOL"),
    option("--chimeric", "In DDA, find every peptide of each spectrum's isolation window.", is_flag=True),
    option(
        "--acquisition", "How the runs were acquired.", shown="from the data", type=click.Choice(settings.ACQUISITIONS)
    ),
    option(
        "--entrapment", "Proteins that cannot be in the sample, to measure the true error.", type=PATH, multiple=True
    ),
    option(
        "--format",
        "Also write this format. May be repeated.",
        "formats",
        type=click.Choice(settings.RESULT_FORMATS),
        multiple=True,
    ),
    option("--score", "How spectra are compared.", type=click.Choice(settings.SCORES)),
    option("--preprocessing", "deisotope, yen, none, or as smz-top100-nf.", shown="by the score", metavar="NAME"),
    option("--shortlist", "Predictions a spectrum whose intensities are scored; 0 for all.", type=int),
    option("--rescore/--no-rescore", "Learn a combined score.", shown="with the default score"),
    option("--fdr-method", "How the FDR is estimated.", type=click.Choice(settings.FDR_METHODS)),
    option("--standard", "All proteins in the sample, for --fdr-method standard.", type=PATH, multiple=True),
    option("--bias-test", "Shift the precursors so that nothing is right: targets should win half.", is_flag=True),
)
