"""The match stage: calibrated spectra and a library in, `CANDIDATES` out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import as_declared, in_pieces, with_columns
from specdb.chem.digest import cleavage_table
from specdb.chem.keys import sequence_keys
from specdb.chem.masses import ISOTOPE_SPACING, mass_of
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion, ModRule
from specdb.search.candidates import CANDIDATES, CHIMERIC, DIA, NARROW, OPEN, RESCORING_ONLY, schema_of
from specdb.search.census import present_among, summed
from specdb.search.library import Retention, SearchSpace
from specdb.search.mixture import MixtureBlock
from specdb.search.open_search import OpenBlock
from specdb.search.sweep import Block, Plan, sweep
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import QUERIES
from specdb.system import resources

_ROWS_AT_ONCE = 1 << 14
_BLOCKS = {NARROW: Block, OPEN: OpenBlock, CHIMERIC: MixtureBlock, DIA: MixtureBlock}
_OF_QUERY = [name for name in CANDIDATES.names if name in QUERIES.names]


@dataclass(frozen=True)
class Group:
    """The queries that one instrument setting made, and how they are searched."""

    queries: pa.Table  # `QUERIES`
    plan: Plan

    @property
    def instrument_class(self) -> str:
        return self.queries["instrument_class"][0].as_py()

    @property
    def is_dia(self) -> bool:
        return self.queries["is_dia"][0].as_py()

    def queries_of(self, rows: pa.Table) -> pa.Table:
        """The query of each row, by its `query`."""
        return self.queries.take(np.searchsorted(self.queries["query"].to_numpy(), rows["query"].to_numpy()))


class Matched(NamedTuple):
    candidates: pa.Table  # `CANDIDATES`
    census: pa.Table  # `CENSUS`


def match(groups: Sequence[Group], cache: PeakCache, space: SearchSpace, search: str = NARROW) -> Matched:
    """The best few library entries of each query. Their peaks join the queries' in the cache."""
    found = [_match_group(group, cache, space, search) for group in groups if len(group.queries)]
    candidates = pa.concat_tables([schema_of(search).empty_table(), *(each.candidates for each in found)]).sort_by(
        "query"
    )
    return Matched(candidates, summed([present_among(candidates), *(each.census for each in found)]))


def _match_group(group: Group, cache: PeakCache, space: SearchSpace, search: str) -> Matched:
    source, queries = space.source(group.instrument_class), group.queries
    description, kind = f"Searching {queries['run'][0]} ({search})", _BLOCKS[search]
    pairs, census = sweep(queries, cache, source, group.plan, description, kind)
    timed = group.plan.for_rescoring and np.isfinite(queries["retention_time"].to_numpy()).any()
    retention, pieces = resources.side_by_side(
        lambda: space.retention(source.instrument_class) if timed else None,
        lambda: [_described(piece, group, space.digestion, search) for piece in in_pieces(pairs, _ROWS_AT_ONCE)],
    )
    candidates = pa.concat_tables(resources.ordered_map(partial(_with_times, retention), pieces))
    return Matched(as_declared(candidates, schema_of(search)), census)


def _described(pairs: pa.Table, group: Group, digestion: Digestion, search: str) -> pa.Table:
    """Add what follows from each pair's query and peptide."""
    size = len(pairs)
    queries = group.queries_of(pairs)
    sequences = Peptides.parse(pairs["peptide"]).sequences()
    later = [*RESCORING_ONLY, *schema_of(search).names[len(CANDIDATES) :]]
    columns = {
        name: pa.nulls(size, schema_of(search).field(name).type) for name in later if name not in pairs.schema.names
    }
    columns |= {name: queries[name] for name in _OF_QUERY}
    columns |= _precursor_facts(pairs, queries, group.plan, search) | _peptide_facts(pairs, digestion)
    return with_columns(
        pairs,
        sequence=sequences,
        sequence_key=sequence_keys(sequences),
        shift_site=pairs["shift_site"] if search == OPEN else np.zeros(size, np.int16),
        in_narrow_window=np.full(size, search == NARROW),
        **columns,
    )


def _precursor_facts(pairs: pa.Table, queries: pa.Table, plan: Plan, search: str) -> dict[str, NDArray]:
    calculated, charges = pairs["calculated_mz"].to_numpy(), pairs["charge"].to_numpy()
    calibrated, mass = queries["calibrated_mz"].to_numpy(), mass_of(calculated, charges)
    shift, allowed = (calibrated - calculated) * charges, np.array(plan.isotopes)
    isotopes = allowed[np.abs((shift / ISOTOPE_SPACING)[:, None] - allowed).argmin(axis=1)]

    def error_ppm(mz: NDArray) -> NDArray:
        return (mass_of(mz, charges) - mass - isotopes * ISOTOPE_SPACING) / mass * 1e6

    tolerance = plan.precursor_tol
    return {
        "isotope_error": isotopes,
        "mass_error": error_ppm(calibrated),
        "precursor_error_ppm": error_ppm(queries["precursor_mz"].to_numpy()) if search == NARROW else shift * np.nan,
        "mass_width": tolerance.ppm + tolerance.da * 1e6 / calculated / (1 if tolerance.on_mz else charges),
        "mass_shift": shift * (search == OPEN),
    }


def _peptide_facts(pairs: pa.Table, digestion: Digestion) -> dict[str, NDArray]:
    """Missed cleavages and variable modifications. A decoy has its target's, and a measured peptide none."""
    targets = Peptides.parse(pairs["target"])
    rows = ragged.row_of_value(targets.offsets)
    cuts = cleavage_table(digestion.enzyme)[targets.residues[:-1], targets.residues[1:]] & (rows[:-1] == rows[1:])
    fixed = {f"[{ModRule.parse(text).modification.name}]" for text in digestion.fixed_mods}
    variable = np.array([bool(tag) and tag not in fixed for tag in targets.tags], np.int64)
    mods = np.bincount(rows, variable[targets.mods], len(targets)) + variable[targets.n_term] + variable[targets.c_term]
    missed = np.bincount(rows[:-1], cuts, len(targets)) * (digestion.enzyme != "nonspecific")
    predicted = ~ragged.numbers(pairs["is_measured"], bool)
    return {"missed_cleavages": missed * predicted, "variable_mods": mods * predicted}


def _with_times(retention: Retention | None, pairs: pa.Table) -> pa.Table:
    """When each peptide should elute: by the library's measurement if that is aligned, or else by the model."""
    times = shipped = np.full(len(pairs), np.nan)
    if retention:
        irts = ragged.numbers(pc.if_else(pairs["is_measured"], pairs["irt"], None), np.float64)
        times, shipped = retention.expected(timed_peptides(pairs), irts)
    return with_columns(pairs, library_retention_time=times, shipped_irt=shipped)


def timed_peptides(pairs: pa.Table) -> pa.ChunkedArray:
    """Whose time each entry gets. A measured spectrum's decoy has its target's, by measurement and by any model."""
    return pc.if_else(pairs["is_measured"], pairs["target"], pairs["peptide"])
