"""Whether the decoys can bear an FDR: they must be as many as the targets, as like them, and win as often by chance.

One rule serves a search, `decoys` and `check`. A fault makes the FDR either doubtful, which is a warning, or unsound,
which is refused. Each limit lies beyond what chance gives, so few entries or matches are never a fault.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.confidence.competition import Competition
from specdb.errors import SpecdbError
from specdb.results.schemas import FEATURE_PREFIX
from specdb.search.census import summed
from specdb.search.settings import SearchSettings
from specdb.system.progress import log

_ORIGINS = {"measured": True, "predicted": False}
_LADDER = f"{FEATURE_PREFIX}ladder"  # only rescoring gives it


class Limits(NamedTuple):
    doubtful: float
    unsound: float


_MISSING_DECOYS = Limits(0.08, 0.2)  # as a share of the targets: the true FDR is 1.09 and 1.25 times the stated one
_SPARE_DECOYS = Limits(0.5, math.inf)  # these only cost identifications
_TERMINUS = Limits(0.2, 0.35)  # the share of the decoys that would have to change their end residue
_LENGTH = Limits(0.05, 0.15)  # between the means
_PEAK_COUNT = Limits(0.1, 0.3)
_CHANCE_WINS = Limits(0.6, 0.8)  # the targets' share of the matches that score no better than chance
_SIGMAS = Limits(3.0, 5.0)  # by which that share must also exceed a half
_FEW = 5  # entries that may lack their decoy in any library, as AAAAAAK does
_FEWEST_TO_COMPARE = 20


class Fault(NamedTuple):
    is_unsound: bool
    cause: str


@dataclass(frozen=True)
class Side:
    """The targets, or the decoys, of one origin."""

    census: pa.Table

    def total(self, name: str) -> int:
        return int(self.census[name].to_numpy().sum())

    def mean(self, name: str, among: str) -> float | None:
        return self.total(name) / self.total(among) if self.total(among) else None

    def shares(self, end: str) -> NDArray[np.float64]:
        counts = np.bincount(self.census[end].to_numpy(), self.census["entries"].to_numpy(), 128)
        return counts / max(counts.sum(), 1)


def _sides(census: pa.Table, origin: str) -> tuple[Side, Side]:
    own = census.filter(pc.field("is_measured") == _ORIGINS[origin])
    return Side(own.filter(~pc.field("is_decoy"))), Side(own.filter(pc.field("is_decoy")))


def faults_of(census: pa.Table, independent: float = 1.0) -> list[Fault]:
    """What is wrong with the decoys of a `CENSUS`. The share `independent` of its entries are surely distinct."""
    faults: list[Fault] = []
    for origin in _ORIGINS:
        targets, decoys = _sides(census, origin)
        if targets.total("entries"):
            faults += _unbalanced(origin, targets, decoys, independent)
            fewest = independent * min(targets.total("entries"), decoys.total("entries"))
            faults += _unlike(origin, targets, decoys, fewest) if fewest >= _FEWEST_TO_COMPARE else []
    return faults


def _graded(value: float, limits: Limits, cause: str) -> Iterator[Fault]:
    if value > limits.doubtful:
        yield Fault(value > limits.unsound, cause)


def _unbalanced(origin: str, targets: Side, decoys: Side, independent: float) -> Iterator[Fault]:
    wanted, held = targets.total("entries"), decoys.total("entries")
    cause = f"{wanted:,} {origin} targets have {held:,} decoys"
    if 0 < held == decoys.total("mirrors"):
        by_chance, missing = float(_FEW), wanted - held
    else:
        # Reversed proteins give only about as many peptides, and none of the very mass of each that is in the sample.
        by_chance = 3 * math.sqrt((wanted + held) * independent)
        missing = wanted - held - min(targets.total("present"), max(wanted - held, 0))
    if abs(missing) * independent > by_chance:
        yield from _graded(abs(missing) / wanted, _MISSING_DECOYS if held < wanted else _SPARE_DECOYS, cause)
    elif not held and wanted > _FEW:
        yield Fault(False, cause)


def _unlike(origin: str, targets: Side, decoys: Side, fewest: float) -> Iterator[Fault]:
    for end, verb in (("last_residue", "end"), ("first_residue", "begin")):
        ours, theirs = targets.shares(end), decoys.shares(end)
        both = (ours + theirs) / 2
        by_chance = np.sqrt(2 * both * (1 - both) / fewest).sum() / 2 + 1.5 / math.sqrt(fewest)
        letter = int(np.argmax(ours - theirs))
        cause = f"{ours[letter]:.0%} of the {origin} targets {verb} with {chr(letter)}"
        cause += f", but {theirs[letter]:.0%} of their decoys"
        if (difference := np.abs(ours - theirs).sum() / 2) > by_chance:
            yield from _graded(difference, _TERMINUS, cause)
    for name, among, limits in (("residues", "entries", _LENGTH), ("peaks", "with_peaks", _PEAK_COUNT)):
        target_mean, decoy_mean = targets.mean(name, among), decoys.mean(name, among)
        # Lengths and peak counts vary by about half of their mean.
        if target_mean and decoy_mean and (difference := abs(1 - decoy_mean / target_mean)) > 2.5 / math.sqrt(fewest):
            cause = f"the {origin} targets have {target_mean:.1f} {name} on average, but their decoys {decoy_mean:.1f}"
            yield from _graded(difference, limits, cause)


def chance_likelihood(candidates: pa.Table, matches: pa.Table) -> float:
    """What a wrong peptide scores: the median likelihood of each spectrum's best candidate of another sequence."""
    competition, queries = Competition.of(candidates), matches["query"].to_numpy()
    winner = matches["sequence_key"].to_numpy()[np.searchsorted(queries, candidates["query"].to_numpy())]
    rivals = np.where(candidates["sequence_key"].to_numpy() != winner, candidates["likelihood"].to_numpy(), -np.inf)
    best = competition.highest(rivals)
    return float(np.median(best[np.isfinite(best)])) if np.isfinite(best).any() else 0.0


def _chance_wins(matches: pa.Table, chance: float, origin: str) -> tuple[int, int]:
    """How many target and decoy peptides win a spectrum with no more than the `chance` likelihood.

    Only the lower half by their bare ladders counts, as some of them are right, where a library spectrum is sparse.
    A cut by score would keep the decoys whose spectra are at fault, and hide that. Neither cut knows a decoy.
    """
    low = matches.select(["query", "score", "key", "likelihood", "is_measured", "is_decoy", "sequence_key"])
    low = low.append_column("fit", matches[_LADDER if _LADDER in matches.column_names else "score"])
    if len(queries := low["query"].to_numpy()) and not np.diff(queries).all():  # a separate search lists two
        low = low.filter(places_within(queries, low["score"].to_numpy(), low["key"].to_numpy()) == 0)
    low = low.filter((pc.field("likelihood") <= chance) & (pc.field("is_measured") == _ORIGINS[origin]))
    if len(low):
        low = low.filter(pc.field("fit") <= np.median(low["fit"].to_numpy()))
    keys, is_decoy = low["sequence_key"].to_numpy(), ragged.numbers(low["is_decoy"], bool)
    return len(np.unique(keys[~is_decoy])), len(np.unique(keys[is_decoy]))


def _unfair(origin: str, targets: int, decoys: int) -> Iterator[Fault]:
    both = max(targets + decoys, 1)
    share, sigmas = targets / both, (targets - decoys) / math.sqrt(both)
    if share > _CHANCE_WINS.doubtful and sigmas > _SIGMAS.doubtful:
        cause = f"of {both:,} {origin} peptides that match no better than by chance, {share:.0%} are targets, not half"
        yield Fault(share > _CHANCE_WINS.unsound and sigmas > _SIGMAS.unsound, cause)


def require_decoys(census: pa.Table, settings: SearchSettings, remedy: str) -> None:
    """Refuse after one run's `CENSUS`, rather than after the search of them all."""
    _refuse(faults_of(census), settings, remedy)


def verify(
    censuses: Sequence[pa.Table], matches: pa.Table, chance: float, settings: SearchSettings, remedy: str
) -> list[dict[str, Any]]:
    """Refuse or warn of each fault in the runs' `CENSUS` tables and `MATCHES`. Returns the measures of each origin."""
    census, sizes = summed(censuses), [Side(each).total("entries") for each in censuses]
    faults, measures = faults_of(census, max(sizes) / max(sum(sizes), 1)), []  # runs may all meet the same entries
    for origin in _ORIGINS:
        targets, decoys = _sides(census, origin)
        if targets.total("entries"):
            wins = _chance_wins(matches, chance, origin)
            faults += _unfair(origin, *wins)
            measures += [_measures(origin, *each) for each in zip((False, True), (targets, decoys), wins, strict=True)]
    _refuse(faults, settings, remedy)
    for fault in faults if settings.fdr_method != "standard" else ():
        log.warning(f"The FDR is in doubt: {fault.cause}. {remedy} --entrapment measures the true error.")
    return measures


def _measures(origin: str, is_decoy: bool, side: Side, chance_wins: int) -> dict[str, Any]:
    return {
        "origin": origin,
        "is_decoy": is_decoy,
        "entries": side.total("entries"),
        "ending_in_k_or_r": float(side.shares("last_residue")[list(b"KR")].sum()),
        "mean_length": side.mean("residues", "entries"),
        "mean_peaks": side.mean("peaks", "with_peaks"),
        "chance_matches": chance_wins,
    }


def _refuse(faults: Sequence[Fault], settings: SearchSettings, remedy: str) -> None:
    """The protein standard needs no decoys, and a bias test is there to show their faults."""
    causes = [fault.cause for fault in faults if fault.is_unsound]
    if causes and settings.fdr_method != "standard" and not settings.bias_test:
        raise SpecdbError(f"the FDR cannot be estimated: among what was searched, {'; '.join(causes)}. {remedy}")
