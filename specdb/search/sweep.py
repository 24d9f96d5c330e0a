"""One pass of queries over a library: windows, a shortlist, and the full score of what is on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import cluster, progress, ragged
from specdb.chem import instruments
from specdb.chem.tolerance import Tolerance
from specdb.search import features, likelihood, similarity
from specdb.search.candidates import Candidates, Source, with_columns, with_peaks
from specdb.search.likelihood import Evidence, Ions
from specdb.search.preprocessing import preprocessor
from specdb.search.queries import recalibrated
from specdb.search.settings import LIKELIHOOD
from specdb.search.shortlist import Shortlist
from specdb.search.spectra import Spectra
from specdb.search.windows import Windows, ion_order

PLACES_WITH_PEAKS = 4
KEPT = 4  # matches of a query that go on to rescoring
_PAIRS_AT_ONCE = 1 << 18
# A prediction's intensities do not make up this much of a ladder's score. The first few go on anyway, as runners-up.
_LADDER_REACH = 14.0
# Measured spectra are few and often right, so they keep their place against slightly better predictions.
_MEASURED_HEAD_START = 6.0


@dataclass(frozen=True)
class Plan:
    """How one group of queries is searched."""

    precursor_tol: Tolerance
    fragment_tol: Tolerance
    isotopes: tuple[int, ...]
    score: str = LIKELIHOOD
    preprocessing: str = "deisotope"
    shortlist: int = 16
    all_scores: bool = False  # every similarity, as features
    windows: Callable[[pa.Table], Windows] | None = field(default=None, compare=False)

    def windows_of(self, queries: pa.Table) -> Windows:
        if self.windows:
            return self.windows(queries)
        mz = ragged.numbers(queries["search_mz"], np.float64)
        return Windows.around(mz, queries["charges"], self.precursor_tol, self.isotopes)

    def prepare(self, rows: pa.Table) -> Spectra:
        precursors = ragged.numbers(rows["precursor_mz"], np.float64)
        return preprocessor(self.preprocessing, self.fragment_tol)(Spectra.of(rows), precursors)


class Block:
    """Queries of neighboring m/z, searched together on one thread."""

    SIZE = 2048

    def __init__(self, queries: pa.Table, source: Source, plan: Plan) -> None:
        self.queries, self.source, self.plan = queries, source, plan
        self.spectra = plan.prepare(recalibrated(queries))
        self.evidence = Evidence.of(self.spectra, plan.fragment_tol)
        self.windows = plan.windows_of(queries)
        self.shortlist = Shortlist(len(queries), max(plan.shortlist, PLACES_WITH_PEAKS))
        self.met = np.zeros((2, len(queries)))  # each query's predicted and measured candidates
        self.background = np.zeros((2, len(queries)))  # the matched peaks and all the peaks of those candidates

    def search(self) -> pa.Table:
        """The best few matches of each query, with their features."""
        if self.plan.score == "mhp":
            for batch in self._batches():
                self._add_background(batch)
        for batch in self._batches():
            firsts, lasts = self.windows.ranges(ion_order(batch.charges, batch.precursors))
            measured = batch.table["is_measured"][0].as_py()
            self.met[int(measured)] += np.bincount(self.windows.query, lasts - firsts, len(self.queries))
            self.offer(batch, firsts, lasts)
        return self._finish(*self.shortlist.result())

    def offer(self, batch: Candidates, firsts: NDArray[np.int64], lasts: NDArray[np.int64]) -> None:
        """Score each window's slice of a batch for the shortlist."""
        if self.plan.score == LIKELIHOOD:
            ions = self.ions_of(batch)
        else:
            library = self.plan.prepare(batch.table)
        for ranges in self._pieces(firsts, lasts):
            if self.plan.score == LIKELIHOOD:
                scores = likelihood.likelihood_of_ranges(self.evidence, ions, *ranges)
            else:
                scores = self._similarity(library, *_pairs(*ranges))
            self.shortlist.offer(batch, self.places(batch), *ranges, scores)

    def places(self, batch: Candidates) -> int:
        return PLACES_WITH_PEAKS if batch.has_peaks else self.plan.shortlist

    def ions_of(self, batch: Candidates) -> Ions:
        if batch.has_peaks:
            return Ions.of(self.plan.prepare(batch.table))
        return Ions.ladders(batch.peptides, batch.charges, electron=self.source.instrument_class == instruments.ETD)

    def as_matched(self, table: pa.Table, queries: NDArray, rows: NDArray) -> tuple[pa.Table, NDArray]:
        """Shortlisted candidates as they are to be scored, and each pair's row. An open search moves peaks here."""
        return table, rows

    def _batches(self) -> Iterator[Candidates]:
        exhaustive = self.plan.score != LIKELIHOOD or not self.plan.shortlist
        for batch in self.source.candidates(self.windows) if len(self.queries) else ():
            if len(batch):
                yield Candidates(with_peaks(self.source, batch.table), batch.parsed) if exhaustive else batch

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

    def _add_background(self, batch: Candidates) -> None:
        library = self.plan.prepare(batch.table)
        for ranges in self._pieces(*self.windows.ranges(ion_order(batch.charges, batch.precursors))):
            queries, rows = _pairs(*ranges)
            matched = similarity.similarities(self.spectra, library, queries, rows, self.plan.fragment_tol)["matched"]
            for total, counts in zip(self.background, (matched, library.counts[rows]), strict=True):
                total += np.bincount(queries, counts, len(total))

    def _finish(self, table: pa.Table, queries: NDArray, rows: NDArray, scores: NDArray) -> pa.Table:
        listed = Candidates(table)
        keys = listed.keys[rows]
        lacking = ragged.numbers(table["mz"].is_null(), bool)[rows]
        first_scores = np.where(lacking, scores, -np.inf)
        best_ladder = np.full(len(self.queries), -np.inf)
        np.maximum.at(best_ladder, queries, first_scores)
        go_on = ~lacking | (scores >= best_ladder[queries] - _LADDER_REACH)
        go_on |= places_within(queries, first_scores, keys) < KEPT
        table, rows = _narrow(table, rows[go_on])
        queries, keys, scores = queries[go_on], keys[go_on], scores[go_on]
        table, rows = self.as_matched(with_peaks(self.source, table), queries, rows)
        if self.plan.score == LIKELIHOOD:
            scores = likelihood.likelihood(self.evidence, Ions.of(self.plan.prepare(table)), queries, rows)

        measured, decoy = (ragged.numbers(table[name], bool)[rows] for name in ("is_measured", "is_decoy"))
        head_start = _MEASURED_HEAD_START * measured * (self.plan.score == LIKELIHOOD)
        kept = places_within(queries, scores + head_start, keys) < KEPT
        kept |= places_within(2 * queries + decoy, scores, keys) == 0
        table, rows = _narrow(table, rows[kept])
        table = with_columns(table, confidence=self.source.confidences(table))
        queries = queries[kept]
        described = features.describe(
            self.spectra, self.evidence, self.plan.prepare(table), Candidates(table), queries, rows,
            self.plan.fragment_tol, self.plan.all_scores,
        )  # fmt: skip
        if self.plan.all_scores:
            counts = described["matched"], described["library_peaks"]
            totals = (np.bincount(queries, count, len(self.queries))[queries] for count in counts)
            described["mhp"] = similarity.mhp(*counts, *totals)
        return with_columns(
            table.drop_columns(["ions", "levels"]).take(rows),
            query=self.queries["query"].take(queries),
            key=keys[kept],
            predicted_met=self.met[0, queries],
            measured_met=self.met[1, queries],
            raw_score=scores[kept],
            **described,
        )


def sweep(queries: pa.Table, source: Source, plan: Plan, description: str, kind: type[Block] = Block) -> pa.Table:
    """The best few matches of each query. They do not depend on how the queries fall into blocks."""
    order = np.argsort(ragged.numbers(queries["search_mz"], np.float64), kind="stable")
    threads = cluster.width()
    count = -(-len(order) // (kind.SIZE * threads)) * threads
    # The library is not spread evenly over m/z, so threads finish together only if there are blocks to spare.
    blocks = np.array_split(order, max(1, min(max(count, 4 * threads if kind is Block else 0), len(order))))
    found = []
    with progress.task(description, len(order)) as advance:
        searched = cluster.spread(_search_block, (kind, source, plan), map(queries.take, blocks))
        for rows, matches in zip(blocks, searched, strict=True):
            found.append(matches)
            advance(len(rows))
    return pa.concat_tables(found)


def _search_block(shared: tuple[type[Block], Source, Plan], queries: pa.Table) -> pa.Table:
    kind, source, plan = shared
    return kind(queries, source, plan).search()


def places_within(groups: NDArray, scores: NDArray, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Each row's place in its group, from 0: by descending score, and then by key."""
    order = np.lexsort((keys, -scores, groups))
    ordered = groups[order]
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return places


def _pairs(queries: NDArray, firsts: NDArray, lasts: NDArray) -> tuple[NDArray, NDArray]:
    offsets = ragged.offsets_of(lasts - firsts)
    return np.repeat(queries, lasts - firsts), np.repeat(firsts - offsets[:-1], lasts - firsts) + np.arange(offsets[-1])


def _narrow(table: pa.Table, rows: NDArray) -> tuple[pa.Table, NDArray]:
    """A table cut down to the rows that are named, and their new numbers."""
    named, renumbered = np.unique(rows, return_inverse=True)
    return table.take(named), renumbered
