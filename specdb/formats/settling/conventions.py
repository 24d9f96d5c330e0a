"""What one file has shown so far of how it writes peptides and masses."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from specdb.chem.proforma import Peptide
from specdb.formats import implied, modifications
from specdb.formats.modifications import Meaning, Spelling
from specdb.formats.settling.claims import Claim, masses_of, spread
from specdb.formats.settling.weighing import Floats, Precision
from specdb.formats.spellings import Spelled

SAMPLE = 16  # records that choose a meaning, or teach a lesson
CALIBRATING = 200  # records that show the precision
ENOUGH_RECORDS = 10  # to be sure of it
CLEAR = 5.0  # a lead that settles a question

# The costs of leaving something unwritten: Carbamidomethyl, another alkylation, a label, and what was seen before.
_CARBAMIDOMETHYL, _ALKYLATION, _LABEL, _SEEN = 3.0, 7.0, 8.0, 0.5


class Conventions:
    def __init__(self) -> None:
        self.settled: dict[Spelling, Meaning] = {}
        self.further: dict[Spelling, list[Meaning]] = {}  # where one spelling has several meanings
        self.unknown: dict[str, float | None] = {}  # texts that found no meaning, with their masses by the precursors
        self.unwritten: list[implied.Rules] = []
        self.precision = Precision(np.zeros(0), np.zeros(0))
        self._by_text: dict[str, list[tuple[str, Meaning]]] = defaultdict(list)  # each with its residue

    def adopt(self, spelling: Spelling, meaning: Meaning) -> None:
        if spelling in self.settled:
            self.further.setdefault(spelling, []).append(meaning)
        else:
            self.settled[spelling] = meaning
            self._by_text[spelling.text].append((spelling.residue, meaning))

    def adopted(self, spelling: Spelling) -> list[Meaning]:
        return [self.meaning(spelling), *self.further.get(spelling, ())]

    def meaning(self, spelling: Spelling) -> Meaning:
        return self.settled.get(spelling) or self.offered(spelling)[0]

    def meant(self, written: Peptide, changes: Mapping[Spelling, Meaning] = {}) -> Peptide:
        if not isinstance(written, Spelled):
            return written
        return written.meant(lambda spelling: changes.get(spelling) or self.meaning(spelling))

    def offered(self, spelling: Spelling) -> Sequence[Meaning]:
        """Its meanings, the cheapest first. That is what the same text means elsewhere, if a number on that residue."""
        offered = modifications.meanings(spelling)
        for residue, earlier in self._by_text.get(spelling.text, ()):
            is_number = modifications.NUMBER.fullmatch(spelling.text)
            same = [meaning for meaning in offered if abs(meaning.mass - earlier.mass) < 1e-5]
            if not same and len(earlier.placed) == 1 and not earlier.placed[0][1].accession:
                same = [modifications.unnamed(spelling, earlier.mass)]
            if same and (residue == spelling.residue or not is_number or modifications.is_unnamed(spelling)):
                first = same[0]._replace(cost=min(offered[0].cost, 0) - 0.5 * (same[0] != offered[0]))
                offered = (first, *(meaning for meaning in offered if meaning != same[0]))
        return offered

    def rounded_off(self, claim: Claim) -> float:
        """How much heavier the peptide is to a tool that computes with the numbers as it writes them."""
        doubts = claim.written.doubts if isinstance(claim.written, Spelled) and not claim.is_rival else ()
        return sum(meaning.as_written - meaning.mass for meaning in (self.meaning(each) for _, each in doubts))

    def unwritten_costs(self) -> Floats:
        """For each of USUAL_FIXED."""
        seen = set(itertools.chain(*self.unwritten))

        def costs(sets: Sequence[implied.Rules], first: float, others: float) -> list[float]:
            usual = [0.0, first, *(others + 0.02 * rank for rank in range(2, len(sets)))]
            return [_SEEN if rules and seen >= set(rules) else cost for rules, cost in zip(sets, usual, strict=True)]

        labels, cysteines = (
            costs(implied.LABELS, _LABEL, _LABEL),
            costs(implied.CYSTEINES, _CARBAMIDOMETHYL, _ALKYLATION),
        )
        both = np.add.outer(labels, cysteines).ravel()
        return np.minimum(both, _LABEL + both / 8)  # a tool that leaves out one kind leaves out the other too

    def calibrate(self, claims: Sequence[Claim]) -> None:
        """Take the precision from these, unless they are too few to replace what is known."""
        sample = [claim for claim in spread(claims, CALIBRATING) if claim.mass > 0]
        if len(sample) >= min(self.precision.records, ENOUGH_RECORDS):
            masses, weights = masses_of(sample)
            self.precision = Precision(masses - weights, masses)
