"""Records that misfit their peptide: mended with what the file has shown, and asked what more it does."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from specdb.chem.proforma import Peptide
from specdb.formats import implied
from specdb.formats.modifications import Meaning, Spelling
from specdb.formats.settling import weighing
from specdb.formats.settling.claims import Claim, Reading, Ways, masses_of, spread, unwritten_masses
from specdb.formats.settling.conventions import CALIBRATING, CLEAR, SAMPLE, Conventions
from specdb.formats.settling.weighing import FRAGMENT_CAP, SAME_MZ, Floats
from specdb.formats.spellings import Spelled

_LESSONS = 12  # from one batch
_MOST_COMBINATIONS = 64
_SECOND_MEANING_COST = 2.0
_LIGHTEST_LABEL = 2.0  # Da, less the error of an ion trap
_LEAST_SHARE = 0.25  # of the records that it would change, for something unwritten that only measured precursors show


class _Lesson(NamedTuple):
    meanings: frozenset[tuple[Spelling, Meaning]]  # further ones
    unwritten: int  # a place in USUAL_FIXED


def mend_all(file: Conventions, claims: Sequence[Claim], *, are_computed: bool, is_strict: bool) -> None:
    """`is_strict` doubts that the precursors are rough, which an unwritten label of a few Da may feign."""
    masses, weights = masses_of(claims)
    is_off = file.precision.are_off(masses - weights, masses, is_strict).tolist()
    suspects = [claim for claim, off in zip(claims, is_off, strict=True) if off or claim.is_disputed]
    twofold = 0
    for _ in range(_LESSONS):
        if len(file.further) > twofold:
            twofold = len(file.further)
            further = (claim for claim in claims if any(each in file.further for each in claim.spellings))
            suspects = list(dict.fromkeys((*suspects, *further)))
        for claim in suspects:
            mend(file, claim)
        suspects = [claim for claim in suspects if _misfits(file, claim, is_strict)]
        if not suspects or not _learn(file, suspects, claims, are_computed):
            break


def mend(file: Conventions, claim: Claim) -> None:
    """Give it the best of the peptides that the file has shown to be possible, if one fits."""
    if not (file.unwritten or file.further or claim.rivals):
        return
    readings: dict[tuple, Reading] = {}
    for reading in _readings(file, claim):
        readings.setdefault(reading.peptide.modifications, reading)
    gaps = [(claim.mass - reading.peptide.mass, reading) for reading in readings.values()]
    fitting = [pair for pair in gaps if not file.precision.misses(pair[0], claim.mass)]
    # A precursor may be less exact than the others of its file, or an engine's mass an average one.
    fitting = fitting or [pair for pair in gaps if abs(weighing.isotope_gap(pair[0])) <= SAME_MZ * claim.charge]
    fitting = fitting or [pair for pair in gaps if abs(pair[0]) <= weighing.rough_gap(claim.mass)]
    if len(fitting) > 1:
        residues = np.stack([weighing.residue_masses(reading.peptide) for _, reading in fitting])
        off = np.array([gap for gap, _ in fitting]) - file.precision.drift * claim.mass
        scores = weighing.fragment_fit(residues, claim.charge, claim.peaks)
        by_grade = weighing.precursor_fit(off, claim.mass)
        # The wrong one of two fields may be what made the file's precursors seem rough.
        finest = 0 if claim.is_disputed and not file.precision.is_low else file.precision.grade
        scores += by_grade[:, finest : file.precision.grade + 1].max(axis=1) - 1e-3 * np.nan_to_num(abs(off))
        scores[0] += 1  # a record keeps its plainest reading, unless its masses prefer another
        fitting = [fitting[scores.argmax()]]
    if fitting:
        claim.take(fitting[0][1])


def rivals_of(file: Conventions, claim: Claim) -> Iterator[Reading]:
    """What the record's other fields say, where that is known."""
    for rival in claim.rivals() if claim.rivals else ():
        doubts = rival.doubts if isinstance(rival, Spelled) else ()
        if rival.sequence == claim.written.sequence and not any(file.meaning(each).is_unknown for _, each in doubts):
            yield Reading(file.meant(rival), is_rival=True)


def _readings(file: Conventions, claim: Claim) -> Iterator[Reading]:
    twofold = [spelling for spelling in claim.spellings if spelling in file.further] if file.further else []
    for choice in itertools.islice(itertools.product(*map(file.adopted, twofold)), _MOST_COMBINATIONS):
        peptide = file.meant(claim.written, dict(zip(twofold, choice, strict=True))) if choice else claim.written
        yield Reading(peptide)
        yield from (Reading(implied.with_fixed(peptide, rules), rules) for rules in file.unwritten)
    yield from rivals_of(file, claim)


def _misfits(file: Conventions, claim: Claim, is_strict: bool) -> bool:
    gap, misses = claim.mass - claim.weight, file.precision.misses
    return misses(gap, claim.mass, is_strict) and misses(gap - file.rounded_off(claim), claim.mass, is_strict)


def _learn(file: Conventions, misfits: list[Claim], claims: Sequence[Claim], are_computed: bool) -> bool:
    """Take up the one lesson that explains a sample of the misfits best, if it is worth its cost."""
    # Nothing unwritten weighs as little as a precursor's error.
    misfits = [claim for claim in misfits if claim.spellings or claim.mass - claim.weight > _LIGHTEST_LABEL]
    if not misfits:
        return False
    sample = spread(misfits, SAMPLE)
    present = _fit_now(file, sample)
    gains: dict[_Lesson, Floats] = defaultdict(lambda: np.zeros_like(present))  # by record and grade
    shown: dict[_Lesson, float] = defaultdict(float)  # by the fragments
    for row, claim in enumerate(sample):
        for lesson, precursor, fragments in _lessons(file, claim):
            gains[lesson][row] = np.maximum(gains[lesson][row], precursor + fragments - present[row])
            shown[lesson] += fragments
    if not gains:
        return False

    # The records that fit vouch for a grade too, in proportion.
    others, tried = set(misfits), spread(claims, CALIBRATING)
    fitting = [claim for claim in tried if claim.mass > 0 and claim not in others]
    vouching = min((len(claims) - len(misfits)) * len(sample) / len(misfits), len(fitting), SAMPLE)
    support = _fit_now(file, fitting).sum(axis=0) * vouching / max(len(fitting), 1) + present.sum(axis=0)
    costs = file.unwritten_costs() + math.log(len(sample))

    def profit(lesson: _Lesson) -> float:
        cost = costs[lesson.unwritten] + sum(max(each.cost, 0) + _SECOND_MEANING_COST for _, each in lesson.meanings)
        return (support + gains[lesson].sum(axis=0)).max() - support.max() - cost

    for lesson in sorted((lesson for lesson in gains if profit(lesson) > 0), key=profit, reverse=True)[:SAMPLE]:
        grade, rules = int((support + gains[lesson].sum(axis=0)).argmax()), implied.USUAL_FIXED[lesson.unwritten]
        if rules and rules not in file.unwritten:
            # Among the many mass shifts of an open search, a few weigh what a label does.
            changed = np.mean([bool(implied.additions(claim.written, rules)) for claim in tried]) * len(claims)
            explained = np.mean(gains[lesson][:, grade] > 1) * len(misfits)
            if not (are_computed or shown[lesson] >= CLEAR or explained >= _LEAST_SHARE * changed):
                continue
            file.unwritten.append(rules)
        for spelling, meaning in sorted(lesson.meanings, key=str):
            file.adopt(spelling, meaning)
        file.precision.grade = grade
        return True
    return False


def _fit_now(file: Conventions, claims: Sequence[Claim]) -> Floats:
    masses, weights = masses_of(claims)
    return weighing.precursor_fit(masses * (1 - file.precision.drift) - weights, masses)


def _lessons(file: Conventions, claim: Claim) -> Iterator[tuple[_Lesson, Floats, float]]:
    """What would make a misfit's precursor fit: with that fit by grade, and with the gain of its fragments."""
    known = {each: file.adopted(each) for each in claim.spellings}

    def is_new(meaning: Meaning, spelling: Spelling) -> bool:
        return all(abs(meaning.mass - mass) > 1e-4 for old in known[spelling] for mass in (old.mass, old.as_written))

    offered = {each: [*old, *(new for new in file.offered(each) if is_new(new, each))] for each, old in known.items()}
    ways = Ways(claim, offered)
    unwritten, which = np.unique(unwritten_masses(claim.written).round(5), return_inverse=True)
    fit = ways.precursor_fit(unwritten, file.precision.drift)
    costs = sum((ways.of(each, "cost") for each in offered), np.zeros(len(fit)))
    merit = np.where(fit.max(axis=2) > 2, fit.max(axis=2) - costs[:, None] / 2, np.nan)
    best = np.argsort(-merit, axis=None, kind="stable")[: min(SAMPLE, np.isfinite(merit).sum())]
    options = [
        (way, at, np.flatnonzero(which == at).tolist()) for way, at in zip(*divmod(best, len(unwritten)), strict=True)
    ]
    if not options:
        return
    peptides: list[Peptide] = [claim.peptide]
    for way, _, places in options:
        peptides.append(implied.with_fixed(file.meant(claim.written, ways.meant(way)), implied.USUAL_FIXED[places[0]]))
    fragments = weighing.fragment_fit(np.stack(list(map(weighing.residue_masses, peptides))), claim.charge, claim.peaks)
    for (way, at, places), gain in zip(options, fragments[1:] - fragments[0], strict=True):
        new = frozenset((each, meaning) for each, meaning in ways.meant(way).items() if meaning not in known[each])
        for place in places:
            if new or (place and implied.USUAL_FIXED[place] not in file.unwritten):
                yield _Lesson(new, place), fit[way, at], min(float(gain), FRAGMENT_CAP)
