"""A second peptide in a spectrum: the peaks that the first leaves, against all that the isolation window let in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import fragments
from specdb.chem.keys import sequence_keys
from specdb.chem.labelling import kinds_of
from specdb.chem.peptides import Peptides
from specdb.search.matches import Matches
from specdb.search.sweep import Block, Plan
from specdb.search.windows import Windows
from specdb.spectra.cache import PeakCache

if TYPE_CHECKING:
    from specdb.search.engine import Group

_FIRST_Q = 0.05
_CHARGES = [2, 3]
_HALF_WINDOW = 1.0  # in m/z, where the run does not give its isolation window
_ISOTOPE_REACH = 0.5  # an ion just below the window is let in by its isotope peaks


def remainders(queries: pa.Table, shelf: PeakCache, psms: pa.Table, groups: Sequence["Group"]) -> pa.Table:
    """The queries that have a good first match, without the peaks that any ion of its peptide explains."""
    good = (psms["q_value"].to_numpy() <= _FIRST_Q) & (psms["search"].to_numpy() == "narrow")
    parts = []
    for group in groups:
        matches = psms.filter(good & np.isin(psms["query"].to_numpy(), group.rows))
        for start in range(0, max(len(matches), 1), Block.SIZE):
            first = matches.slice(start, Block.SIZE)
            parts.append(shelf.put(_unexplained(shelf.fetch(queries.take(first["query"])), first, group)))
    return pa.concat_tables(parts).sort_by("query")


def _unexplained(queries: pa.Table, first: pa.Table, group: "Group") -> pa.Table:
    spectra = group.plan.prepare(queries)
    scaled = spectra.mz * np.repeat(queries["fragment_scale"].to_numpy(), spectra.counts)
    peptides, charges = Peptides.parse(first["peptide"]), first["charge"].to_numpy()
    codes = fragments.annotate(
        peptides, charges, scaled, spectra.offsets, group.plan.fragment_tol, kinds_of(group.source.instrument_class)
    )
    mz, intensity = spectra.keep(codes == 0).columns()
    return with_columns(queries, mz=mz, intensity=intensity, first=sequence_keys(first["sequence"]))


def plan_for(plan: Plan) -> Plan:
    return replace(plan, isotopes=(0,), windows=_isolated)


def is_new(matches: Matches, searched: pa.Table) -> NDArray[np.bool_]:
    """Whether a match is neither the first peptide's sequence nor the decoy of it."""
    first = searched["first"].to_numpy()[np.searchsorted(searched["query"].to_numpy(), matches["query"])]
    return sequence_keys(Peptides.parse(matches.table["target"]).sequences()) != first


def _isolated(queries: pa.Table) -> Windows:
    mz, low, high = (
        ragged.numbers(queries[name], np.float64) for name in ("search_mz", "isolation_low", "isolation_high")
    )
    stated = high > low
    low, high = np.where(stated, low, mz - _HALF_WINDOW), np.where(stated, high, mz + _HALF_WINDOW)
    charges = pa.chunked_array([pa.array([_CHARGES]).take(np.zeros(len(mz), np.int64))])
    return Windows.between(low - _ISOTOPE_REACH, high, charges)
