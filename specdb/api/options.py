"""The keyword options that several calls share. Each is the command's flag of the same name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from itertools import combinations
from typing import Any, TypedDict, TypeVar, get_origin

from specdb.chem.rules import Digestion, ModRule
from specdb.errors import SpecdbError, check_choice
from specdb.search.settings import PRESETS, SearchSettings, flag_of
from specdb.system.paths import StrPath
from specdb.system.progress import log

T = TypeVar("T")

_DEFAULTS = {field.name: field.default for kind in (Digestion, SearchSettings) for field in fields(kind)}


class DigestOptions(TypedDict, total=False):
    enzyme: str | Sequence[str]
    missed_cleavages: int
    semi: bool
    min_length: int
    max_length: int
    min_mass: float
    max_mass: float
    charges: Sequence[int]
    fixed_mods: Sequence[str]
    variable_mods: Sequence[str]
    max_variable_mods: int


class SearchOptions(TypedDict, total=False):
    precursor_tol: str
    fragment_tol: str
    isotope_errors: Sequence[int]
    instrument_class: str
    acquisition: str
    origin: str
    min_confidence: float
    score: str
    preprocessing: str
    shortlist: int
    rescore: bool
    fdr: float
    fdr_method: str
    chimeric: bool
    open_search: str
    bias_test: bool
    formats: Sequence[str]


class RunOptions(DigestOptions, SearchOptions, total=False):
    model: str
    decoy_method: str
    decoy_tag: str
    seed: int


class AssayOptions(TypedDict, total=False):
    top: int
    min_fragments: int
    min_fragment_length: int
    fragment_mz: Sequence[float]
    precursor_mz: Sequence[float]
    fragment_charges: Sequence[int]
    series: Sequence[str]
    losses: Sequence[str]
    windows: StrPath
    heavy: Sequence[str]
    mobility: bool
    proteins: Sequence[str]
    peptides_per_protein: int


class ConvertOptions(DigestOptions, AssayOptions, total=False):
    pass


def resolved(options: Mapping[str, Any], preset: str | None, allowed: type) -> dict[str, Any]:
    """A preset's values under those that were given. An option given as None was not given."""
    if unknown := options.keys() - allowed.__annotations__.keys():
        raise SpecdbError(f'unknown option "{min(unknown)}". Choose from {", ".join(allowed.__annotations__)}.')
    check_choice("preset", preset, PRESETS)
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if get_origin(allowed.__annotations__[name]) is Sequence:  # one value stands for a list of one, as paths do
            given[name] = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    in_force = PRESETS.get(preset or "", {}) | given
    _warn_of_combinations(given, in_force)
    return in_force


def warn_unused(options: Mapping[str, Any], names: Iterable[str], reason: str) -> None:
    """Say which of these options were given in vain. `reason` reads after "has no effect".

    A default value does not count as given, since a settings file holds them all.
    """
    unused = [name for name in names if _is_given(name, options.get(name))]
    if unused:
        flags = ", ".join(map(flag_of, unused))
        log.warning(f"{flags} {'have' if len(unused) > 1 else 'has'} no effect {reason}.")


def _is_given(name: str, value: Any) -> bool:
    default = _DEFAULTS.get(name)
    listed = tuple(value) if isinstance(value, list) else value
    return value is not None and value is not False and listed not in (default, (default,))


def _warn_of_combinations(given: Mapping[str, Any], in_force: Mapping[str, Any]) -> None:
    digestion = made_from(Digestion, in_force)
    if digestion.enzyme in ("nonspecific", "none"):
        unused = ["missed_cleavages", *["semi"] * (digestion.enzyme == "nonspecific")]
        warn_unused(given, unused, f"with --enzyme {digestion.enzyme}")
    if not digestion.variable_mods:
        warn_unused(given, ["max_variable_mods"] * bool(digestion.max_variable_mods), "without a --variable-mod")
    elif not digestion.max_variable_mods:
        warn_unused(given, ["variable_mods"], "with --max-variable-mods 0")
    for first, later in combinations(digestion.fixed_mods, 2):
        if ModRule.parse(first).competes_with(ModRule.parse(later)):
            log.warning(
                f"--fixed-mod {later} displaces {first} wherever both could sit, as a site holds one modification. "
                "For both at once, give the sum of their masses; for either, make one a --variable-mod."
            )
    if in_force.get("origin") == "measured":
        warn_unused(given, ["min_confidence"], "with --origin measured")


def made_from(kind: type[T], options: Mapping[str, Any]) -> T:
    """A dataclass, from those options that it has."""
    return kind(**{field.name: options[field.name] for field in fields(kind) if field.name in options})  # type: ignore[arg-type]


def checked_seed(seed: int) -> int:
    if not 0 <= seed < 2**32:
        raise SpecdbError(f"the seed must lie from 0 to {2**32 - 1}, not at {seed}.")
    return seed
