"""The stages that come before matching: read and calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.arrays.tables import with_columns
from specdb.chem.tolerance import Tolerance
from specdb.confidence.competition import confident_matches
from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.runs import read_run
from specdb.predict.best import FragmentNet
from specdb.search import calibration
from specdb.search.matching import Group, match
from specdb.search.settings import SearchSettings
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import MASS_UNIT, PEAKS_HELD, queries_of, reporter_label
from specdb.system import progress, resources
from specdb.workflow.libraries import HybridLibrary

BIAS_SHIFT = 11 * MASS_UNIT  # in m/z: masses still look like peptides', and no common modification has this one


@dataclass(frozen=True)
class GroupRecord:
    """How the spectra of one instrument setting were searched."""

    runs: list[str]
    spectra: int
    instrument_class: str
    library_class: str
    low_resolution_precursor: bool
    low_resolution_fragments: bool
    reporter_label: str | None
    precursor_tol: str
    fragment_tol: str
    isotope_errors: list[int]

    @classmethod
    def of(cls, group: Group, cache: PeakCache, library: HybridLibrary) -> "GroupRecord":
        queries, plan = group.queries, group.plan
        return cls(
            runs=queries["run"].unique().to_pylist(),
            spectra=len(queries),
            instrument_class=group.instrument_class,
            library_class=library.source(group.instrument_class).instrument_class,
            low_resolution_precursor=queries["low_resolution_precursor"][0].as_py(),
            low_resolution_fragments=queries["low_resolution_fragments"][0].as_py(),
            reporter_label=reporter_label(queries, cache),
            precursor_tol=str(plan.precursor_tol),
            fragment_tol=str(plan.fragment_tol),
            isotope_errors=list(plan.isotopes),
        )


def shift_width(records: Sequence[GroupRecord]) -> float:
    """How far apart two measurements of one mass shift can be, in Da."""
    return max(0.5 if Tolerance.parse(record.precursor_tol).is_coarse else 0.01 for record in records)


def read(paths: Sequence[Path], cache: PeakCache, charges: Sequence[int], settings: SearchSettings) -> pa.Table:
    """The runs' `QUERIES`, in order of name."""
    named: dict[str, Path] = {}
    for path in paths:
        if (name := source.run_name(path)) in named:
            raise input_error(path, f"it has the same name as {named[name]}", fix="Give each run once, and rename one.")
        named[name] = path
    most = PEAKS_HELD if settings.preprocessing == "deisotope" else 2**31

    def one(name: str) -> pa.Table:
        return queries_of(name, read_run(named[name]), charges, settings.instrument_class, most, cache)

    with progress.task("Reading runs"):
        return pa.concat_tables(resources.ordered_map(one, sorted(named))).combine_chunks()


def calibrate(queries: pa.Table, cache: PeakCache, library: HybridLibrary, settings: SearchSettings) -> list[Group]:
    """The queries by instrument setting, without their mass errors, and with the tolerances to search them at."""
    groups = []
    for group in calibration.uncalibrated(queries, settings):
        library.warn_of_class(group.instrument_class)
        if sample := calibration.first_pass(group, settings):
            group = calibration.calibrated(group, confident_matches(match([sample], cache, library)), settings)
        searched_mz = np.asarray(group.queries["calibrated_mz"]) + BIAS_SHIFT * settings.bias_test
        plan = replace(group.plan, shipped=FragmentNet.shipped(group.instrument_class) if settings.rescore else None)
        groups.append(Group(with_columns(group.queries, calibrated_mz=searched_mz), plan))
        progress.log.info(
            f"Searching {len(group.queries):,} {group.instrument_class} spectra: precursor tolerance "
            f"{plan.precursor_tol}, fragment tolerance {plan.fragment_tol}, "
            f"isotope errors {','.join(map(str, plan.isotopes))}."
        )
    return groups
