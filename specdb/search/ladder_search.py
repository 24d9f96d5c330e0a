"""A quick search of a few spectra against the bare ladders of a digest: enough to tell whether the digest is right."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.forms import Forms
from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.masses import mass_of
from specdb.chem.tolerance import Tolerance
from specdb.decoys.sequences import permute
from specdb.search.likelihood import LibraryPeaks, Loaded, QueryPeaks
from specdb.search.pruning import Contest
from specdb.search.sweep import Plan
from specdb.search.trials import Trial
from specdb.search.windows import covered
from specdb.spectra.runs import recalibrated

_BATCH = 1 << 13


class LadderSearch:
    """`queries` have their peaks. They are scored at each of `fragment_tols`, in the precursor windows of `plan`."""

    def __init__(self, queries: pa.Table, plan: Plan, fragment_tols: Sequence[Tolerance]) -> None:
        self._size, self._windows = len(queries), plan.windows_of(queries)
        plans = [replace(plan, fragment_tol=tolerance) for tolerance in fragment_tols]
        self._observed = [QueryPeaks.of(each.query_spectra(recalibrated(queries)), each.fragment_tol) for each in plans]

    def trials(self, forms: Forms, *, electron: bool) -> list[Trial]:
        """One for each fragment tolerance. The decoys are reversed, so their luck is not that of the search's own."""
        shape, loaded, nothing = (len(self._observed), self._size), Loaded.empty(), KeySet(np.zeros(0, np.uint64))
        best, is_decoy, winners = np.full((*shape, 1), -np.inf), np.zeros(shape, bool), np.zeros(shape, np.int64)
        met = np.zeros(self._size)
        for charge, rows, (queries, firsts, lasts) in self._batches(forms):
            met += np.bincount(queries, 2 * (lasts - firsts), self._size)
            targets = forms.take(rows)
            # A decoy shares its target's ends, which may be all that matches. So it goes first, and keeps a tie.
            for peptides, are_decoys in permute(targets, nothing, reverse=True, seed=0), (targets, np.zeros(len(rows))):
                ions = LibraryPeaks.ladders(peptides, np.full(len(rows), charge), electron=electron)
                for i, observed in enumerate(self._observed):
                    own, places, scores = Contest(observed, loaded, ions).contenders(queries, firsts, lasts, best[i])
                    before = best[i, own, 0]
                    np.maximum.at(best[i, :, 0], own, scores)
                    leads = (scores > before) & (scores == best[i, own, 0])
                    winners[i, own[leads]], is_decoy[i, own[leads]] = rows[places[leads]], are_decoys[places[leads]]
        if not met.any():
            return [Trial.empty(self._size)] * len(self._observed)
        keys = (sequence_keys(forms.take(rows).sequences()) for rows in winners)
        return [Trial(*columns, met) for columns in zip(best[:, :, 0], is_decoy, keys, strict=True)]

    def _batches(self, forms: Forms) -> Iterator[tuple[int, NDArray[np.int64], tuple[NDArray, NDArray, NDArray]]]:
        """A charge, some forms, and the slices of those that each query meets."""
        windows = self._windows
        for charge in np.unique(windows.charge).tolist():
            own = windows.charge == charge
            bounds = [np.searchsorted(forms.masses, mass_of(mz[own], charge)) for mz in (windows.low, windows.high)]
            reached = covered(*bounds)
            for start in range(0, len(reached), _BATCH):
                rows = reached[start : start + _BATCH]
                firsts, lasts = (np.searchsorted(rows, bound) for bound in bounds)
                live = lasts > firsts
                yield charge, rows, (windows.query[own][live], firsts[live], lasts[live])
