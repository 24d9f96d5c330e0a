"""Settings that the data give: where a run's first pass looks wrong, the usual causes are tried on a sample of it.

A run is probed alone, so what it is searched with depends on no other run.
"""

import shlex
from typing import NamedTuple

import pyarrow as pa

from specdb.chem.rules import Digestion
from specdb.search import calibration
from specdb.search.aiming import Aim
from specdb.search.settings import FROM_A_SAMPLE, SearchSettings, flag_of
from specdb.spectra.cache import PeakCache
from specdb.system import progress
from specdb.system.progress import log
from specdb.workflow.first_pass import FirstPass
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.suspects import ALKYLATION, ENZYME, FRAGMENTATION, LABEL, REPORTED_LABEL, Finding, Suspects

MASS_WINDOW = "mass window"
# The alkylation comes last: with a wrong precursor mass, cysteine peptides would take any that makes up for it.
_CAUSES = REPORTED_LABEL, MASS_WINDOW, FRAGMENTATION, LABEL, ENZYME, ALKYLATION
_MOST_CHANGES = 6
_CONFIRMING_PEPTIDES = 3


class Probed(NamedTuple):
    passes: list[FirstPass]  # one for each instrument setting
    tried: list[str]  # the causes that were tried in vain, if little is found even now

    @property
    def library(self) -> HybridLibrary:
        """With the digest that suits the run."""
        return self.passes[0].library


def probe(queries: pa.Table, cache: PeakCache, library: HybridLibrary, settings: SearchSettings) -> Probed:
    """Causes come together, and one hides another. So after each change the rest are looked for again."""
    groups = calibration.uncalibrated(queries, settings)
    passes = [FirstPass.of(group, Aim.usual(group.plan, settings), cache, library, settings) for group in groups]
    run, causes = queries["run"][0].as_py(), list(_CAUSES)
    tried: list[str] = []
    for _ in range(_MOST_CHANGES):
        cause, changed = _first_change(run, passes, causes, tried)
        passes = changed or passes
        if not changed or cause == ALKYLATION:
            break
        causes = [other for other in _CAUSES if other != cause or cause == ENZYME]  # trypsin/p may give way to lys-c/p
    if not all(each.finds_little for each in passes):
        return Probed(passes, [])
    tried = list(dict.fromkeys(LABEL if cause == REPORTED_LABEL else cause for cause in tried))
    if tried:
        log.info(f"{run}: a first pass finds little, and no other {either(tried)} clearly finds more.")
    return Probed(passes, tried)


def either(causes: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(causes[:-1]), *causes[-1:]]))


def as_flags(digestion: Digestion, names: list[str]) -> str:
    values = {"enzyme": [digestion.enzyme], "fixed_mods": digestion.fixed_mods or ["none"]}
    return " ".join(f"{flag_of(name)} {shlex.quote(value)}" for name in names for value in values[name])


def _first_change(
    run: str, passes: list[FirstPass], causes: list[str], tried: list[str]
) -> tuple[str, list[FirstPass] | None]:
    """The first cause that wins, and the passes with it mended, if it may be. Those that are tried join `tried`."""
    main = max(passes, key=lambda each: (not each.finds_little, len(each.group.queries)))  # all are of one sample
    suspects = Suspects(main)
    for cause in causes:
        if not (any(each.finds_little for each in passes) if cause == MASS_WINDOW else suspects.has_reason(cause)):
            continue
        tried.append(cause)
        with progress.task(f"Trying another {cause} on {run}"):
            wider = [each.widened() if each.finds_little and cause == MASS_WINDOW else None for each in passes]
            found = None if cause == MASS_WINDOW else suspects.tried(cause)
        if any(wider):
            return cause, [new or each for new, each in zip(wider, passes, strict=True)]
        if found and _is_fixed(run, cause, found, main):
            if main.finds_little:
                tried.clear()  # this explains it, so nothing else is tried
                return cause, None
        elif found and (changed := _adopted(run, cause, found, main, passes)):
            return cause, changed
    return "", None


def _is_fixed(run: str, cause: str, found: Finding, first: FirstPass) -> bool:
    """A rule that the user, a preset or stored predictions have fixed stays, with a warning."""
    library, changed = first.library, _changed(found, first)
    if fixed := [name for name in changed if name not in library.defaults]:
        log.warning(
            f"{run}: the data contradict {as_flags(library.digestion, fixed)}, which is kept. "
            f"{as_flags(found.digestion, changed)} identifies {_counts(cause, found)}. {library.remedy_for_digest}"
        )
    return bool(fixed)


def _adopted(run: str, cause: str, found: Finding, main: FirstPass, passes: list[FirstPass]) -> list[FirstPass] | None:
    """The passes with what won. Among so many trials one may win by chance, so where little was found, the new first
    pass must find more too. It has other decoys, and intensities."""
    library = main.library.digested_by(found.digestion)
    classed = [each.of_class(found.instrument_class) if each is main else each for each in passes]
    again = [FirstPass.of(each.group, each.aim, each.cache, library, each.settings) for each in classed]
    own = again[passes.index(main)]
    # With a wrong fragment window it is the wider pass that shows the gain.
    own = (own.finds_little and cause != ALKYLATION and own.widened()) or own
    if main.finds_little and cause != ALKYLATION and own.trial.peptides < main.trial.peptides + _CONFIRMING_PEPTIDES:
        return None
    again[passes.index(main)] = own
    if changed := _changed(found, main):
        log.info(f"{run}: {as_flags(found.digestion, changed)} identifies {_counts(cause, found)}.")
    else:
        flag = f"--instrument-class {found.instrument_class}"
        log.warning(f"{run} is searched with {flag}, which identifies {_counts(cause, found)}.")
    return again


def _changed(found: Finding, first: FirstPass) -> list[str]:
    return [name for name in FROM_A_SAMPLE if getattr(found.digestion, name) != getattr(first.library.digestion, name)]


def _counts(cause: str, found: Finding) -> str:
    peptides = "peptides with cysteine" if cause == ALKYLATION else "peptides"
    return f"{found.peptides} {peptides} in a sample of its spectra, against {found.peptides_before}"
