"""One record, and every way to read it: a meaning for each spelling, and what may be unwritten."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.masses import WATER
from specdb.chem.proforma import Peptide
from specdb.formats import implied
from specdb.formats.modifications import Meaning, Spelling
from specdb.formats.settling import weighing
from specdb.formats.settling.weighing import Floats
from specdb.formats.spellings import Spelled

Item = TypeVar("Item")
Rivals = Callable[[], Sequence[Peptide]]

_MOST_WAYS = 600
_WIDEST_GAP = 12.0  # Da; no grade of precursor scores beyond it
_AS_WRITTEN_COST = 0.1


class Reading(NamedTuple):
    peptide: Peptide
    rules: implied.Rules = ()  # what was added to it
    is_rival: bool = False


class Claim:
    """A record's peptide as it is `written`, and the masses that must bear it out.

    `mass` is neutral, and NaN if the record gives none. Its peaks are a `row` of `spectra`. `rivals` gives the peptide
    by the record's other fields. It `is_disputed` if one of them may weigh the same, so that the precursor cannot tell.
    """

    # These change as it is settled.
    rules: implied.Rules = ()
    is_rival = False
    unknown: Sequence[str] = ()  # the texts that keep it from having a peptide
    spellings: Sequence[Spelling] = ()  # those that are in doubt, each once

    def __init__(
        self,
        written: Peptide,
        charge: int,
        mass: float,
        spectra: pa.ListArray,
        row: int,
        rivals: Rivals | None = None,
        is_disputed: bool = False,
    ) -> None:
        self.written = self.peptide = written
        self.weight = written.mass  # of `peptide`
        self.charge, self.mass, self._spectra, self.row = charge, mass, spectra, row
        self.rivals, self.is_disputed = rivals, is_disputed
        if isinstance(written, Spelled):
            self.spellings = tuple({spelling: None for _, spelling in written.doubts})

    @property
    def peaks(self) -> NDArray:
        return self._spectra[self.row].values.to_numpy()

    def take(self, reading: Reading) -> None:
        self.peptide, self.rules, self.is_rival = reading
        self.weight = self.peptide.mass


class Ways:
    """The combinations of these meanings in a record. The first spelling keeps all of its own, however many result."""

    def __init__(self, claim: Claim, offered: Mapping[Spelling, Sequence[Meaning]]) -> None:
        self.claim = claim
        self.offered = dict(offered)
        while math.prod(map(len, self.offered.values())) > _MOST_WAYS:
            longest = max(list(self.offered)[1:], key=lambda spelling: len(self.offered[spelling]), default=None)
            if longest is None or len(self.offered[longest]) == 1:
                break
            self.offered[longest] = self.offered[longest][:-1]
        picks = list(itertools.product(*(range(len(each)) for each in self.offered.values())))
        self.picks = np.array(picks, np.int64).reshape(len(picks), len(self.offered))

        written = claim.written
        sure = Peptide(written.sequence, written.sure) if isinstance(written, Spelled) else written
        # The true masses, and those of a tool that computes with the numbers as it writes them.
        self.residues = np.tile(weighing.residue_masses(sure), (2, len(picks), 1))
        for site, spelling in written.doubts if isinstance(written, Spelled) else ():
            at = min(max(site, 1), len(written.sequence)) - 1
            self.residues[:, :, at] += self.of(spelling, "mass"), self.of(spelling, "as_written")
        if np.array_equal(self.residues[0], self.residues[1], equal_nan=True):
            self.residues = self.residues[:1]

    def of(self, spelling: Spelling, field: str) -> Floats:
        """A field of the spelling's meaning in each way."""
        values = np.array([getattr(meaning, field) for meaning in self.offered[spelling]])
        return values[self.picks[:, list(self.offered).index(spelling)]]

    def meant(self, way: int) -> dict[Spelling, Meaning]:
        return {spelling: each[at] for (spelling, each), at in zip(self.offered.items(), self.picks[way], strict=True)}

    def precursor_fit(self, unwritten: Floats, drift: float) -> Floats:
        """By way, by unwritten mass and by grade."""
        mass = self.claim.mass
        gaps = mass * (1 - drift) - (self.residues.sum(axis=2) + WATER)[..., None] - unwritten
        fit, near = np.zeros((*gaps.shape, len(weighing.spreads(mass)))), abs(gaps) < _WIDEST_GAP
        fit[near] = weighing.precursor_fit(gaps[near], mass)
        fit[1:] -= _AS_WRITTEN_COST
        return fit.max(axis=0)

    def fragment_fit(self) -> Floats:
        rows = self.residues.reshape(-1, self.residues.shape[2])
        return (
            weighing.fragment_fit(rows, self.claim.charge, self.claim.peaks).reshape(len(self.residues), -1).max(axis=0)
        )


def unwritten_masses(peptide: Peptide) -> Floats:
    """What each of USUAL_FIXED adds to a peptide."""
    labels, cysteines = (
        [sum(found.mass for _, found, _ in implied.additions(peptide, rules)) for rules in sets]
        for sets in (implied.LABELS, implied.CYSTEINES)
    )
    return np.add.outer(labels, cysteines).ravel().astype(np.float64)


def masses_of(claims: Sequence[Claim]) -> tuple[Floats, Floats]:
    """By the precursors, and by the peptides."""
    return np.array([claim.mass for claim in claims]), np.array([claim.weight for claim in claims])


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most so many, from all over."""
    return list(items) if len(items) <= count else [items[at * len(items) // count] for at in range(count)]
