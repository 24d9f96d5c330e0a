"""The last stages: from matches to peptides and proteins, the summary, and the tables of a `SearchResult`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays.tables import as_declared, with_columns
from specdb.confidence import fdr, proteins, shifts
from specdb.confidence.qvalues import q_values
from specdb.results import result
from specdb.results.result import SearchResult
from specdb.results.schemas import FEATURE_PREFIX, PSMS
from specdb.system import resources
from specdb.workflow import accessions, summary
from specdb.workflow.entrapment import Entrapment
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.pooling import Identified, Pool
from specdb.workflow.proteome import read_proteins
from specdb.workflow.request import Request


@dataclass(frozen=True)
class Controls:
    """Proteins that are known to be absent from the sample, or to be all that is in it."""

    entrapment: Entrapment | None
    standard: pa.Table | None

    @classmethod
    def of(cls, request: Request, library: HybridLibrary, enzymes: Sequence[str] = ()) -> "Controls":
        """`enzymes` are those that the runs were searched with, once that is known."""
        digestions = [replace(library.digestion, enzyme=name) for name in enzymes] or [library.digestion]
        absent, present, tag = (
            request.files["entrapment"],
            request.files["standard"],
            library.described.get("decoy_tag"),
        )
        return cls(
            Entrapment.of(absent, tag, library.store, library.proteins, digestions) if absent else None,
            pa.concat_tables(read_proteins(path, tag) for path in present) if present else None,
        )


def conclude(
    request: Request, library: HybridLibrary, controls: Controls, pool: Pool, found: Identified, warnings: Sequence[str]
) -> SearchResult:
    settings, enzymes = request.settings, sorted({group.enzyme for group in pool.groups})
    if controls.entrapment and enzymes != [library.digestion.enzyme]:
        controls = Controls.of(request, library, enzymes)
    (matches, peptides, groups), spectra = resources.side_by_side(
        lambda: _peptides_and_proteins(found, library, controls, settings.fdr),
        lambda: pool.matched_spectra(found.matches),
    )
    loosest = max(summary.LOOSE_FDR, settings.fdr)
    mass_shifts = shifts.shift_table(matches, pool.shift_width, settings.fdr, loosest) if settings.open_search else None

    counts: dict[str, Any] = summary.summarise(settings, pool.spectra, found.learned, matches, peptides, groups)
    summary.warn_of_own_spectra(request.by_name, pool.records, library.built_from)
    summary.warn_of_preparations(pool.records, library.digestion)
    summary.explain(counts, matches, settings, pool.records)
    added = {name: matches[name] for name in matches.column_names if name.startswith(FEATURE_PREFIX)}
    if controls.entrapment:
        matches = with_columns(matches, is_entrapment=controls.entrapment.hold(matches))
        counts["entrapment"] = controls.entrapment.measure(matches, [level["fdr"] for level in counts["accepted"]])
    counts |= {"decoy_check": found.decoy_check, "warnings": list(warnings)}

    # A small result should not keep a file open, as a program may hold hundreds of them.
    held = spectra.take(np.arange(len(matches))) if len(matches) <= result.PIECE else spectra
    psms = _nan_as_null(with_columns(as_declared(matches, PSMS), **added))
    if controls.entrapment:  # where it has always been, for programs that count columns
        psms = psms.add_column(PSMS.get_field_index("native_id") + 1, "is_entrapment", matches["is_entrapment"])
    return SearchResult(psms, peptides, groups, held, mass_shifts, request.resolved(library, pool.records), counts)


def _peptides_and_proteins(
    found: Identified, library: HybridLibrary, controls: Controls, level: float
) -> tuple[pa.Table, pa.Table, pa.Table]:
    """The matches with their proteins, and `PEPTIDES` and `PROTEINS`. Open matches name no exact peptide."""
    matches = _with_proteins(found.matches, library, controls)
    exact = matches if found.without_open is found.matches else _with_proteins(found.without_open, library, controls)
    peptides = proteins.peptide_table(exact, level)
    return matches, peptides, proteins.protein_table(peptides)


def _with_proteins(matches: pa.Table, library: HybridLibrary, controls: Controls) -> pa.Table:
    """A protein standard also replaces the q-values: a match outside its proteins is false."""
    matches = with_columns(matches, proteins=accessions.of_matches(matches, library.proteins, library.store))
    if controls.standard is None:
        return matches
    false = pc.list_value_length(proteins.locate(matches["sequence"], controls.standard)).to_numpy() == 0
    return with_columns(matches, q_value=q_values(matches["score"].to_numpy(), false, fdr.ESTIMATES["standard"]))


def _nan_as_null(table: pa.Table) -> pa.Table:
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    return with_columns(table, **{name: pa.array(np.asarray(table[name]), from_pandas=True) for name in floats})
