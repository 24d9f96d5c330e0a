"""A DIA precursor's evidence, joined over the scans around its apex in all the windows that isolate it."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays.statistics import places_within
from specdb.arrays.tables import with_columns
from specdb.chem.labelling import kinds_of
from specdb.chem.peptides import Peptides
from specdb.search import amounts, envelopes
from specdb.search import score_constants as constants
from specdb.search.amounts import Background, Fragments
from specdb.search.matching import Group
from specdb.spectra.cache import CACHED, PeakCache
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import ALL_PEAKS
from specdb.spectra.runs import recalibrated
from specdb.spectra.surveys import Surveys, renumbered
from specdb.spectra.traces import Traces, held_by, nearest_peaks, scans_around
from specdb.system import resources

_SCANS_AT_ONCE = 2048
_APEX = constants.SCANS_EACH_SIDE  # its place among a precursor's scans
_STEPS = np.arange(1, _APEX + 1)


class Seen(NamedTuple):
    """Precursors in the scans around their apexes."""

    fragments: Fragments
    is_scanned: NDArray[np.bool_]  # by precursor and scan
    evidence: NDArray[np.float64]
    terms: NDArray[np.float32]  # by precursor and fragment: what it adds to the evidence, at the apex and beside it
    intensity: NDArray[np.float32]  # by precursor, fragment and scan: 0 where the peak is missing or another's


def joined(components: pa.Table, group: Group, cache: PeakCache, surveys: Surveys) -> pa.Table:
    """Of the `COMPONENTS` of one precursor, the row at its apex. A precursor that does not elute is left out."""
    if not len(components):
        return components
    places = np.searchsorted(group.queries["query"].to_numpy(), components["query"].to_numpy())
    is_apex, standing = _apexes(components)
    mz, indexes = components["calculated_mz"].to_numpy(), group.queries["spectrum_index"].to_numpy()
    inside = held_by(group.queries, places, mz)
    # By row, then the scans that isolate it and those that it leaks into, and then time.
    scans = np.full((len(components), 1 + len(constants.LEAKS), 2 * _APEX + 1), -1, np.int32)
    for way, at in enumerate([inside, *(mz + leak for leak in constants.LEAKS)]):
        scans[is_apex, way] = scans_around(group.queries, places[is_apex], at[is_apex], _STEPS)
    scans[:, 0, _APEX] = places
    scans = np.r_[np.searchsorted(indexes, indexes), -1].astype(np.int32)[scans]  # a multiplexed scan's queries are one

    def describe(first: int) -> pa.Table:
        own = np.flatnonzero(is_apex & (first <= places) & (places < first + _SCANS_AT_ONCE))
        seen = _seen(components, own, scans, standing, group, cache)
        rows = components.take(own)
        peptides, kinds = Peptides.parse(rows["peptide"]), kinds_of(group.instrument_class)
        specificity = amounts.specificity(
            peptides, rows["charge"].to_numpy(), seen.fragments, seen.terms, group.plan.fragment_tol, kinds
        )
        features = _features(seen, _precursor_traces(rows, scans[own, 0], group, surveys))
        evidence = np.minimum(rows["raw_score"].to_numpy(), seen.evidence[:, _APEX])
        rows = with_columns(rows, raw_score=evidence, specificity=specificity, **features)
        return rows.filter(_elutes(seen) & (evidence > constants.LEAST_EVIDENCE))

    firsts = np.unique(places[is_apex] // _SCANS_AT_ONCE) * _SCANS_AT_ONCE
    return pa.concat_tables(resources.ordered_map(describe, firsts.tolist()))


def _apexes(components: pa.Table) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Whether each row is its precursor's tallest among those that match well, and that precursor's best evidence."""
    precursor = np.unique(components["key"].to_numpy(), return_inverse=True)[1]
    evidence, best = components["standing"].to_numpy(), np.full(precursor.max() + 1, -np.inf)
    np.maximum.at(best, precursor, evidence)
    height = components["amount"].to_numpy() * (evidence >= constants.APEX_SHARE * best[precursor])
    order = np.lexsort((components["query"].to_numpy(), -evidence))
    return places_within(precursor, height, np.argsort(order).astype(np.uint64)) == 0, best[precursor]


def _seen(
    components: pa.Table, own: NDArray, scans: NDArray, standing: NDArray, group: Group, cache: PeakCache
) -> Seen:
    """A peak counts for one precursor: of those that it fits, the one with the most evidence."""
    needed, own_scans = renumbered(scans[own, 0])
    place_of = np.full(len(group.queries) + 1, -1, np.int32)
    place_of[needed] = np.arange(len(needed))
    rivals = np.flatnonzero(standing > constants.CLAIMING_EVIDENCE)
    rivals = rivals[(place_of[scans[rivals]] >= 0).any(axis=(1, 2))]
    plan, entries = group.plan, components.select(["calculated_mz", *(f"library_{name}" for name in CACHED)])
    spectra = plan.query_spectra(recalibrated(cache.fetch(group.queries.take(needed))), ALL_PEAKS)

    def library(rows: NDArray) -> Spectra:
        table = cache.fetch(entries.take(rows), "library_").rename_columns(["calculated_mz", "mz", "intensity"])
        return plan.library_spectra(table)

    holder, claims = np.full(len(spectra.mz) + 1, -np.inf), Fragments.of(library(rivals), constants.LIBRARY_PEAKS).mz
    for way in range(scans.shape[1]):
        claimed = nearest_peaks(spectra, place_of[scans[rivals, way]], claims, plan.fragment_tol)
        np.maximum.at(holder, claimed[claimed >= 0], standing[rivals][np.nonzero(claimed >= 0)[0]])
    fragments = Fragments.of(library(own))
    traces = Traces.of(spectra, own_scans, fragments.mz, plan.fragment_tol)
    is_taken = holder[traces.peaks] > standing[own, None, None]
    background = Background.of(spectra, plan.fragment_tol, plan.usual_peaks)
    scored = amounts.evidence(background, fragments, np.arange(len(own)), own_scans, traces.peaks, is_taken)
    # Scans of one peak are not independent, so their sum counts as the root of their number.
    middle = slice(_APEX - 1, _APEX + 2)
    terms = np.log(scored.odds[:, :, middle]).sum(axis=2) / np.sqrt((own_scans[:, middle] >= 0).sum(axis=1))[:, None]
    return Seen(fragments, own_scans >= 0, scored.scores, terms, traces.intensity * ~is_taken)


def _elutes(seen: Seen) -> NDArray[np.bool_]:
    """Some fragments of the apex must be in the scan before or after it too, unless the run has no elution."""
    there = seen.intensity[:, :, _APEX - 1 : _APEX + 2] > 0
    together = (there[:, :, 1:2] & there[:, :, ::2]).sum(axis=1).max(axis=1)
    return (together >= constants.FRAGMENTS_TOGETHER) | (seen.is_scanned.sum(axis=1) < constants.FEWEST_SCANS)


def _precursor_traces(rows: pa.Table, scans: NDArray, group: Group, surveys: Surveys) -> NDArray[np.float64]:
    """The precursor's intensity in MS1, as the mean of the scans around each MS2 scan."""
    if not len(surveys):
        return np.zeros(scans.shape)
    needed, places = renumbered(scans)
    around = np.vstack([surveys.around(group.queries.take(needed)), [-1, -1]])[places]
    spectra, around = surveys.fetch(around.reshape(len(scans), -1))
    mz = rows["calculated_mz"].to_numpy() * envelopes.observed_over_true(group.queries_of(rows))
    heights = Traces.of(spectra, around, mz[:, None], envelopes.tolerance_of(group)).intensity.reshape(*scans.shape, 2)
    return heights.sum(axis=2) / np.maximum((around >= 0).reshape(heights.shape).sum(axis=2), 1)


def _features(seen: Seen, precursor: NDArray) -> dict[str, NDArray[np.float64]]:
    """The columns of `COMPONENTS` that only DIA has."""
    others = seen.is_scanned & (np.arange(2 * _APEX + 1) != _APEX)
    # The two best of the four nearest scans, since the apex may be the first or the last that the run caught.
    near = np.where(others, seen.evidence, -np.inf)[:, _APEX - 2 : _APEX + 3]
    near = np.sort(near, axis=1)[:, -2:]
    beside = np.where(np.isfinite(near), near, 0).sum(axis=1) / np.maximum(np.isfinite(near).sum(axis=1), 1)

    # On square roots, so that one tall interference does not decide.
    top, expected = (
        np.sqrt(seen.intensity[:, : constants.TRACED_PEAKS]),
        np.sqrt(seen.fragments.intensity[:, : constants.TRACED_PEAKS]),
    )
    shapes = _unit(top) * expected[:, :, None]
    profile = shapes.sum(axis=1)
    agreement = _correlation(top, profile[:, None] - shapes, seen.is_scanned[:, None])
    summed = (top * profile[:, None] ** 2).sum(axis=2)
    return {
        "evidence_beside": beside,
        "coelution": (agreement * expected).sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-30),
        "coeluting_fragments": (np.maximum(agreement, 0) ** 3).sum(axis=1),
        "summed_cosine": (_unit(summed) * _unit(expected)).sum(axis=1),
        "precursor_coelution": _correlation(np.sqrt(precursor), profile, seen.is_scanned),
    }


def _unit(values: NDArray) -> NDArray:
    return values / np.maximum(np.linalg.norm(values, axis=-1, keepdims=True), 1e-15)


def _correlation(first: NDArray, second: NDArray, is_scanned: NDArray[np.bool_]) -> NDArray:
    """Pearson's, along the last axis. It is 0 for a flat trace, and where there are too few scans to show a peak."""
    count = is_scanned.sum(axis=-1, keepdims=True)
    first, second = ((x - (x * is_scanned).sum(axis=-1, keepdims=True) / count) * is_scanned for x in (first, second))
    return (_unit(first) * _unit(second)).sum(axis=-1) * (count[..., 0] >= constants.FEWEST_SCANS)
