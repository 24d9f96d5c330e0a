"""Reading settings.json: to repeat its search, or to add runs to it."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from specdb.chem.rules import Digestion
from specdb.errors import input_error

FILE_KEYS = ("runs", "library", "fasta", "entrapment", "standard")
# What the file says of its search, beside the settings.
RECORD_KEYS = (
    "specdb_version",
    "working_directory",
    "run_sha256",
    "library_version",
    "automatic",
    "defaults",
    "groups",
)
_FIX = "Give a settings.json, or a part of one."


def working_directory(out: Path | None) -> str | None:
    """Where relative paths start, as seen from the result folder. So a project can be moved whole."""
    if out is None:
        return None
    try:
        return Path(os.path.relpath(Path.cwd(), out.resolve())).as_posix()
    except ValueError:  # on Windows, they lie on different drives
        return str(Path.cwd())


def read_settings(path: Path) -> dict[str, Any]:
    """The file's values, with `automatic` among them, and each of `FILE_KEYS` that it has as a list of paths.

    A relative path that is not found from here is taken from where that search was started.
    """
    try:
        values = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise input_error(path, f"it is not JSON: {error}", fix=_FIX) from None
    lists = [values.setdefault("automatic", []), values.get("defaults", [])] if isinstance(values, dict) else [None]
    if not all(isinstance(names, list) for names in lists):
        raise input_error(path, "it is not a JSON object of settings", fix=_FIX)
    for name, value in values.items():
        listed = value if isinstance(value, list) else [] if value is None else [value]
        if name != "groups" and any(isinstance(item, dict | list) or item is None for item in listed):
            raise input_error(path, f'"{name}" is neither a value nor a list of values')
        if name in FILE_KEYS:
            values[name] = [_found(Path(str(item)), path.parent, values.get("working_directory")) for item in listed]
    return values


def _found(path: Path, folder: Path, started_in: object) -> Path:
    there = folder.resolve() / str(started_in) / path
    return there.resolve() if started_in and not path.exists() and there.exists() else path


def earlier_search(out: Path | None) -> dict[str, Any]:
    """The settings of the finished search in a folder."""
    if out is None or not ((out / "psms.tsv").is_file() or (out / "psms.parquet").is_file()):
        fix = "Name its folder with --out, or drop --append to begin a search or to resume one."
        raise input_error(out or "--append", "there is no finished search to add runs to", fix=fix)
    values = read_settings(path := out / "settings.json")
    if not values.get("runs") or len(values.get("run_sha256", values["runs"])) != len(values["runs"]):
        raise input_error(path, "its list of runs is damaged", fix="Search all the runs again, with --force.")
    return values


def as_arguments(values: dict[str, Any], *, for_runs: bool = True) -> dict[str, Any]:
    """The settings that were given or were defaults. Those that were left to the runs are to be worked out again.

    An enzyme or fixed modifications count as given where no runs will be read, and where they have been edited.
    """
    groups = values["groups"] if isinstance(values.get("groups"), list) else []
    usual = json.loads(json.dumps(asdict(Digestion())))

    def is_given(name: str) -> bool:
        written = [usual[name], *(group.get(name) for group in groups if isinstance(group, dict))]
        return not for_runs or values.get(name) not in written

    left_to_runs = [*values["automatic"], *values.get("defaults", ())]
    left_out = {*RECORD_KEYS, *(name for name in left_to_runs if name not in usual or not is_given(name))}
    return {name: value for name, value in values.items() if name not in left_out and value is not None}
