"""The searches of wider windows: for an unknown modification, for a spectrum's further peptides, and of DIA."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.arrays.tables import as_declared, with_columns
from specdb.chem.keys import pair_keys
from specdb.chem.tolerance import Tolerance
from specdb.search import elution, envelopes
from specdb.search import score_constants as constants
from specdb.search.amounts import UsualPeaks
from specdb.search.candidates import CANDIDATES, CHIMERIC, COMPONENTS, DIA, OPEN
from specdb.search.census import summed
from specdb.search.library import SearchSpace
from specdb.search.matching import Group, Matched, match
from specdb.search.mixture import KNOWN, with_known_peptides
from specdb.search.windows import isolation_windows
from specdb.spectra.cache import PeakCache
from specdb.spectra.preprocessing import ALL_PEAKS
from specdb.spectra.runs import folds_of, recalibrated, sample_of
from specdb.spectra.surveys import Surveys


def match_open(
    groups: Sequence[Group], cache: PeakCache, space: SearchSpace, explained: NDArray, window: Tolerance
) -> pa.Table:
    """`CANDIDATES` within a wide precursor `window`, for all queries but those whose numbers are `explained`."""
    parts = [CANDIDATES.empty_table()]
    for group in groups:
        left = group.queries.filter(~np.isin(group.queries["query"].to_numpy(), explained))
        plan = replace(group.plan, precursor_tol=window, isotopes=(0,))
        found = match([Group(left, plan)], cache, space, OPEN).candidates
        parts.append(as_declared(with_columns(found, in_narrow_window=_in_window(found, group)), CANDIDATES))
    return pa.concat_tables(parts).sort_by("query")


def match_further_peptides(
    groups: Sequence[Group], cache: PeakCache, space: SearchSpace, first: pa.Table, surveys: Surveys
) -> pa.Table:
    """The `COMPONENTS` of DDA spectra, beside the `first` matches of those that have one."""
    parts = [COMPONENTS.empty_table()]
    for group in groups:
        group = _as_mixtures(group, cache, space)
        found = _components(group, cache, space, first, CHIMERIC).candidates
        # A spectrum with several precursors is a query for each.
        alike = pair_keys(found["spectrum_index"].to_numpy(), found["sequence_key"].to_numpy())
        found = found.filter(places_within(alike, found["standing"].to_numpy(), found["key"].to_numpy()) == 0)
        firsts = first["sequence_key"].take(pc.index_in(found["query"], ragged.whole(first["query"])))
        found = with_columns(found, first_sequence_key=firsts, **envelopes.describe(found, group, surveys))
        parts.append(as_declared(found, COMPONENTS))
    return pa.concat_tables(parts).sort_by("query")


def match_dia(groups: Sequence[Group], cache: PeakCache, space: SearchSpace, surveys: Surveys) -> Matched:
    """`COMPONENTS` with one row for each precursor, at its apex, and with the evidence of the scans around that."""
    parts, counts = [COMPONENTS.empty_table()], []
    for group in groups:
        group = _as_mixtures(group, cache, space)
        found, census = _components(group, cache, space, CANDIDATES.empty_table(), DIA)
        found = elution.joined(found, group, cache, surveys)
        parts.append(as_declared(with_columns(found, **envelopes.describe(found, group, surveys)), COMPONENTS))
        counts.append(census)
    return Matched(pa.concat_tables(parts).sort_by("query"), summed(counts))


def _as_mixtures(group: Group, cache: PeakCache, space: SearchSpace) -> Group:
    """Any ion of the isolation window may be in a spectrum, whatever charge the run gives for its precursor."""
    charges = pa.repeat(pa.scalar(space.charges, pa.list_(pa.int16())), len(group.queries))
    usual = UsualPeaks.of(group.plan.query_spectra(recalibrated(sample_of(group.queries, cache)), ALL_PEAKS))
    windows = partial(isolation_windows, digest_charges=space.digestion.charges)
    plan = replace(group.plan, isotopes=(0,), windows=windows, usual_peaks=usual)
    return Group(with_columns(group.queries, charges=charges), plan)


def _components(group: Group, cache: PeakCache, space: SearchSpace, known: pa.Table, search: str) -> Matched:
    """The shortlist sees only the tallest peaks, so a crowded spectrum is searched again without its sure peptides."""
    found, census = match([Group(with_known_peptides(group.queries, known), group.plan)], cache, space, search)
    for _ in range(constants.MIXTURE_SWEEPS - 1):
        sure = found.filter(pc.field("raw_score") > constants.SURE_EVIDENCE)
        numbers, counts = np.unique(sure["query"].to_numpy(), return_counts=True)
        crowded = pa.array(numbers[counts >= constants.CROWDED])
        if not len(crowded):
            break
        queries = group.queries.filter(pc.field("query").isin(crowded))
        queries = with_known_peptides(queries, pa.concat_tables([known.select(KNOWN), sure.select(KNOWN)]))
        stays = ~pc.field("query").isin(crowded) | (pc.field("raw_score") > constants.SURE_EVIDENCE)
        found = pa.concat_tables([found.filter(stays), match([Group(queries, group.plan)], cache, space, search)[0]])
    folds = folds_of(found["calculated_mz"].to_numpy())  # a window may hold much of the run
    return Matched(with_columns(found, fold=folds).sort_by("query"), census)


def _in_window(candidates: pa.Table, group: Group) -> NDArray[np.bool_]:
    charges = ragged.lists(ragged.whole(candidates["charge"]), np.arange(len(candidates) + 1))
    windows = group.plan.windows_of(with_columns(group.queries_of(candidates), charges=charges))
    mz = candidates["calculated_mz"].to_numpy()[windows.query]
    return np.isin(np.arange(len(candidates)), windows.query[(windows.low <= mz) & (mz <= windows.high)])
