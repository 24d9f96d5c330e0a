"""The peptides of matches, as the masses in their file settle them."""

import copy
import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import pyarrow as pa

from specdb.arrays import ragged
from specdb.chem.masses import PROTON, mass_of
from specdb.chem.proforma import Peptide
from specdb.chem.rules import ModRule
from specdb.errors import SpecdbError
from specdb.formats import spellings
from specdb.formats.identifications.match import Match, Written
from specdb.formats.implied import Fixed
from specdb.formats.notes import Notes
from specdb.formats.settling import LEAST_GAP, Claim, Settler, isotope_gap, rough_gap

_PROTONS_OFF = 0.002
_ISOTOPES_DA = 4.5  # between a peptide and its precursor: wide enough for isotope errors and ion traps
_UNDECIDED = "with an undecided residue (B, X or Z)"
_CONTRADICTED = "whose peptide does not weigh what the file says (name a fixed modification with --fixed-mod)"


class PeptideReader:
    """`fixed_mods` are the user's, such as `Carbamidomethyl@C`."""

    def __init__(self, names: spellings.Spellings, fixed_mods: Iterable[str] = ()) -> None:
        self._names = names
        rules = map(ModRule.parse, fixed_mods)
        self._fixed = tuple(Fixed(rule.modification.name, rule.residues, rule.terminus) for rule in rules)
        self.settler = Settler(names)
        self._has_decided = False  # rather than left it to the spectra

    def of_file(self) -> "PeptideReader":
        """A reader that has settled nothing yet."""
        reader = copy.copy(self)
        reader.settler, reader._has_decided = Settler(self._names), False
        return reader

    def settle(self, matches: Sequence[tuple[int, Match]], peaks: pa.ListArray) -> dict[int, SpecdbError]:
        """Give each match its peptide in ProForma and that one's mass, or else a flaw. Return why others are invalid.

        Each match comes with its row among the `peaks`.
        """
        faults: dict[int, SpecdbError] = {}
        pairs: list[tuple[Match, Claim]] = []
        read: dict[tuple, tuple[str, Written, Peptide | None]] = {}
        for row, match in matches:
            declared = match.fixed + self._fixed
            try:
                if (key := (match.peptide, match.modifications, declared)) not in read:
                    sequence, written = spellings.split(match.peptide)
                    shown = (*written, *(match.modifications or ()))
                    peptide = None if re.search("[BXZ]", sequence) else self._placed(sequence, shown, declared)
                    read[key] = sequence, shown, peptide
            except SpecdbError as error:
                faults[row] = error
                continue
            sequence, shown, peptide = read[key]
            if peptide is None:
                match.flaw = _UNDECIDED
            else:
                other = match.restated
                rivals = partial(self._rivals, sequence, shown, declared, other) if declared or other else None
                is_disputed = bool(other) and not isinstance(other, str)
                claim = Claim(peptide, match.charge or 1, _witness(match, peptide), peaks, row, rivals, is_disputed)
                pairs.append((match, claim))
        are_computed = 2 * sum(claim.mass == match.mass for match, claim in pairs) > len(pairs)
        self.settler.settle([claim for _, claim in pairs], are_computed=are_computed)
        for match, claim in pairs:
            if claim.unknown:
                faults[claim.row] = self.settler.unknown_error(claim.unknown)
            elif abs(claim.mass - claim.weight) > LEAST_GAP and self._is_contradicted(match, claim):
                match.flaw = _CONTRADICTED
            else:
                if math.isnan(claim.mass) and not match.peaks:
                    match.written = json.dumps([match.peptide, match.modifications, match.fixed])
                self._has_decided |= not match.written
                match.peptide, match.mass = str(claim.peptide), claim.weight
        return faults

    def settle_written(
        self, written: list[str], charges: list[int], precursors: list[float], peaks: pa.ChunkedArray
    ) -> dict[int, Match]:
        """Settle the `written` of matches anew, by their spectra. Gives those that have a peptide, by their place."""
        matches = []
        for text, charge, precursor in zip(written, charges, precursors, strict=True):
            peptide, placed, fixed = json.loads(text)
            rules = tuple(Fixed(*rule) for rule in fixed)
            matches.append(Match(peptide, tuple(map(tuple, placed or ())), rules, charge=charge, observed_mz=precursor))
        faults = self.settle(list(enumerate(matches)), ragged.whole(peaks))
        return {row: match for row, match in enumerate(matches) if row not in faults and not match.flaw}

    def report(self, name: str, notes: Notes) -> None:
        """Note what was decided in the file of this name."""
        if self._has_decided and (decisions := self.settler.decisions()):
            notes.add("{file}: {decisions}", file=name, decisions=decisions)
        if self.settler.overruled:
            message = "{file}: {count} matches give two peptides; the one that their masses fit was taken."
            notes.add(message, file=name, count=self.settler.overruled)
        for rule, count in sorted(self.settler.added.items()):
            message = "{file}: {count} matches leave out {rule}, which their masses show, so that was added."
            notes.add(message, file=name, count=count, rule=str(rule))

    def _is_contradicted(self, match: Match, claim: Claim) -> bool:
        """By the mass that the search computed. The precursor is checked at the join."""
        if claim.mass != match.mass:
            return False
        protons = (claim.mass - claim.weight) / PROTON
        if any(abs(protons - count) < _PROTONS_OFF for count in (1, -1, claim.charge, -claim.charge)):
            return False  # the file mixes up M, M+H and m/z
        if match.observed_mz:  # is nearer to the peptide if the engine has miscomputed its mass
            to_peptide, to_stated = (abs(isotope_gap(_observed(match) - mass)) for mass in (claim.weight, claim.mass))
            if to_peptide < to_stated:
                return False
        return self.settler.contradicts(claim, rough_gap(claim.mass), is_computed=True)

    def _rivals(self, sequence: str, shown: Written, declared: Sequence[Fixed], other: str | Written) -> list[Peptide]:
        """If the file shows its fixed modifications after all, if they add to those that it shows, and as `other`."""
        found = [self._placed(sequence, shown, ()), self._placed(sequence, shown, declared, stack=True)]
        with suppress(SpecdbError):
            residues, written = spellings.split(other) if isinstance(other, str) else (sequence, other)
            if other and residues == sequence:
                found.append(self._placed(sequence, tuple(written), declared))
        return found

    def _placed(self, sequence: str, shown: Written, fixed: Sequence[Fixed], stack: bool = False) -> Peptide:
        """A site takes one fixed modification at most, and none if it shows another, unless they `stack`."""
        peptide = self.settler.spellings.placed(sequence, shown)
        taken, added = set() if stack or not fixed else spellings.modified_sites(peptide), []
        for rule in fixed:
            for site in rule.sites(sequence):
                if site not in taken:
                    taken.add(site)
                    added.append((site, rule.text))
        return self.settler.spellings.placed(sequence, [*shown, *added]) if added else peptide


def _observed(match: Match) -> float:
    return mass_of(match.observed_mz, match.charge) if match.observed_mz and match.charge else math.nan


def _witness(match: Match, peptide: Peptide) -> float:
    """The mass that the search computed, which is exact. Else the precursor's, also where the search miscomputed."""
    computed, observed = match.mass or math.nan, _observed(match)
    is_miscomputed = abs(computed - observed) > _ISOTOPES_DA >= abs(peptide.mass - observed)
    mass = observed if is_miscomputed or math.isnan(computed) else computed
    return mass if 0 < mass < 1e7 else math.nan
