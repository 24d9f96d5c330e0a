"""Which of a file's scores ranks its matches, and which way it points."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from pathlib import Path

from specdb.errors import SpecdbError, input_error
from specdb.formats.identifications.match import Match
from specdb.formats.numbers import number_or_none
from specdb.formats.safe_text import printable
from specdb.formats.tables import key

_ERROR = re.compile(r"(^|percolator|mokapot|andromeda|byonic|msgf)pep$|posteriorerrorprob|psmlevellocalfdr")
_ANY_SCORE = "^(?!.*(delta|next|reverse|decoy)).*(?<!sp)score"
# Patterns are matched against the end of a name's `key`. Of the scores, the earlier is the better at ranking.
_SCORES = (
    "interprophetprobability", "peptideprophetprobability", "percolatorscore", "mokapotscore", "discriminantscore",
    "(?<!ln)specevalue", "expect(score)?", "expectationvalue", "(?<!ln)(?<!lnspec)evalue", "hyperscore",
    "mvh", "xcorr(score)?", "^fval", "^likelihood", "rawscore", "ionscore", "^smscore", "10lgp", "^score", _ANY_SCORE,
    "probability", "pvalue", "qvalue", _ERROR.pattern,
)  # fmt: skip
_Q_VALUE = re.compile(r"(?!.*(pepq|peptide|protein)).*qvalue(score)?$")
_LOWER_IS_BETTER = re.compile(rf"expect|[epq]value|fdr|spectrumq|^finalscore$|{_ERROR.pattern}")
_LOGARITHM = re.compile(r"^(ln|log)")
_NEGATED = re.compile(r"^ln(spec)?evalue$|^neg")  # msgf2pin's lnEValue is -ln(E)
_POINTS_DOWN = " (lower is better)"  # ends the name of a score that the name itself would not show to point so


class Scores:
    """Picks from the named scores of each match. The first match settles which one ranks the whole file."""

    def __init__(self, path: Path, wanted: str | None) -> None:
        self._path, self._wanted = path, wanted
        self._name: str | None = None
        self.declared: list[str] = []  # scores that the file's header promises, though its first match may lack them
        self.candidates: list[str] | None = None  # which of a match's values are scores, if not all of its numbers
        self.choices: str | None = None  # the scores to choose from, if none ranks

    def settle(self, names: Collection[str], usual: str | None = None, scores: Collection[str] = ()) -> str | None:
        """The name of the score that ranks: the wanted, the usual, a known one, or the only one of `scores`."""
        if self._name is None and self._wanted:
            wanted = key(self._wanted)
            plain = {name: name.removesuffix(_POINTS_DOWN) for name in names}
            found = [name for name in names if key(plain[name]) == wanted]
            found = found or [name for name in names if key(plain[name].split(":")[-1]) == wanted]
            if not found:
                fix = f"It has: {_listed(plain.values()) or 'none'}."
                raise UnknownScore(input_error(self._path, f'it has no score "{self._wanted}"', fix=fix))
            self._name = found[0]
        elif self._name is None:
            ranked = (name for pattern in _SCORES for name in names if re.search(f"{pattern}$", key(name)))
            self._name = usual or next(ranked, None) or (next(iter(scores)) if len(scores) == 1 else None)
            self.choices = None if self._name else _listed(scores)
        return self._name

    def fill(self, match: Match, values: Mapping[str, str]) -> None:
        """Set the score, q-value and error probability of a match."""
        if self._name is None:
            names = values if self.candidates is None else self.candidates
            numbers = [name for name in names if number_or_none(values.get(name)) is not None]
            self.settle([*values, *(name for name in self.declared if name not in values)], scores=numbers)
        match.score_name, match.score_choices = self._name, self.choices
        q_name, error_name = confidence_names(tuple(values))
        match.score, match.q_value, match.error_probability = (
            _value(name, values.get(name or "")) for name in (match.score_name, q_name, error_name)
        )
        if match.score is not None and key(match.score_name or "").endswith(
            ("prophetprobability", "posteriorprobability")
        ):
            match.error_probability = 1 - match.score if match.score <= 1 else None  # OpenMS puts any score there


class UnknownScore(Exception):
    """Carries the error past `attempt`: it is the request that is wrong, not one record."""

    def __init__(self, error: SpecdbError) -> None:
        self.error = error


@lru_cache(maxsize=256)
def confidence_names(names: tuple[str, ...]) -> tuple[str | None, str | None]:
    """Which names, if any, are a match's q-value and its posterior error probability."""
    q_value = next((name for name in names if _Q_VALUE.match(key(name))), None)
    return q_value, next((name for name in names if _ERROR.search(key(name))), None)


def oriented(name: str, value: float) -> float:
    """A score on a scale where higher is better: -log10 of an e-value, p-value or error rate."""
    sign = _direction(name)
    return -math.log10(max(value, 1e-300)) if sign == "-log10 " else -value if sign else value


def pointed(name: str, is_lower_better: bool) -> str:
    """A name under which `oriented` takes the score to point as the file says, or as its values show."""
    return name + _POINTS_DOWN if is_lower_better and not _direction(name) else name


@lru_cache(maxsize=256)
def is_known(name: str) -> bool:
    """Whether the name leaves no doubt of the way that the score points. A bare "score" does leave some."""
    patterns = (pattern for pattern in _SCORES if pattern not in ("^score", _ANY_SCORE))
    return bool(_direction(name)) or any(re.search(f"{pattern}$", key(name)) for pattern in patterns)


def oriented_name(name: str) -> str:
    return _direction(name) + name.removesuffix(_POINTS_DOWN)


@lru_cache(maxsize=256)
def _direction(name: str) -> str:
    if name.endswith(_POINTS_DOWN):
        return "-"
    if not _LOWER_IS_BETTER.search(key(name)) or _NEGATED.search(key(name)) or name.startswith("-"):
        return ""
    return "-" if _LOGARITHM.search(key(name)) else "-log10 "


def _listed(names: Iterable[str]) -> str:
    return printable(", ".join(" ".join(name.split()) for name in names)[:600])


def _value(name: str | None, text: str | None) -> float | None:
    if not text or text.strip().lower() in ("null", "na"):
        return None
    try:
        return float(text.replace(",", "."))  # engines do write inf and NaN
    except ValueError:
        raise ValueError(f"cannot read {text[:40]!r} as a number for {name}") from None
