"""A meaning for each spelling that is new to a file."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from specdb.chem.masses import ISOTOPE_SPACING
from specdb.formats import modifications
from specdb.formats.modifications import Meaning, Spelling
from specdb.formats.settling import weighing
from specdb.formats.settling.claims import Claim, Reading, Ways, spread, unwritten_masses
from specdb.formats.settling.conventions import CALIBRATING, CLEAR, ENOUGH_RECORDS, SAMPLE, Conventions
from specdb.formats.settling.weighing import FRAGMENT_CAP, Floats
from specdb.formats.spellings import Spelled

_WITNESSES = 4  # records count as so many at most, since their errors are not independent
_CLOSE_SHARE = 1e-5  # of the mass
_SAME_DA, _DRIFT_SHARE = 0.002, 3e-6  # a measured mass this near to an entry is no other mass


def choose(file: Conventions, waiting: Mapping[Spelling, list[Claim]], sure: Sequence[Claim]) -> None:
    """Adopt a meaning for each spelling, by the records that wait for it. The `sure` ones have no such spelling.

    A spelling that some record has alone goes first; then one that has a name, and then the commoner.
    """

    def order(spelling: Spelling) -> tuple[int, bool, int]:
        fewest = min(len(claim.spellings) for claim in spread(waiting[spelling], CALIBRATING))
        return fewest, modifications.is_unnamed(spelling), -len(waiting[spelling])

    sampled = list(sure)
    for spelling in sorted(waiting, key=order):
        offered, sample = file.offered(spelling), _sample(file, waiting[spelling])
        chosen = (
            _weighed(file, spelling, offered, sample) if sample and _is_open(file, spelling, sample) else offered[:1]
        )
        if chosen[0].is_unknown:
            masses = [found[0] for claim in sample if (found := _mass_by_precursor(file, spelling, claim))]
            file.unknown[spelling.text] = float(np.median(masses)) if masses else None
        else:
            for meaning in chosen:
                file.adopt(spelling, meaning)
        if file.precision.records < ENOUGH_RECORDS:  # in a small file, each spelling tells the next how exact it is
            for claim in sample:
                claim.take(Reading(file.meant(claim.written)))
            sampled += sample
            file.calibrate([claim for claim in dict.fromkeys(sampled) if file.settled.keys() >= set(claim.spellings)])


def _sample(file: Conventions, claims: list[Claim]) -> list[Claim]:
    """Records that can tell: those with a precursor, and with the fewest other spellings in doubt."""
    telling = [claim for claim in claims if claim.mass > 0] or [claim for claim in claims if len(claim.peaks)]
    doubts = {claim: sum(each not in file.settled for each in claim.spellings) for claim in spread(telling, 8 * SAMPLE)}
    fewest = sorted(doubts.values())[:_WITNESSES]
    return spread([claim for claim, count in doubts.items() if count <= fewest[-1]], SAMPLE)


def _is_open(file: Conventions, spelling: Spelling, sample: list[Claim]) -> bool:
    """False where the likeliest meaning is far ahead and fits, as a proper name does."""
    first, *others = file.offered(spelling)
    if spelling.is_verbatim and not sample[0].mass > 0:
        return False
    if first.is_unknown or modifications.is_unnamed(spelling) or (others and others[0].cost - first.cost < CLEAR):
        return True
    return not all(abs(claim.mass - file.meant(claim.written).mass) < _CLOSE_SHARE * claim.mass for claim in sample)


def _weighed(file: Conventions, spelling: Spelling, listed: Sequence[Meaning], sample: list[Claim]) -> list[Meaning]:
    """The best meaning, and after it those that single records clearly prefer."""
    rounding = modifications.rounding(spelling)
    measured = _measured_mass(file, spelling, sample, *rounding) if rounding else None
    weight = sum(abs(claim.weight) for claim in sample) / len(sample)
    named = [meaning.mass for meaning in listed if all(found.accession for _, found in meaning.placed)]
    if measured is not None and any(abs(measured - mass) < _SAME_DA + _DRIFT_SHARE * weight for mass in named):
        measured = None
    offered = listed if measured is None else [*listed, modifications.unnamed(spelling, measured)]
    fits = np.stack([_fit_by_meaning(file, claim, spelling, offered) for claim in sample])
    costs = np.array([[meaning.cost] * fits.shape[2] for meaning in offered])
    spreads = weighing.spreads(weight)
    if rounding and measured is not None:
        # A mass that is read off the precursors fits them of itself, so it pays for all that it could have been.
        costs[-1] += 0.5 + np.log1p(rounding[1] / spreads)
    scores = fits.sum(axis=0) * min(1, _WITNESSES / len(sample)) + file.precision.support - costs
    best, grade = np.unravel_index(scores.argmax(), scores.shape)
    if measured is not None and best == len(listed):
        decimals = math.ceil(-math.log10(spreads[grade] / math.sqrt(min(len(sample), _WITNESSES))))
        return [modifications.unnamed(spelling, round(measured, min(max(decimals, 1), 4)))]
    by_record = (fits - costs)[:, : len(listed), grade]
    preferred = by_record.argmax(axis=1)[by_record.max(axis=1) - by_record[:, best] > CLEAR]
    return [listed[best], *(listed[other] for other in np.unique(preferred) if not listed[other].is_unknown)]


def _fit_by_meaning(file: Conventions, claim: Claim, spelling: Spelling, offered: Sequence[Meaning]) -> Floats:
    """By meaning and by grade, each with the best that the record's other doubts allow."""
    others = {each: _possible(file, each) for each in claim.spellings if each != spelling}
    ways = Ways(claim, {spelling: offered, **others})
    unwritten, costs = _unwritten(file, claim)
    fit = (ways.precursor_fit(unwritten, file.precision.drift) - costs[:, None]).max(axis=1)
    fragments = ways.fragment_fit()
    fit += np.maximum(fragments - fragments.max(), -FRAGMENT_CAP)[:, None]
    for each in others:
        fit -= ways.of(each, "cost")[:, None] - others[each][0].cost
    return fit.reshape(len(offered), -1, fit.shape[1]).max(axis=1)


def _possible(file: Conventions, spelling: Spelling) -> list[Meaning]:
    """That another spelling stays unknown would explain any mass, and so spare this one its test."""
    offered = file.adopted(spelling) if spelling in file.settled else list(file.offered(spelling))
    return [meaning for meaning in offered if not meaning.is_unknown] or offered


def _unwritten(file: Conventions, claim: Claim) -> tuple[Floats, Floats]:
    """The distinct masses that the usual sets would add, the cheapest first, and their costs."""
    masses, costs = unwritten_masses(file.meant(claim.written)), file.unwritten_costs()
    order = np.argsort(costs, kind="stable")
    kept = order[np.sort(np.unique(masses[order].round(5), return_index=True)[1])]
    return masses[kept], costs[kept]


def _mass_by_precursor(file: Conventions, spelling: Spelling, claim: Claim) -> tuple[float, int] | None:
    """The mass that a precursor leaves for each occurrence of the text, and their number."""
    assert isinstance(claim.written, Spelled)
    alike = [each for _, each in claim.written.doubts if each.text == spelling.text and each not in file.settled]
    if not claim.mass > 0 or any(_is_vague(file, each) for each in claim.spellings if each not in alike):
        return None
    rest = file.meant(claim.written, dict.fromkeys(alike, modifications.UNKNOWN)).mass
    return (claim.mass * (1 - file.precision.drift) - rest) / len(alike), len(alike)


def _is_vague(file: Conventions, spelling: Spelling) -> bool:
    return spelling not in file.settled and (file.meaning(spelling).is_unknown or modifications.is_unnamed(spelling))


def _measured_mass(
    file: Conventions, spelling: Spelling, sample: list[Claim], shifts: list[float], tolerance: float
) -> float | None:
    """The mass that the precursors give a rounded number, if it rounds to that."""
    found = []
    for claim in sample:
        if by_precursor := _mass_by_precursor(file, spelling, claim):
            mass, count = by_precursor
            masses = mass - np.add.outer(_unwritten(file, claim)[0], np.arange(3) * ISOTOPE_SPACING).ravel() / count
            found += masses[(abs(np.subtract.outer(masses, shifts)) <= tolerance).any(axis=1)][:1].tolist()
    return sorted(found)[len(found) // 2] if found else None
