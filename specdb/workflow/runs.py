"""The stages that see one run alone: read, calibrate and match."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.rules import Digestion
from specdb.chem.tolerance import Tolerance
from specdb.confidence import psms, rescoring
from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.runs import read_run
from specdb.predict.best import FragmentNet
from specdb.predict.best.tuning import fitting_energy
from specdb.predict.interface import Measured
from specdb.search import calibration, further
from specdb.search.candidates import CHIMERIC, NARROW, OPEN
from specdb.search.matching import Group
from specdb.search.settings import LIKELIHOOD, SearchSettings
from specdb.spectra.cache import CACHED, PeakCache
from specdb.spectra.preprocessing import ALL_PEAKS
from specdb.spectra.runs import MASS_UNIT, PEAKS_HELD, queries_of, reporter_label
from specdb.spectra.surveys import Surveys
from specdb.system.progress import log
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.probing import Probed

BIAS_SHIFT = 11 * MASS_UNIT  # in m/z: masses still look like peptides', and few modified forms lie this far apart
_WINDOW_EDGES = 3.0  # in m/z: ions come in from beside a window too
# A run alone decides which of its spectra are searched further. It errs toward searching, and all runs together then
# decide which of those matches count.
_EXPLAINED_PEP, _FIRST_PEPTIDE_Q = 0.02, 0.15


@dataclass(frozen=True)
class Run:
    name: str
    path: Path
    sha256: str  # of the unpacked content
    is_recorded: bool = False  # by an earlier search: its file may have gone or changed since


@dataclass(frozen=True)
class GroupRecord:
    """How a run's spectra of one instrument setting were searched."""

    spectra: int
    instrument_class: str
    library_class: str
    low_resolution_precursor: bool
    low_resolution_fragments: bool
    reporter_label: str | None
    precursor_tol: str
    fragment_tol: str
    isotope_errors: list[int]
    precursor_offset_ppm: int
    fragment_offset_ppm: int
    enzyme: str
    fixed_mods: list[str]
    is_dia: bool

    @classmethod
    def of(cls, group: Group, cache: PeakCache, library: HybridLibrary) -> "GroupRecord":
        queries, plan = group.queries, group.plan
        offsets = calibration.large_offsets(queries, _bias_shift(queries, library.settings))
        return cls(
            spectra=len(queries),
            instrument_class=group.instrument_class,
            library_class=library.source(group.instrument_class).instrument_class,
            low_resolution_precursor=queries["low_resolution_precursor"][0].as_py(),
            low_resolution_fragments=queries["low_resolution_fragments"][0].as_py(),
            reporter_label=reporter_label(queries, cache),
            precursor_tol=str(plan.precursor_tol),
            fragment_tol=str(plan.fragment_tol),
            isotope_errors=list(plan.isotopes),
            precursor_offset_ppm=offsets[0],
            fragment_offset_ppm=offsets[1],
            enzyme=library.digestion.enzyme,
            fixed_mods=list(library.digestion.fixed_mods),
            is_dia=group.is_dia,
        )


@dataclass(frozen=True)
class RunRecord:
    """What later stages need to know of a run, beside its candidates."""

    name: str
    groups: list[GroupRecord]
    in_library: int  # how many of its spectra are the very spectra that they matched
    warnings: list[str]
    tried: list[str]  # if its first pass found little: the causes that were tried in vain

    @property
    def spectra(self) -> int:
        return sum(group.spectra for group in self.groups)


def preparations_of(records: Sequence[RunRecord]) -> list[tuple[Digestion, list[str]]]:
    """Each enzyme with fixed modifications, and the runs that were searched with them.

    The first has the most spectra. Runs in which little was found, such as blanks, only settle a tie.
    """
    alike: dict[Digestion, list[RunRecord]] = {}
    for record in records:
        rules = Digestion(enzyme=record.groups[0].enzyme, fixed_mods=record.groups[0].fixed_mods)
        alike.setdefault(rules, []).append(record)

    def weight(rules: Digestion) -> tuple[int, int]:
        return sum(run.spectra for run in alike[rules] if not run.tried), sum(run.spectra for run in alike[rules])

    ordered = sorted(alike, key=weight, reverse=True)
    return [(rules, [record.name for record in alike[rules]]) for rules in ordered]


def shift_width(groups: Sequence[GroupRecord]) -> float:
    """How far apart two measurements of one mass shift can be, in Da."""
    return max(0.5 if Tolerance.parse(group.precursor_tol).is_low_resolution else 0.01 for group in groups)


def read(run: Run, cache: PeakCache, library: HybridLibrary, settings: SearchSettings) -> pa.Table:
    """The run's `QUERIES`."""
    if run.is_recorded:
        if not run.path.exists() or source.sha256(run.path) != run.sha256:
            cause = f"the search must read this run again, but it has {'changed' if run.path.exists() else 'gone'}"
            raise input_error(
                run.path, cause, fix="Name it among the runs, from where it is now. If it has changed, add --force."
            )
        log.info(f"{run.name} has no saved candidates of this version, library and settings, so it is searched again.")
    most = PEAKS_HELD if settings.preprocessing == "deisotope" else ALL_PEAKS
    charges, acquisition = library.digestion.charges, settings.acquisition
    queries = queries_of(run.name, read_run(run.path), charges, settings.instrument_class, most, cache, acquisition)
    if pc.any(queries["is_dia"]).as_py():
        _require_dia_settings(run, settings)
    return queries


def _require_dia_settings(run: Run, settings: SearchSettings) -> None:
    if settings.score != LIKELIHOOD or settings.fdr_method == "separate":
        fix = "Leave out --score, --preset and --fdr-method separate, or give --acquisition dda."
        raise input_error(run.path, "it is DIA, which needs the default score and decoys that compete", fix=fix)
    if settings.open_search:
        log.warning("--open-search needs a precursor's mass, so it leaves out the DIA spectra.")


def _bias_shift(queries: pa.Table, settings: SearchSettings) -> float:
    """What a bias test adds to each m/z: enough to leave the isolation window behind, where all of that is searched."""
    widths = np.nan_to_num(ragged.numbers(pc.subtract(queries["isolation_high"], queries["isolation_low"]), np.float64))
    is_mixed = settings.chimeric or queries["is_dia"][0].as_py()
    return settings.bias_test * BIAS_SHIFT * float(1 + is_mixed * (widths.max() + _WINDOW_EDGES) // BIAS_SHIFT)


def calibrate(probed: Probed, cache: PeakCache, settings: SearchSettings) -> list[Group]:
    """The queries by instrument setting, without their mass errors, and with the tolerances to search them at."""
    groups = []
    for first in probed.passes:
        group, run = first.calibrated, first.sample["run"][0]
        probed.library.warn_of_class(group.instrument_class)
        shipped = _at_fitting_energy(FragmentNet.shipped(group.instrument_class), first.confident, cache, group)
        for line in first.surprises():
            log.info(f"{run}: {line}")
        searched_mz = np.asarray(group.queries["calibrated_mz"]) + _bias_shift(group.queries, settings)
        plan = replace(group.plan, shipped=shipped if settings.rescore else None)
        groups.append(Group(with_columns(group.queries, calibrated_mz=searched_mz), plan))
        how = f"with precursor tolerance {plan.precursor_tol}, fragment tolerance {plan.fragment_tol}, "
        how += f"isotope errors {','.join(map(str, plan.isotopes))}"
        if group.is_dia:
            charges = ",".join(map(str, probed.library.charges))
            how = f"in their whole isolation windows, at charges {charges}, with fragment tolerance {plan.fragment_tol}"
        log.info(f"{run}: searching {len(group.queries):,} {group.instrument_class} spectra {how}.")
    return groups


def _at_fitting_energy(model: FragmentNet, confident: pa.Table, cache: PeakCache, group: Group) -> FragmentNet:
    """The model at the collision energy that suits these `CANDIDATES`, if there are enough to tell."""
    spectra = cache.fetch(confident.select(["peptide", "charge", *CACHED]))
    energy = fitting_energy(model.state, Measured(spectra, group.instrument_class))
    if energy is None:
        return model
    log.info(f"{group.queries['run'][0]}: the spectra fit a collision energy of {energy:g}.")
    return model.at_energy(energy)


def read_surveys(run: Run, groups: Sequence[Group], settings: SearchSettings) -> Surveys:
    """The MS1 scans, which only a mixture needs. That DIA does is not known until the MS2 spectra have been read."""
    is_needed = settings.chimeric or any(group.is_dia for group in groups)
    return Surveys(read_run(run.path, levels=(1,)) if is_needed else ())


def match_further(
    groups: Sequence[Group],
    narrow: pa.Table,
    cache: PeakCache,
    surveys: Surveys,
    library: HybridLibrary,
    settings: SearchSettings,
) -> dict[str, pa.Table]:
    """The `CANDIDATES` of the open search and the `COMPONENTS` of the chimeric one, if the settings ask for them."""
    if not (settings.open_search or settings.chimeric):
        return {}
    winners = rescoring.rescore(narrow, NARROW, settings, shift_width=0)
    # Ji's estimate adds no decoy to the count, so that even a very small run has matches with a low q-value.
    matches = psms.with_q_values(narrow.take(winners.rows), winners, NARROW, "ji", shift_width=0)
    found = {}
    if settings.open_search:
        explained = matches.filter(pc.field("pep") <= _EXPLAINED_PEP)["query"].to_numpy()
        found[OPEN] = further.match_open(groups, cache, library, explained, Tolerance.parse(settings.open_search))
    if settings.chimeric:
        first = matches.filter(pc.field("q_value") <= _FIRST_PEPTIDE_Q)
        found[CHIMERIC] = further.match_further_peptides(groups, cache, library, first, surveys)
    return found
