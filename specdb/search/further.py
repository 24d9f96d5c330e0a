"""The searches that follow the narrow one: for an unknown modification, and for a second peptide in a spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import as_declared, in_pieces, with_columns
from specdb.chem import fragments
from specdb.chem.keys import sequence_keys
from specdb.chem.labelling import kinds_of
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search.candidates import CANDIDATES, CHIMERIC, OPEN
from specdb.search.library import SearchSpace
from specdb.search.matching import Group, match
from specdb.search.sweep import Block
from specdb.search.windows import Windows
from specdb.spectra.cache import CACHED, PeakCache

_SECOND_CHARGES = [2, 3]
_HALF_WINDOW = 1.0  # in m/z, where the run does not give its isolation window
_ISOTOPE_REACH = 0.5  # an ion just below the window is let in by its isotope peaks


def match_open(
    groups: Sequence[Group], cache: PeakCache, space: SearchSpace, explained: NDArray, window: Tolerance
) -> pa.Table:
    """`CANDIDATES` within a wide precursor `window`, for all queries but those whose numbers are `explained`."""
    parts = []
    for group in groups:
        left = group.queries.filter(~np.isin(group.queries["query"].to_numpy(), explained))
        plan = replace(group.plan, precursor_tol=window, isotopes=(0,))
        found = match([Group(left, plan)], cache, space, OPEN).candidates
        parts.append(with_columns(found, in_narrow_window=_in_window(found, group)))
    return as_declared(pa.concat_tables(parts), CANDIDATES).sort_by("query")


def match_second_peptides(groups: Sequence[Group], cache: PeakCache, space: SearchSpace, first: pa.Table) -> pa.Table:
    """`CANDIDATES` for the peaks that the `first` matches leave, among all ions that the isolation window let in."""
    parts = [CANDIDATES.empty_table()]
    for group in groups:
        own = first.filter(np.isin(first["query"].to_numpy(), group.queries["query"].to_numpy())).sort_by("query")
        if not len(own):
            continue
        kinds = kinds_of(space.source(group.instrument_class).instrument_class)
        remainders = pa.concat_tables(_unexplained(group, cache, piece, kinds) for piece in in_pieces(own, Block.SIZE))
        plan = replace(group.plan, isotopes=(0,), windows=_isolation_windows)
        found = match([Group(remainders, plan)], cache, space, CHIMERIC).candidates
        firsts = own.take(np.searchsorted(own["query"].to_numpy(), found["query"].to_numpy()))
        # A match is shown against the whole spectrum.
        found = with_columns(found, first_sequence_key=firsts["sequence_key"], **{n: firsts[n] for n in CACHED})
        is_new = sequence_keys(Peptides.parse(found["target"]).sequences()) != firsts["sequence_key"].to_numpy()
        parts.append(as_declared(found.filter(is_new), CANDIDATES))
    return pa.concat_tables(parts).sort_by("query")


def _in_window(candidates: pa.Table, group: Group) -> NDArray[np.bool_]:
    charges = ragged.lists(ragged.whole(candidates["charge"]), np.arange(len(candidates) + 1))
    windows = group.plan.windows_of(with_columns(group.queries_of(candidates), charges=charges))
    mz = candidates["calculated_mz"].to_numpy()[windows.query]
    return np.isin(np.arange(len(candidates)), windows.query[(windows.low <= mz) & (mz <= windows.high)])


def _unexplained(group: Group, cache: PeakCache, first: pa.Table, kinds: NDArray[np.uint16]) -> pa.Table:
    """The queries of the `first` matches, without the peaks that any ion of the peptide explains."""
    queries = cache.fetch(group.queries_of(first))
    spectra = group.plan.query_spectra(queries)
    scaled = spectra.mz * np.repeat(queries["fragment_scale"].to_numpy(), spectra.counts)
    peptides, charges = Peptides.parse(first["peptide"]), first["charge"].to_numpy()
    codes = fragments.annotate(peptides, charges, scaled, spectra.offsets, group.plan.fragment_tol, kinds)
    mz, intensity = spectra.keep(codes == 0).columns()
    return cache.put(with_columns(queries, mz=mz, intensity=intensity))


def _isolation_windows(queries: pa.Table) -> Windows:
    mz, low, high = (
        ragged.numbers(queries[name], np.float64) for name in ("calibrated_mz", "isolation_low", "isolation_high")
    )
    stated = high > low
    low, high = np.where(stated, low, mz - _HALF_WINDOW), np.where(stated, high, mz + _HALF_WINDOW)
    charges = pa.chunked_array([pa.array([_SECOND_CHARGES]).take(np.zeros(len(mz), np.int64))])
    return Windows.between(low - _ISOTOPE_REACH, high, charges)
