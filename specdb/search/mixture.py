"""A spectrum as a mixture of library spectra from its whole isolation window.

The peptides are taken one at a time, the likeliest first. Each takes its peaks with it, and the others are scored again
on what is left, so a shared peak counts once. Targets and decoys compete for every place.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.arrays.tables import with_columns
from specdb.chem import fragments, instruments
from specdb.chem.keys import pair_keys, sequence_keys
from specdb.chem.labelling import kinds_of
from specdb.chem.peptides import Peptides
from specdb.search import amounts
from specdb.search import score_constants as constants
from specdb.search.amounts import Background, Fragments
from specdb.search.library import Entries, Source, take, with_peaks
from specdb.search.likelihood import LibraryPeaks, QueryPeaks, likelihood
from specdb.search.shortlist import Listed, narrowed
from specdb.search.sweep import Block, Plan
from specdb.spectra.preprocessing import ALL_PEAKS, MOST_PEAKS
from specdb.spectra.runs import recalibrated
from specdb.spectra.traces import nearest_peaks

KNOWN = ["spectrum_index", "peptide", "charge"]


def with_known_peptides(queries: pa.Table, known: pa.Table) -> pa.Table:
    """`QUERIES` as a `MixtureBlock` takes them: with the peptides that are `known` to be in each one's spectrum."""
    known = known.select(KNOWN).sort_by("spectrum_index")
    held, wanted = known["spectrum_index"].to_numpy(), queries["spectrum_index"].to_numpy()
    firsts = np.searchsorted(held, wanted)
    rows, offsets = ragged.spans(firsts, np.searchsorted(held, wanted, "right") - firsts)
    peptides, charges = (ragged.lists(ragged.whole(known[name].take(rows)), offsets) for name in ("peptide", "charge"))
    return with_columns(queries, known_peptides=peptides, known_charges=charges)


class Contenders(NamedTuple):
    """Pairs of a query and a shortlisted entry."""

    listed: Listed
    sequences: NDArray[np.uint64]  # a sequence has one place in a spectrum, for which its forms and decoys compete
    peaks: NDArray[np.int32]  # that its fragments fit

    def only(self, pairs: NDArray) -> "Contenders":
        return Contenders(self.listed.only(pairs), self.sequences[pairs], self.peaks[pairs])


class MixtureBlock(Block):
    """Gives a row for each peptide of a query. `spectra` and `observed` hold the peaks that none has taken yet."""

    SIZE = 1024

    def __init__(self, queries: pa.Table, source: Source, plan: Plan) -> None:
        super().__init__(queries, source, plan)
        self._whole = plan.query_spectra(recalibrated(queries), ALL_PEAKS)
        self._background = Background.of(self._whole, plan.fragment_tol, plan.usual_peaks)
        self._kinds = kinds_of(source.instrument_class)
        self._is_taken = np.zeros(len(self._whole.mz), bool)
        charges, offsets = ragged.flatten(queries["known_charges"], np.int64)
        peptides = Peptides.parse(pc.list_flatten(queries["known_peptides"]))
        self._known = pair_keys(ragged.row_of_value(offsets), sequence_keys(peptides.sequences()))
        self._take(self._ions_of(ragged.row_of_value(offsets), peptides, charges))

    def places(self, batch: Entries) -> int:
        return constants.MIXTURE_PLACES * (self.plan.shortlist or constants.MIXTURE_PLACES**2)

    def _finish(self, table: pa.Table, listed: Listed) -> pa.Table:
        table, rows = narrowed(table, listed.rows)
        entries, listed = Entries(with_peaks(self.source, table)), listed._replace(rows=rows)
        library = Fragments.of(self.plan.library_spectra(entries.table))
        electron = self.source.instrument_class == instruments.ETD
        ladders = LibraryPeaks.ladders(entries.peptides, entries.charges, electron=electron)
        sequences = pair_keys(listed.queries, sequence_keys(Peptides.parse(table["target"]).sequences())[rows])
        peaks = nearest_peaks(self._whole, listed.queries[:, None], library.mz[rows], self.plan.fragment_tol)
        left = Contenders(listed, sequences, peaks).only(np.argsort(listed.queries, kind="stable"))
        left, found = left.only(~np.isin(left.sequences, self._known)), []
        for _ in range(constants.MOST_PEPTIDES):
            left = left.only(self._evidence(left, library).scores[:, 0] > constants.LEAST_EVIDENCE)
            standing = self._standing(left, library, ladders)
            leads = places_within(left.listed.queries, standing, left.listed.keys) == 0
            found.append(with_columns(self._taken(left.only(leads), entries, library), standing=standing[leads]))
            left = left.only(~np.isin(left.sequences, left.sequences[leads]))
            if not len(left.sequences):
                break
        return pa.concat_tables(found)

    def _evidence(self, pairs: Contenders, library: Fragments) -> amounts.Evidence:
        is_taken, scans = np.r_[self._is_taken, False][pairs.peaks], pairs.listed.queries[:, None]
        return amounts.evidence(self._background, library, pairs.listed.rows, scans, pairs.peaks, is_taken)

    def _standing(self, pairs: Contenders, library: Fragments, ladders: LibraryPeaks) -> NDArray[np.float64]:
        """Between relatives, which ions are there tells more than how well a library has their heights."""
        ladder = likelihood(self.observed, ladders, pairs.listed.queries, pairs.listed.rows)
        head_start = constants.MEASURED_HEAD_START * pairs.listed.is_measured
        return self._evidence(pairs, library).scores[:, 0] + np.maximum(ladder, 0) + head_start

    def _taken(self, won: Contenders, entries: Entries, library: Fragments) -> pa.Table:
        """The rows of each query's next peptide, which then takes its peaks."""
        evidence, rows = self._evidence(won, library), won.listed.rows
        winners, scores = Entries(take(entries.table, rows)), evidence.scores[:, 0]
        described = self._rows(winners, won.listed._replace(rows=np.arange(len(rows)), scores=scores))
        terms, tolerance = np.log(evidence.odds[:, :, 0]), self.plan.fragment_tol
        specificity = amounts.specificity(
            winners.peptides, winners.charges, library.take(rows), terms, tolerance, self._kinds
        )
        sure = np.flatnonzero(scores > constants.SURE_EVIDENCE)
        unlisted = self._ions_of(won.listed.queries[sure], winners.peptides.take(sure), winners.charges[sure])
        self._take(np.r_[won.peaks[won.peaks >= 0], unlisted])
        return with_columns(described, amount=evidence.amounts[:, 0], specificity=specificity)

    def _ions_of(self, queries: NDArray, peptides: Peptides, charges: NDArray) -> NDArray[np.int64]:
        """The peaks of each query that any ion of its peptide explains, also one that the library does not list."""
        peaks, offsets = ragged.gather(self._whole.offsets, queries)
        kinds, tolerance = self._kinds, self.plan.fragment_tol
        return peaks[fragments.annotate(peptides, charges, self._whole.mz[peaks], offsets, tolerance, kinds) > 0]

    def _take(self, peaks: NDArray[np.int64]) -> None:
        self._is_taken[peaks] = True
        self.spectra = self._whole.keep(~self._is_taken).top(MOST_PEAKS)
        self.observed = QueryPeaks.of(self.spectra, self.plan.fragment_tol)
