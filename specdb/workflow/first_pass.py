"""The first pass over a group of spectra, aimed again until its windows hold the mass errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.confidence.competition import Competition, confident_matches
from specdb.search import aiming, calibration
from specdb.search.aiming import Aim
from specdb.search.matching import Group, match
from specdb.search.settings import SearchSettings
from specdb.search.trials import FEWEST_WINS, Trial
from specdb.spectra import sampling
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import class_by_peaks
from specdb.system.progress import log
from specdb.workflow.libraries import HybridLibrary

# A pass has found little if it identifies both a lower share of its sample and fewer peptides.
_LITTLE_SHARE, _FEW_PEPTIDES = 0.1, 2 * FEWEST_WINS
_SAMPLE, _SAMPLE_AT_LOW_RESOLUTION = 400, 100  # the latter's precursor windows are some twenty times as wide
_MOST_AIMS = 3
_FEWEST_TO_AIM_BY = 5


@dataclass(frozen=True, eq=False)
class FirstPass:
    group: Group  # as it was read
    aim: Aim
    sample: pa.Table  # some of the group's queries
    cache: PeakCache
    library: HybridLibrary
    settings: SearchSettings

    @classmethod
    def of(
        cls, group: Group, aim: Aim, cache: PeakCache, library: HybridLibrary, settings: SearchSettings
    ) -> "FirstPass":
        """Over a random sample; or, if that gives little, over the spectra that look best."""
        size = sample_size(aim)
        found = cls(group, aim, sampling.at_random(group.queries, size), cache, library, settings)
        if found.finds_little and len(group.queries) > size:
            found = replace(found, sample=sampling.most_promising(group.queries, size, cache))
        return found.refined()

    @cached_property
    def candidates(self) -> pa.Table:
        return match([self.aim.first_pass(self.sample)], self.cache, self.library).candidates

    @cached_property
    def confident(self) -> pa.Table:
        """The `CANDIDATES` that are safe to learn from."""
        return confident_matches(self.candidates)

    @cached_property
    def trial(self) -> Trial:
        trial, best = Trial.empty(len(self.sample)), self._winners
        places = sampling.places(best, self.sample)
        trial.scores[places], trial.sequences[places] = best["likelihood"], best["sequence_key"]
        trial.is_decoy[places] = ragged.numbers(best["is_decoy"], bool)
        trial.met[places] = best["predicted_met"].to_numpy() + best["measured_met"].to_numpy()
        return trial

    @cached_property
    def identified(self) -> pa.Table:
        """The `CANDIDATES` that the trial counts."""
        queries = self.sample["query"].to_numpy()[self.trial.identified]
        return self._winners.filter(np.isin(self._winners["query"].to_numpy(), queries))

    @property
    def finds_little(self) -> bool:
        return self.trial.share < _LITTLE_SHARE and self.trial.peptides < _FEW_PEPTIDES

    @cached_property
    def calibrated(self) -> Group:
        """All of the group, without its mass errors, and with the tolerances to search it at."""
        queries, aim, settings = self.aim.applied(self.group.queries), self.aim, self.settings
        if not settings.precursor_tol:
            queries = with_columns(
                queries, low_resolution_precursor=np.full(len(queries), aim.precursor_tol.is_low_resolution)
            )
        if not settings.fragment_tol:
            queries = with_columns(
                queries, low_resolution_fragments=np.full(len(queries), aim.fragment_tol.is_low_resolution)
            )
        group = calibration.default_group(queries, settings)
        return calibration.calibrated(group, self.confident, self.settings)

    def surprises(self) -> Iterator[str]:
        """What calibration found that the user may not know of the run."""
        read, now = self.group.queries, self.calibrated.queries
        columns = {"precursors": "low_resolution_precursor", "fragments": "low_resolution_fragments"}
        for (ions, column), offset in zip(columns.items(), calibration.large_offsets(now), strict=True):
            if now[column][0] != read[column][0]:
                found = "only as accurate as" if now[column][0].as_py() else "more accurate than"
                yield f"its matches show that the {ions} are {found} an ion trap's."
            if offset:
                yield f"the {ions} have a mass offset of {offset:+} ppm, which is removed."

    def refined(self) -> "FirstPass":
        """Aimed where its own matches lie. Another fragment window changes the scores, so it has to win."""
        found = self
        for _ in range(_MOST_AIMS):
            if len(found.identified) < _FEWEST_TO_AIM_BY:
                break
            before = found
            if not self.settings.precursor_tol and (aim := aiming.at_precursors(found.aim, found.identified)):
                other = replace(found, aim=aim)
                is_wider = aim.precursor_tol.is_low_resolution
                found = other if not is_wider or other._beats(found.trial) else found
            if not self.settings.fragment_tol and (aim := aiming.at_fragments(found.aim, found.identified, self.cache)):
                other = replace(found, aim=aim)
                found = other if other._beats(found.trial) else found
            if found is before:
                break
        return found._of_its_class()

    def widened(self) -> "FirstPass | None":
        """The pass with the narrowest of the wider windows that clearly wins. A given tolerance only gets a warning."""
        for aim in aiming.wider(self.aim, self.settings):
            sample = sampling.most_promising(self.sample, sample_size(aim), self.cache)
            other, own = replace(self, aim=aim, sample=sample), self.trial.of_rows(sampling.places(sample, self.sample))
            if not other._beats(own):
                continue
            if not (flags := aiming.flags_against(aim, self.settings)):
                refined = other.refined()
                return FirstPass.of(refined.group, refined.aim, self.cache, self.library, self.settings)
            log.warning(
                f"{self.sample['run'][0]}: the data contradict {' and '.join(flags)}. Precursors within "
                f"{aim.precursor_tol} and fragments within {aim.fragment_tol} identify {other.trial.peptides} "
                f"peptides in a sample, against {own.peptides}. A tolerance that you leave out is measured."
            )
            break
        return None

    def _beats(self, other: Trial) -> bool:
        """A library without decoys cannot show how much of a wider window's gain is chance."""
        return bool(pc.any(self.candidates["is_decoy"]).as_py()) and self.trial.beats(other)

    @cached_property
    def _winners(self) -> pa.Table:
        return self.candidates.take(Competition.of(self.candidates).best(self.candidates["raw_score"].to_numpy()))

    def _of_its_class(self) -> "FirstPass":
        """An analyzer that the fragments contradict cannot tell the instrument class either."""
        queries = self.group.queries
        is_as_read = self.aim.fragment_tol.is_low_resolution == self.group.plan.fragment_tol.is_low_resolution
        is_told = self.settings.instrument_class or instruments.class_of(queries["fragmentation"][0].as_py(), None)
        if is_as_read or is_told or self.group.instrument_class == instruments.ETD:
            return self
        return self.of_class(class_by_peaks(queries, self.cache, self.aim.fragment_tol.is_low_resolution))

    def of_class(self, name: str) -> "FirstPass":
        if name == self.group.instrument_class:
            return self
        queries, sample = (
            with_columns(rows, instrument_class=pa.repeat(name, len(rows)))
            for rows in (self.group.queries, self.sample)
        )
        return replace(self, group=Group(queries, self.group.plan), sample=sample)


def sample_size(aim: Aim) -> int:
    return _SAMPLE_AT_LOW_RESOLUTION if aim.precursor_tol.is_low_resolution else _SAMPLE
