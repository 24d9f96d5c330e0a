"""One pass of queries over a library: windows, a shortlist, and the full score of what is on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments
from specdb.chem.tolerance import Tolerance
from specdb.search import census, features, likelihood, similarity
from specdb.search.amounts import Background, UsualPeaks, intensity_fit
from specdb.search.library import Entries, Predicts, Source, take, with_peaks
from specdb.search.likelihood import LibraryPeaks, Loaded, QueryPeaks
from specdb.search.pruning import Contest
from specdb.search.score_constants import BEYOND_DOUBT, LADDER_REACH, MEASURED_HEAD_START, RESCORING_REACH
from specdb.search.settings import LIKELIHOOD
from specdb.search.shortlist import Listed, Shortlist, first_few, narrowed
from specdb.search.windows import Windows, covered, ion_order
from specdb.spectra.cache import PeakCache
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import MOST_PEAKS, preprocessor
from specdb.spectra.runs import recalibrated
from specdb.system import cluster, progress

PLACES_WITH_PEAKS = 4
KEPT = 4  # matches of a query that go on to rescoring
_PAIRS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Plan:
    """How one group of queries is searched."""

    precursor_tol: Tolerance
    fragment_tol: Tolerance
    isotopes: tuple[int, ...]
    score: str = LIKELIHOOD
    preprocessing: str = "deisotope"
    shortlist: int = 16
    for_rescoring: bool = False  # keep more candidates, and work out every similarity
    shipped: Predicts | None = None  # the model that has seen no library, for a feature
    usual_peaks: UsualPeaks | None = field(default=None, compare=False)  # for a mixture
    windows: Callable[[pa.Table], Windows] | None = field(default=None, compare=False)

    def windows_of(self, queries: pa.Table) -> Windows:
        if self.windows:
            return self.windows(queries)
        mz = ragged.numbers(queries["calibrated_mz"], np.float64)
        return Windows.around(mz, queries["charges"], self.precursor_tol, self.isotopes)

    def query_spectra(self, queries: pa.Table, most: int = MOST_PEAKS) -> Spectra:
        precursors = ragged.numbers(queries["precursor_mz"], np.float64)
        return preprocessor(self.preprocessing, self.fragment_tol, most)(Spectra.of(queries), precursors)

    def library_spectra(self, entries: pa.Table) -> Spectra:
        return self.preprocess(Spectra.of(entries), ragged.numbers(entries["calculated_mz"], np.float64))

    def preprocess(self, spectra: Spectra, precursors: NDArray[np.float64]) -> Spectra:
        return preprocessor(self.preprocessing, self.fragment_tol)(spectra, precursors)


class Block:
    """Queries of neighboring m/z, searched together on one thread."""

    SIZE = 4096
    ROUGH_SHORTLIST = False  # whether even rows with peaks need scoring again

    def __init__(self, queries: pa.Table, source: Source, plan: Plan) -> None:
        self.queries, self.source, self.plan = queries, source, plan
        self.spectra = plan.query_spectra(recalibrated(queries))
        self.observed = QueryPeaks.of(self.spectra, plan.fragment_tol)
        self.loaded = Loaded.empty()
        self.windows = plan.windows_of(queries)
        self.shortlist = Shortlist(len(queries))
        self.met = np.zeros((2, len(queries)))  # each query's predicted and measured candidates
        self.background = np.zeros((2, len(queries)))  # the matched peaks and all the peaks of those candidates

    def search(self) -> tuple[pa.Table, pa.Table]:
        """The best few matches of each query with their features, and the `CENSUS`."""
        counts = []
        unshared = replace(self.windows, low=ragged.flatten(self.queries["counted_from"], np.float64)[0])
        if self.plan.score == "mhp":
            for batch in self._batches():
                self._add_background(batch)
        for batch in self._batches():
            ordered = ion_order(batch.charges, batch.calculated_mz)
            firsts, lasts = self.windows.ranges(ordered)
            counts.append(census.census_of(batch, covered(*unshared.ranges(ordered))))
            measured = batch.table["is_measured"][0].as_py()
            self.met[int(measured)] += np.bincount(self.windows.query, lasts - firsts, len(self.queries))
            self.offer(batch, firsts, lasts)
        return self._finish(*self.shortlist.result()), census.summed(counts)

    def offer(self, batch: Entries, firsts: NDArray[np.int64], lasts: NDArray[np.int64]) -> None:
        """Score each window's slice of a batch for the shortlist."""
        places = self.places(batch)
        if self.plan.score == LIKELIHOOD:
            contest = Contest(self.observed, self.loaded, self.ions_of(batch))
            for ranges in self._pieces(firsts, lasts):
                queries, rows, scores = contest.contenders(*ranges, self.shortlist.scores(batch, places))
                self.shortlist.offer(batch, places, queries, rows, rows + 1, scores)
        else:
            library = self.plan.library_spectra(batch.table)
            for ranges in self._pieces(firsts, lasts):
                self.shortlist.offer(batch, places, *ranges, self._similarity(library, *_pairs(*ranges)))

    def places(self, batch: Entries) -> int:
        return PLACES_WITH_PEAKS if batch.has_peaks else self.plan.shortlist

    def ions_of(self, batch: Entries) -> LibraryPeaks:
        if batch.has_peaks:
            return LibraryPeaks.of(self.plan.library_spectra(batch.table))
        return LibraryPeaks.ladders(
            batch.peptides, batch.charges, electron=self.source.instrument_class == instruments.ETD
        )

    def as_matched(self, table: pa.Table, queries: NDArray, rows: NDArray) -> tuple[pa.Table, NDArray]:
        """Shortlisted candidates as they are to be scored, and each pair's row. An open search moves peaks here."""
        return table, rows

    def _batches(self) -> Iterator[Entries]:
        exhaustive = self.plan.score != LIKELIHOOD or not self.plan.shortlist
        for batch in self.source.entries(self.windows) if len(self.queries) else ():
            if len(batch):
                yield Entries(with_peaks(self.source, batch.table), batch.parsed) if exhaustive else batch

    def _pieces(self, firsts: NDArray, lasts: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        live = np.flatnonzero(lasts > firsts)
        piece = np.cumsum((lasts - firsts)[live]) // _PAIRS_AT_ONCE
        for windows in np.split(live, np.flatnonzero(np.diff(piece)) + 1):
            yield self.windows.query[windows], firsts[windows], lasts[windows]

    def _similarity(self, library: Spectra, queries: NDArray, rows: NDArray) -> NDArray[np.float64]:
        found = similarity.similarities(self.spectra, library, queries, rows, self.plan.fragment_tol)
        if self.plan.score == "mhp":
            return similarity.mhp(found["matched"], library.counts[rows], *self.background[:, queries])
        return found[self.plan.score]

    def _add_background(self, batch: Entries) -> None:
        library = self.plan.library_spectra(batch.table)
        for ranges in self._pieces(*self.windows.ranges(ion_order(batch.charges, batch.calculated_mz))):
            queries, rows = _pairs(*ranges)
            matched = similarity.similarities(self.spectra, library, queries, rows, self.plan.fragment_tol)["matched"]
            for total, counts in zip(self.background, (matched, library.counts[rows]), strict=True):
                total += np.bincount(queries, counts, len(total))

    def _finish(self, table: pa.Table, listed: Listed) -> pa.Table:
        """From the shortlist to the contenders, ordered by query and key."""
        if self.ROUGH_SHORTLIST or listed.lacks_peaks.any():
            table, listed = self._scored_in_full(table, listed)
        if self.plan.for_rescoring:
            ranked = listed.scores + MEASURED_HEAD_START * listed.is_measured * (self.plan.score == LIKELIHOOD)
            contest = listed.queries, ranked, listed.keys
            kept = _contenders(*contest, RESCORING_REACH) & _among_first(*contest, KEPT)
        else:
            kept = _leaders(listed)
        listed = listed.only(kept)
        listed = listed.only(np.lexsort((listed.keys, listed.queries)))
        table, rows = narrowed(table, listed.rows)
        return self._rows(Entries(table), listed._replace(rows=rows))

    def _rows(self, entries: Entries, listed: Listed) -> pa.Table:
        """Each pair's entry, with what is known of the pair."""
        queries, rows = listed.queries, listed.rows
        table = with_columns(entries.table, confidence=self.source.confidences(entries.table))
        return with_columns(
            take(table.drop_columns(["ions", "levels"]), rows),
            query=self.queries["query"].take(queries),
            key=listed.keys,
            predicted_met=self.met[0, queries],
            measured_met=self.met[1, queries],
            raw_score=listed.scores,
            **self._describe(entries, queries, rows),
        )

    def _scored_in_full(self, table: pa.Table, listed: Listed) -> tuple[pa.Table, Listed]:
        """Ladders are compared only with ladders, and those that may yet win get their peaks."""
        groups = 2 * listed.queries + listed.lacks_peaks
        go_on = ~listed.lacks_peaks | _contenders(groups, listed.scores, listed.keys, LADDER_REACH)
        listed = listed.only(go_on if self.plan.for_rescoring else go_on | _leaders(listed))
        listed = listed.only(np.argsort(listed.queries, kind="stable"))
        table, rows = narrowed(table, listed.rows)
        table, rows = self.as_matched(with_peaks(self.source, table), listed.queries, rows)
        scores = likelihood.likelihood(
            self.observed, LibraryPeaks.of(self.plan.library_spectra(table)), listed.queries, rows
        )
        return table, listed._replace(rows=rows, scores=scores)

    def _describe(self, listed: Entries, queries: NDArray, rows: NDArray) -> dict[str, NDArray]:
        library = self.plan.library_spectra(listed.table)
        found = features.describe(self.spectra, self.observed, library, listed, queries, rows)
        if not self.plan.for_rescoring:
            return found
        found |= similarity.similarities(self.spectra, library, queries, rows, self.plan.fragment_tol)
        counts = found["matched"], found["library_peaks"]
        found["mhp"] = similarity.mhp(*counts, *(np.bincount(queries, x, len(self.queries))[queries] for x in counts))
        return found | self.other_views(listed, library, queries, rows, found["likelihood"])

    def other_views(
        self, listed: Entries, library: Spectra, queries: NDArray, rows: NDArray, own: NDArray
    ) -> dict[str, NDArray]:
        """Each pair's intensity fit, and the likelihoods of its bare ladder and of the shipped model's prediction.

        These see the ions that a sparse library spectrum lacks, and temper a model tuned on another instrument.
        """
        electron = self.source.instrument_class == instruments.ETD
        ladders = LibraryPeaks.ladders(listed.peptides, listed.charges, electron=electron)
        views = {"ladder": likelihood.likelihood(self.observed, ladders, queries, rows), "shipped": own.copy()}
        background = Background.of(self.spectra, self.plan.fragment_tol, None)
        fit = intensity_fit(background, library, queries, rows)
        best = _best_of(queries, own)
        contending = own >= best[queries] - RESCORING_REACH
        settled = (best > BEYOND_DOUBT) & (np.bincount(queries, contending, len(best)) == 1)
        near = np.flatnonzero(~settled[queries])  # all of a query's matches or none, so that they compare
        if self.plan.shipped and len(near):
            distinct, places = np.unique(rows[near], return_inverse=True)
            made = self.plan.shipped.predict(listed.peptides.take(distinct), listed.charges[distinct]).spectra
            predicted = Spectra(made.mz, made.intensity, made.offsets)
            predicted, pairs = self.plan.preprocess(predicted, listed.calculated_mz[distinct]), (queries[near], places)
            views["shipped"][near] = likelihood.likelihood(self.observed, LibraryPeaks.of(predicted), *pairs)
            fit[near] = (fit[near] + intensity_fit(background, predicted, *pairs)) / 2
        return views | {"intensity_fit": fit}


def sweep(
    queries: pa.Table, cache: PeakCache, source: Source, plan: Plan, description: str, kind: type[Block] = Block
) -> tuple[pa.Table, pa.Table]:
    """The best few matches of each query, and the `CENSUS` of all entries in their windows.

    Neither depends on how the queries fall into blocks. The cache has the peaks of the queries, and gets the matches'.
    """
    order = np.argsort(ragged.numbers(queries["calibrated_mz"], np.float64), kind="stable")
    threads = cluster.width()
    count = -(-len(order) // (kind.SIZE * threads)) * threads
    # The library is not spread evenly over m/z, so threads finish together only if there are blocks to spare.
    blocks = np.array_split(
        np.arange(len(order)), max(1, min(max(count, 4 * threads if kind is Block else 0), len(order)))
    )
    queries, found, counts = queries.take(order).combine_chunks(), [], []
    # An entry is counted in the first window that holds it, so once, however the queries fall into blocks.
    windows = plan.windows_of(queries)
    first_windows = np.searchsorted(windows.query, np.arange(len(queries) + 1))
    queries = with_columns(queries, counted_from=ragged.lists(windows.unshared_low(), first_windows))
    with progress.task(description, len(order)) as advance:
        searched = cluster.spread(
            _search_block, (kind, source, plan), (cache.fetch(queries.take(rows)) for rows in blocks)
        )
        for rows, (matches, counted) in zip(blocks, searched, strict=True):
            named = matches.rename_columns({"mz": "library_mz", "intensity": "library_intensity"})
            found.append(cache.put(named, prefix="library_"))
            counts.append(counted)
            advance(len(rows))
    return pa.concat_tables(found), census.summed(counts)


def _search_block(shared: tuple[type[Block], Source, Plan], queries: pa.Table) -> tuple[pa.Table, pa.Table]:
    kind, source, plan = shared
    return kind(queries, source, plan).search()


def _best_of(groups: NDArray, scores: NDArray) -> NDArray[np.float64]:
    """The highest score of each group, by its number."""
    best = np.full(groups.max(initial=0) + 1, -np.inf)
    np.maximum.at(best, groups, scores)
    return best


def _among_first(groups: NDArray, scores: NDArray, keys: NDArray, count: int) -> NDArray[np.bool_]:
    chosen = np.zeros(len(groups) + 1, bool)  # the last takes the -1 of an empty place
    chosen[first_few(groups, scores, keys, count)] = True
    return chosen[:-1]


def _leaders(listed: Listed) -> NDArray[np.bool_]:
    """Each query's best target and best decoy."""
    return _among_first(2 * listed.queries + listed.is_decoy, listed.scores, listed.keys, 1)


def _contenders(groups: NDArray, scores: NDArray, keys: NDArray, reach: float) -> NDArray[np.bool_]:
    """Each group's best, its runner-up, and those within reach of the best."""
    return _among_first(groups, scores, keys, 2) | (scores >= _best_of(groups, scores)[groups] - reach)


def _pairs(queries: NDArray, firsts: NDArray, lasts: NDArray) -> tuple[NDArray, NDArray]:
    return np.repeat(queries, lasts - firsts), ragged.spans(firsts, lasts - firsts)[0]
