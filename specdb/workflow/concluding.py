"""From matches with q-values to a `SearchResult`: proteins, peptides, the summary and the declared tables."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays.tables import as_declared, with_columns
from specdb.confidence import fdr, proteins, shifts
from specdb.confidence.qvalues import q_values
from specdb.results import result
from specdb.results.result import SearchResult
from specdb.results.schemas import FEATURE_PREFIX, PSMS
from specdb.results.spectra import MatchedSpectra
from specdb.spectra.cache import PeakCache
from specdb.workflow import accessions
from specdb.workflow.entrapment import Entrapment
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.proteome import read_proteins
from specdb.workflow.request import Request
from specdb.workflow.runs import GroupRecord, shift_width
from specdb.workflow.summary import LOOSE_FDR, summarise


def conclude(
    request: Request,
    library: HybridLibrary,
    records: Sequence[GroupRecord],
    narrow: pa.Table,
    matches: pa.Table,
    learned: bool,
    cache: PeakCache,
    warnings: list[str],
) -> SearchResult:
    settings = request.settings
    matches = with_columns(matches, proteins=accessions.of_matches(matches, library.proteins, library.store))
    if request.standard:
        standard = pa.concat_tables(map(read_proteins, request.standard))
        false = pc.list_value_length(proteins.locate(matches["sequence"], standard)).to_numpy() == 0
        matches = with_columns(matches, q_value=q_values(matches["score"].to_numpy(), false, fdr.ESTIMATES["standard"]))
    if settings.open_search or settings.chimeric:  # their scores are on other scales
        narrow = with_columns(narrow, proteins=accessions.of_matches(narrow, library.proteins, library.store))
    else:
        narrow = matches
    peptides = proteins.peptide_table(narrow, settings.fdr)
    groups = proteins.protein_table(peptides)
    summary = summarise(settings, library.digestion, records, learned, matches, peptides, groups)
    added = {name: matches[name] for name in matches.column_names if name.startswith(FEATURE_PREFIX)}
    if request.entrapment:
        entrapment = Entrapment.of(request.entrapment, library.store, library.proteins, library.digestion)
        matches = with_columns(matches, is_entrapment=entrapment.hold(matches))
        summary["entrapment"] = entrapment.measure(matches, [level["fdr"] for level in summary["accepted"]])
        added = {"is_entrapment": matches["is_entrapment"]} | added
    loosest, width = max(LOOSE_FDR, settings.fdr), shift_width(records)
    mass_shifts = shifts.shift_table(matches, width, settings.fdr, loosest) if settings.open_search else None
    summary["warnings"] = warnings
    spectra = MatchedSpectra.of(matches, cache)
    # A small result should not keep a file open, as a program may hold hundreds of them.
    held = spectra.take(np.arange(len(matches))) if len(matches) <= result.PIECE else spectra
    psms = _nan_as_null(with_columns(as_declared(matches, PSMS), **added))
    return SearchResult(
        psms, peptides, groups, held, mass_shifts, request.resolved(library.digestion, records), summary
    )


def _nan_as_null(table: pa.Table) -> pa.Table:
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    return with_columns(table, **{name: pa.array(np.asarray(table[name]), from_pandas=True) for name in floats})
