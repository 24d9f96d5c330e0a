"""Which other ways of preparing the sample a first pass gives reason to try, and the trial of each on a digest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.chem import instruments, preparations
from specdb.chem.digest import Digest, digest
from specdb.chem.forms import Forms
from specdb.chem.rules import Digestion
from specdb.search.ladder_search import LadderSearch
from specdb.search.trials import FEWEST_WINS, Trial
from specdb.spectra import sampling
from specdb.spectra.runs import class_by_peaks, reporter_label
from specdb.workflow.first_pass import FirstPass

REPORTED_LABEL, LABEL = "isobaric label", "label"
FRAGMENTATION, ENZYME, ALKYLATION = "fragmentation method", "enzyme", "alkylation"

# By `Aim.is_nominal`, which makes a trial costly. Few peptides hold cysteine, so the alkylation takes more spectra.
_SAMPLE, _SAMPLE_FOR_CYSTEINE = {False: 200, True: 80}, {False: 1000, True: 300}
_FEW_CYSTEINES = 0.04  # of the identified peptides; about a tenth hold one
_CYSTEINES_BY_CHANCE = 2
_FEW_PROLINES, _ENOUGH_FOR_PROLINES = 0.01, 70  # about one peptide in fifteen has one after K or R
_NEARLY_ALL = 0.9
_WITHIN_A_NOMINAL_WINDOW = 8.0  # in Da
_LONGEST = 30


class Finding(NamedTuple):
    """What won, and the peptides that it and the settings in force identify in the sample."""

    digestion: Digestion
    instrument_class: str
    peptides: int
    peptides_before: int


class Suspects:
    """Those of one first pass. Trials take the commonest peptides of each digest, as bare ladders."""

    def __init__(self, first: FirstPass) -> None:
        self._first, self._digestion = first, first.library.digestion
        self._sequences = first.identified["sequence"].unique()
        self._is_etd = first.group.instrument_class == instruments.ETD
        self._latest: tuple[str, Digest] | None = None

    def has_reason(self, cause: str) -> bool:
        """Whether the first pass gives reason to try it."""
        first, digestion = self._first, self._digestion
        reasons = {
            REPORTED_LABEL: self._kits and (first.finds_little or not preparations.is_labelled(digestion)),
            FRAGMENTATION: first.finds_little and not first.settings.instrument_class,
            LABEL: first.finds_little,
            ENZYME: first.finds_little or self._parts_of_trypsin or self._is_cut_before_proline,
            ALKYLATION: self._alkylations,
        }
        can_win = digestion.enzyme != "nonspecific" and len(first.sample) >= FEWEST_WINS
        return bool(reasons[cause]) and can_win and first.library.digested is not None

    def tried(self, cause: str) -> Finding | None:
        """The change that clearly wins, if one does."""
        digestion = self._digestion
        reported = [preparations.with_label(digestion, preparations.on_amines(kit)) for kit in self._kits]
        if cause == REPORTED_LABEL:
            return self._winner(reported)
        if cause == LABEL:
            labelled = [preparations.with_label(digestion, rules) for rules in preparations.LABELS]
            return self._winner([each for each in labelled if each not in reported])
        if cause == FRAGMENTATION:
            return self._other_fragmentation()
        if cause == ALKYLATION:
            return self._other_alkylation()
        if self._parts_of_trypsin:
            return self._winner([replace(digestion, enzyme=name) for name in self._parts_of_trypsin], if_as_good=True)
        if self._is_cut_before_proline:
            return self._winner([replace(digestion, enzyme="trypsin/p")])
        # Where reporter ions tell of a label that has not won, the enzyme may have kept it from winning.
        labelled = reported if reported and not preparations.is_labelled(digestion) else [digestion]
        return self._winner([replace(each, enzyme=name) for name in preparations.ENZYMES for each in labelled])

    @cached_property
    def _kits(self) -> tuple[str, ...]:
        return preparations.ISOBARIC_KITS.get(reporter_label(self._first.sample, self._first.cache) or "", ())

    @cached_property
    def _parts_of_trypsin(self) -> tuple[str, ...]:
        """The enzymes that cut only after the residue that nearly all the identified peptides end in."""
        if self._digestion.enzyme.removesuffix("/p") == "trypsin" and len(self._sequences) >= 2 * FEWEST_WINS:
            for residue, enzymes in preparations.PARTS_OF_TRYPSIN.items():
                if pc.mean(pc.ends_with(self._sequences, residue)).as_py() >= _NEARLY_ALL:
                    return enzymes
        return ()

    @cached_property
    def _is_cut_before_proline(self) -> bool:
        """Whether the peptides lack the KP and RP that trypsin leaves whole."""
        if self._digestion.enzyme != "trypsin" or len(self._sequences) < _ENOUGH_FOR_PROLINES:
            return False
        return bool(pc.mean(pc.match_substring_regex(self._sequences, "[KR]P")).as_py() <= _FEW_PROLINES)

    @cached_property
    def _alkylations(self) -> list[Digestion]:
        """All others if cysteine is missing from the peptides; else those that the precursors cannot tell apart."""
        digestion, mass = self._digestion, preparations.alkylation_mass
        if preparations.varies_cysteine(digestion):
            return []
        others = [preparations.with_alkylation(digestion, name) for name in preparations.ALKYLATIONS]
        others = [each for each in others if mass(each) != mass(digestion)]
        with_cysteine = pc.sum(pc.match_substring(self._sequences, "C"), min_count=0).as_py()
        if with_cysteine <= max(_FEW_CYSTEINES * len(self._sequences), _CYSTEINES_BY_CHANCE):
            return others
        reach = _WITHIN_A_NOMINAL_WINDOW * self._first.aim.is_nominal
        return [each for each in others if abs(mass(each) - mass(digestion)) < reach]

    def _winner(self, digestions: Sequence[Digestion], *, if_as_good: bool = False) -> Finding | None:
        others = [each for each in digestions if each != self._digestion]
        trials = {each: self._trial(each) for each in others}
        return self._chosen(trials, self._own, if_as_good=if_as_good) if trials else None

    def _other_fragmentation(self) -> Finding | None:
        first = self._first
        trial = self._trial(self._digestion, electron=not self._is_etd)
        if not trial.beats(self._own):
            return None
        by_peaks = class_by_peaks(first.sample, first.cache, first.aim.fragment_tol.is_low_resolution)
        return Finding(
            self._digestion, by_peaks if self._is_etd else instruments.ETD, trial.peptides, self._own.peptides
        )

    def _other_alkylation(self) -> Finding | None:
        """Among peptides with cysteine. The rest must not fit their spectra as well; only a win needs that check."""
        search, whole = self._ladder_search(_SAMPLE_FOR_CYSTEINE), self._cut(self._digestion)
        has_cysteine = pc.match_substring(whole.sequences, "C").to_numpy(zero_copy_only=False)

        def trials(digestion: Digestion, rows: NDArray[np.bool_]) -> list[Trial]:
            part = replace(whole, sequences=whole.sequences.filter(rows), termini=whole.termini[rows])
            return search.trials(_forms(part, digestion), electron=self._is_etd)

        own = trials(self._digestion, has_cysteine)
        others = {each: trials(each, has_cysteine) for each in self._alkylations}
        if all(
            trial.wins_over(before) < FEWEST_WINS
            for found in others.values()
            for trial, before in zip(found, own, strict=True)
        ):
            return None
        rest = trials(self._digestion, ~has_cysteine)
        left = {each: _best(list(map(Trial.beyond, found, rest))) for each, found in others.items()}
        return self._chosen(left, _best(list(map(Trial.beyond, own, rest))))

    def _chosen(self, trials: dict[Digestion, Trial], own: Trial, *, if_as_good: bool = False) -> Finding | None:
        """Of those that beat `own`, the commonest that the best of them does not beat.

        A digest that is only a part of the one in force wins `if_as_good`: if it identifies nearly as many peptides.
        """
        enough = max(_NEARLY_ALL * own.peptides, FEWEST_WINS) if if_as_good else float("inf")
        winners = {each: trial for each, trial in trials.items() if trial.beats(own) or trial.peptides >= enough}
        if not winners:
            return None
        best = _best(list(winners.values()))
        digestion = next(each for each, trial in winners.items() if not best.beats(trial))
        return Finding(digestion, self._first.group.instrument_class, winners[digestion].peptides, own.peptides)

    @cached_property
    def _own(self) -> Trial:
        return self._trial(self._digestion)

    @cached_property
    def _search(self) -> LadderSearch:
        return self._ladder_search(_SAMPLE)

    def _ladder_search(self, sizes: dict[bool, int]) -> LadderSearch:
        """While little is found the fragment window may be wrong too, so an ion trap's is tried beside it."""
        first = self._first
        group = first.aim.first_pass(first.group.queries) if first.finds_little else first.calibrated
        plan = first.aim.first_pass(first.sample).plan
        plan = replace(plan, precursor_tol=group.plan.precursor_tol)
        windows = [plan.fragment_tol]
        if first.finds_little and not (first.settings.fragment_tol or plan.fragment_tol.is_low_resolution):
            windows.append(instruments.LOW_RESOLUTION)
        sample = sampling.most_promising(group.queries, sizes[first.aim.is_nominal], first.cache)
        return LadderSearch(first.cache.fetch(sample), plan, windows)

    def _trial(self, digestion: Digestion, electron: bool | None = None) -> Trial:
        forms = _forms(self._cut(digestion), digestion)
        return _best(self._search.trials(forms, electron=self._is_etd if electron is None else electron))

    def _cut(self, digestion: Digestion) -> Digest:
        if self._latest is None or self._latest[0] != digestion.enzyme:
            self._latest = digestion.enzyme, digest(self._first.library.digested, _commonest(digestion))
        return self._latest[1]


def _commonest(digestion: Digestion) -> Digestion:
    """A third of the default digest's forms, and most of what a run identifies."""
    return replace(
        digestion,
        semi=False,
        missed_cleavages=min(digestion.missed_cleavages, 1),
        max_length=max(min(digestion.max_length, _LONGEST), digestion.min_length),
        variable_mods=[rule for rule in digestion.variable_mods if rule not in Digestion.variable_mods],
        max_variable_mods=min(digestion.max_variable_mods, 1),
    )


def _forms(cut: Digest, digestion: Digestion) -> Forms:
    return Forms(cut, _commonest(digestion))


def _best(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: (trial.peptides, trial.evidence))
