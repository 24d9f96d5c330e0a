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
from specdb.workflow.suspects import ALKYLATION, ENZYME, Finding, Suspects

MASS_WINDOWS = "mass window"
_MOST_CHANGES = 6


class Probed(NamedTuple):
    library: HybridLibrary  # with the digest that suits the run
    passes: list[FirstPass]  # one for each instrument setting
    tried: list[str]  # the causes that were tried in vain, if little is found even now

    @property
    def finds_little(self) -> bool:
        return all(each.finds_little for each in self.passes)


def probe(queries: pa.Table, cache: PeakCache, library: HybridLibrary, settings: SearchSettings) -> Probed:
    """Causes come together, and one hides another. So after each change the rest are looked for again."""
    groups = calibration.uncalibrated(queries, settings)
    passes = [FirstPass.of(group, Aim.usual(group.plan, settings), cache, library, settings) for group in groups]
    run = queries["run"][0].as_py()
    tried: list[str] = []  # with the settings as they are now
    for _ in range(_MOST_CHANGES):
        # The other groups are of the same sample.
        main = max(passes, key=lambda each: (not each.finds_little, len(each.group.queries)))
        cause, found = _first_finding(run, main, tried)
        if found is None:
            widened = [] if MASS_WINDOWS in tried else [each.finds_little and each.widened() for each in passes]
            tried.append(MASS_WINDOWS)
            if not any(widened):
                break
            passes, tried = [wider or each for wider, each in zip(widened, passes, strict=True)], [MASS_WINDOWS]
            continue
        if not _is_adopted(run, found, main):
            return Probed(library, passes, [])
        tried = tried if cause == ALKYLATION else [cause] * (cause != ENZYME)  # trypsin/p may yet give way to lys-c/p
        library = library.digested_by(found.digestion)
        passes = [each.of_class(found.instrument_class) if each is main else each for each in passes]
        passes = [FirstPass.of(each.group, each.aim, cache, library, settings) for each in passes]
    probed = Probed(library, passes, list(dict.fromkeys(tried)))
    if not probed.finds_little:
        return probed._replace(tried=[])
    log.info(f"{run}: a first pass finds little, and no other {either(probed.tried)} clearly finds more.")
    return probed


def either(causes: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(causes[:-1]), *causes[-1:]]))


def as_flags(digestion: Digestion, names: list[str]) -> str:
    values = {"enzyme": [digestion.enzyme], "fixed_mods": digestion.fixed_mods or ["none"]}
    return " ".join(f"{flag_of(name)} {shlex.quote(value)}" for name in names for value in values[name])


def _first_finding(run: str, main: FirstPass, tried: list[str]) -> tuple[str, Finding | None]:
    """Each cause that it comes to joins `tried`."""
    suspects = Suspects(main)
    for cause in suspects.causes():
        if cause not in tried:
            tried.append(cause)
            with progress.task(f"Trying another {cause} on {run}"):
                if found := suspects.tried(cause):
                    return cause, found
    return "", None


def _is_adopted(run: str, found: Finding, first: FirstPass) -> bool:
    """Say what won. A rule that the user, a preset or stored predictions have fixed stays."""
    library = first.library
    counts = f"{found.peptides} peptides in a sample of its spectra, against {found.peptides_before}"
    changed = [name for name in FROM_A_SAMPLE if getattr(found.digestion, name) != getattr(library.digestion, name)]
    if not changed:
        log.warning(f"{run} is searched with --instrument-class {found.instrument_class}, which identifies {counts}.")
        return True
    flags = as_flags(found.digestion, changed)
    if fixed := [name for name in changed if name not in library.defaults]:
        log.warning(
            f"{run}: the data contradict {as_flags(library.digestion, fixed)}, which is kept. "
            f"{flags} identifies {counts}. {library.remedy_for_digest}"
        )
        return False
    log.warning(f"{run} is searched with {flags}, which identifies {counts}. To overrule that, give the flag.")
    return True
