"""The steps that settle a batch of records, and the account of them."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from specdb.chem.proforma import Peptide
from specdb.formats import implied, modifications
from specdb.formats.modifications import Spelling, UnknownModification
from specdb.formats.safe_text import printable
from specdb.formats.settling import weighing
from specdb.formats.settling.choosing import choose
from specdb.formats.settling.claims import Claim, Reading
from specdb.formats.settling.conventions import CLEAR, ENOUGH_RECORDS, Conventions
from specdb.formats.settling.mending import mend, mend_all, rivals_of
from specdb.formats.settling.weighing import LEAST_GAP, SAME_MZ, isotope_gap
from specdb.formats.spellings import Spelled, Spellings

_LISTED = 20
_DEAMIDATION = 0.984016
_COMPUTED_DA = 0.0005  # for an m/z with four decimals
_EXACT_SHARE = 3e-6  # of the mass


def _lead_of_peptide(claim: Claim) -> float:
    """How much better the fragments fit the peptide than the peptide with the missing mass on any residue."""
    residues = weighing.residue_masses(claim.peptide)
    rows = np.vstack([residues, residues + (claim.mass - claim.weight) * np.eye(len(residues))])
    fit = weighing.fragment_fit(rows, claim.charge, claim.peaks)
    return float(fit[0] - fit[1:].max())


class Settler:
    """Of one file. Its reader reads peptides with `spellings`, and gives each batch of them to `settle`."""

    def __init__(self, spellings: Spellings) -> None:
        self._file = Conventions()
        self.is_rough = False  # whether enough precursors have shown themselves to be of low resolution
        self.spellings = spellings.of_file(self._file.meaning)
        self.added: Counter[implied.Fixed] = Counter()  # what was unwritten, and in how many records
        self.overruled = 0  # records in which another field was believed

    def settle(self, claims: Sequence[Claim], *, are_computed: bool = False) -> None:
        """Give each claim its `peptide`, or its `unknown`. `are_computed` if the masses are a search engine's."""
        file = self._file
        waiting: dict[Spelling, list[Claim]] = defaultdict(list)
        for claim in claims:
            for spelling in claim.spellings:
                if spelling not in file.settled:
                    waiting[spelling].append(claim)
        doubted = dict.fromkeys(itertools.chain(*waiting.values()))
        sure = [claim for claim in claims if claim not in doubted] if doubted else claims
        if file.precision.records < ENOUGH_RECORDS:
            file.calibrate(sure)
        if doubted:
            assumed = {spelling: file.meaning(spelling) for spelling in waiting}
            choose(file, waiting, sure)
            changed = (
                each for each, was in assumed.items() if was.is_unknown or was.placed != file.meaning(each).placed
            )
            stale = dict.fromkeys(claim for spelling in changed for claim in waiting[spelling])
            unread = {claim for claim in stale if not self._read_again(claim)}
            claims = [claim for claim in claims if claim not in unread]
            file.calibrate(claims)
        mend_all(file, claims, are_computed=are_computed, is_strict=not self.is_rough)
        file.calibrate(claims)
        self.is_rough = file.precision.is_low and file.precision.records >= ENOUGH_RECORDS
        self._count(claims)

    def follow(self, claims: Sequence[Claim]) -> None:
        """As `settle`, for records whose masses prove nothing: those of a decoy are often its target's."""
        for claim in claims:
            if self._read_again(claim):
                mend(self._file, claim)
        self._count([claim for claim in claims if not claim.unknown])

    def contradicts(self, claim: Claim, rough: float, *, is_computed: bool = False) -> bool:
        """Whether the spectrum is not of the settled peptide. A mass within `rough` Da of it may be merely inexact.

        A precursor that misfits is held against the fragments: they may show the peptide, or the missing mass in it.
        """
        precision, gap = self._file.precision, claim.mass - claim.weight
        is_rough, is_known = abs(gap) <= rough, precision.records >= ENOUGH_RECORDS
        if is_rough and self.is_rough:
            return False
        if not min(abs(gap), abs(gap - self._file.rounded_off(claim))) > SAME_MZ * claim.charge:
            return self._is_of_a_twin(claim)
        # The fragments of a heavier isotope are heavier too, so only a computed mass tells it from a deamidation.
        if not is_computed and gap > 0 and abs(isotope_gap(gap)) <= SAME_MZ * claim.charge:
            is_deamidated = abs(gap - _DEAMIDATION) < _COMPUTED_DA
            return is_deamidated and self._clearly_shows_its_gap(claim)
        is_rough &= not (is_computed and is_known)
        return _lead_of_peptide(claim) < (-CLEAR if is_rough else CLEAR / 2)

    def _is_of_a_twin(self, claim: Claim) -> bool:
        """A small gap is a tool's rounding, unless it makes a modification another known one."""
        gap, tolerance = claim.mass - claim.weight, LEAST_GAP + _EXACT_SHARE * claim.mass
        if not min(abs(gap), abs(gap - self._file.rounded_off(claim))) > tolerance:
            return False
        counts = Counter(each for _, each in claim.peptide.modifications if not self.spellings.is_the_users(each))
        shares = ((each, gap / some) for each, count in counts.items() for some in range(1, count + 1))
        return any(modifications.has_twin(*share, tolerance) for share in shares) and self._clearly_shows_its_gap(claim)

    def _clearly_shows_its_gap(self, claim: Claim) -> bool:
        precision = self._file.precision
        if precision.records >= ENOUGH_RECORDS and not precision.misses(claim.mass - claim.weight, claim.mass):
            return False
        return _lead_of_peptide(claim) < -CLEAR

    def unknown_error(self, texts: Iterable[str]) -> UnknownModification:
        return UnknownModification({text: self._file.unknown.get(text) for text in texts})

    def decisions(self) -> str | None:
        """A sentence on what was made of the spellings that do not speak for themselves, if there were any."""
        said: dict[str, None] = {}
        for spelling, meaning in self._file.settled.items():
            found, usual = self._file.adopted(spelling), modifications.meanings(spelling)[0]
            is_rounded = modifications.rounding(spelling) and not spelling.is_verbatim
            if is_rounded or len(found) > 1 or meaning.placed != usual.placed or usual.cost or usual.is_unknown:
                said[f"{spelling} as {' or '.join(map(str, found))}"] = None
        listed = "; ".join(sorted(said)[:_LISTED]) + f"; and {len(said) - _LISTED:,} more" * (len(said) > _LISTED)
        return f"read {printable(listed)}. If that is wrong, give --mod." if said else None

    def _count(self, claims: Sequence[Claim]) -> None:
        for claim in claims:
            if claim.rules:
                self.added.update({rule for _, _, rule in implied.additions(claim.written, claim.rules)})
            self.overruled += claim.is_rival

    def _read_again(self, claim: Claim) -> bool:
        """With the meanings that are settled by now. False if one is unknown, and no other field stands in."""
        if not isinstance(claim.written, Spelled):
            return True
        claim.written = self._file.meant(claim.written)
        claim.take(Reading(claim.written))
        unknown = [spelling.text for spelling in claim.spellings if self._file.meaning(spelling).is_unknown]
        for rival in rivals_of(self._file, claim) if unknown else ():
            if abs(isotope_gap(claim.mass - rival.peptide.mass)) < SAME_MZ * claim.charge:
                claim.written, claim.spellings, claim.rivals = (
                    Peptide(rival.peptide.sequence, rival.peptide.modifications),
                    (),
                    None,
                )
                claim.take(rival)
                return True
        claim.unknown = unknown
        return not unknown
