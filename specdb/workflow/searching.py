"""`search` and `run` from end to end: runs in, a `SearchResult` out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays.tables import with_columns
from specdb.chem.rules import Digestion
from specdb.confidence import fdr, proteins, shifts
from specdb.confidence.priors import Retention
from specdb.confidence.qvalues import q_values
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.runs import read_run
from specdb.predict.best import FragmentNet
from specdb.predict.models import Models
from specdb.results.result import PIECE, SearchResult
from specdb.search.candidates import Source
from specdb.search.engine import Search
from specdb.search.matched_spectra import MatchedSpectra
from specdb.search.settings import SearchSettings
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import queries_of
from specdb.store.store import Store
from specdb.system import progress, resources
from specdb.version import VERSION
from specdb.workflow import accessions, entrapment
from specdb.workflow.predicting import classes_of, stored_digestion
from specdb.workflow.proteome import read_proteins
from specdb.workflow.sources import StoredSource
from specdb.workflow.summary import LOOSE_FDR, summarise

# The columns of psms.tsv. Parquet has the features of rescoring too.
PSM_COLUMNS = (
    "run", "scan", "charge", "precursor_mz", "peptide", "sequence", "proteins", "origin", "is_decoy", "score",
    "q_value", "pep", "search", "rank", "confidence", "calculated_mz", "precursor_error_ppm", "isotope_error",
    "fragment_error_ppm", "mass_shift", "shift_site", "retention_time", "library_retention_time", "raw_score",
    "matched_peaks", "library_peaks", "spectrum_index", "native_id",
)  # fmt: skip
PEAKS_HELD = 500  # of a query, for the default preprocessing, which scores fewer


@dataclass
class Job:
    """A search that is set up but for its library."""

    runs: Sequence[Path]
    settings: SearchSettings
    entrapment: Sequence[Path] = ()
    standard: Sequence[Path] = ()
    record: dict[str, Any] = field(default_factory=dict)  # what else settings.json is to say
    warnings: list[str] = field(default_factory=list)
    shelf: PeakCache = field(default_factory=PeakCache)

    def __post_init__(self) -> None:
        if not self.runs:
            raise SpecdbError("name at least one run to search.")
        if bool(self.standard) != (self.settings.fdr_method == "standard"):
            raise SpecdbError("--fdr-method standard and --standard FASTA, the proteins in the sample, go together.")

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """The report repeats them."""
        handler = logging.Handler(logging.WARNING)
        handler.emit = lambda record: self.warnings.append(record.getMessage())  # type: ignore[method-assign]
        # A logger that has no handler prints its warnings, and it should go on doing so.
        handlers = [handler, *([] if progress.log.hasHandlers() else [logging.StreamHandler()])]
        progress.log.handlers += handlers
        try:
            yield
        finally:
            progress.log.handlers = [kept for kept in progress.log.handlers if kept not in handlers]

    def queries(self, charges: Sequence[int]) -> pa.Table:
        named: dict[str, Path] = {}
        for path in self.runs:
            if (name := source.run_name(path)) in named:
                raise input_error(
                    path, f"it has the same name as {named[name]}", fix="Give each run once, and rename one."
                )
            named[name] = path
        most = PEAKS_HELD if self.settings.preprocessing == "deisotope" else 2**31

        def read(name: str) -> pa.Table:
            return queries_of(name, read_run(named[name]), charges, self.settings.instrument_class, most, self.shelf)

        with progress.task("Reading runs"):
            return pa.concat_tables(resources.ordered_map(read, sorted(named))).combine_chunks()

    def search(
        self, store: Store, queries: pa.Table, source_of: Callable[[str], Source], known: pa.Table, digestion: Digestion
    ) -> SearchResult:
        """`known` holds the proteins that peptides are looked up in."""

        @cache
        def retention_of(instrument_class: str) -> Retention:
            model = Models(store, instrument_class).retention
            return Retention(model.predict, model.scale)

        settings = self.settings
        _warn_of_unrated(store, settings)
        traps = entrapment.Entrapment.of(self.entrapment, store, known, digestion) if self.entrapment else None
        standard = pa.concat_tables(map(read_proteins, self.standard)) if self.standard else None
        search = Search(queries, self.shelf, cache(source_of), retention_of, FragmentNet.shipped, settings, digestion)
        psms = search.run()
        psms = with_columns(psms, proteins=accessions.of_matches(psms, known, store))
        if standard is not None:
            false = pc.list_value_length(proteins.locate(psms["sequence"], standard)).to_numpy() == 0
            psms = with_columns(psms, q_value=q_values(psms["score"].to_numpy(), false, fdr.ESTIMATES["standard"]))
        narrow = psms
        if settings.open_search or settings.chimeric:  # their scores are on other scales
            narrow = with_columns(search.narrow, proteins=accessions.of_matches(search.narrow, known, store))
        peptides = proteins.peptide_table(narrow, settings.fdr)
        groups = proteins.protein_table(peptides)
        summary = summarise(search, psms, peptides, groups)
        columns = [*PSM_COLUMNS, *(name for name in psms.column_names if name.startswith("feature_"))]
        if traps:
            psms = with_columns(psms, is_entrapment=traps.hold(psms))
            summary["entrapment"] = traps.measure(psms, [level["fdr"] for level in summary["accepted"]])
            columns.insert(len(PSM_COLUMNS), "is_entrapment")
        loosest = max(LOOSE_FDR, settings.fdr)
        shift_table = (
            shifts.shift_table(psms, search.shift_width, settings.fdr, loosest) if settings.open_search else None
        )
        summary["warnings"] = self.warnings
        spectra = MatchedSpectra.of(psms, search.queries, self.shelf)
        # A small result should not keep a file open, as a program may hold hundreds of them.
        held = spectra.take(np.arange(len(psms))) if len(psms) <= PIECE else spectra
        tables = _nan_as_null(psms.select(columns)), peptides, groups, held, shift_table
        return SearchResult(*tables, self._resolved(search), summary)

    def _resolved(self, search: Search) -> dict[str, Any]:
        """Every setting. Those under `automatic` came from the runs; `groups` has them for each kind of spectrum."""
        groups = [
            {
                "spectra": len(group.rows),
                "runs": search.queries["run"].take(group.rows).unique().to_pylist(),
                "instrument_class": search.queries["instrument_class"][group.rows[0]].as_py(),
                "precursor_tol": str(group.plan.precursor_tol),
                "fragment_tol": str(group.plan.fragment_tol),
                "isotope_errors": list(group.plan.isotopes),
            }
            for group in sorted(search.groups, key=lambda group: -len(group.rows))
        ]
        settings = asdict(self.settings)
        automatic = {name: value for name, value in groups[0].items() if settings.get(name, "") is None}
        files = {"runs": self.runs, "entrapment": self.entrapment, "standard": self.standard}
        paths = {name: [str(path) for path in given] for name, given in files.items()}
        resolved = {"specdb_version": VERSION, **paths, **self.record, **asdict(search.digestion), **settings}
        return resolved | automatic | {"automatic": list(automatic), "groups": groups}


def search_library(store: Store, job: Job) -> SearchResult:
    store.refresh()
    _check_searchable(store, job.settings)
    digestion = stored_digestion(store)
    known = store.query("SELECT DISTINCT accession, sequence FROM proteins")

    def source_of(instrument_class: str) -> Source:
        return StoredSource(store.snapshot, nearest_class(store, instrument_class), job.settings)

    return job.search(store, job.queries(digestion.charges), source_of, known, digestion)


def nearest_class(store: Store, wanted: str) -> str:
    """The queries' own class if the library has it, and otherwise the one that it has."""
    held = classes_of(store, "consensus_spectra")
    held += [] if wanted in held else classes_of(store, "stored_predictions")
    if wanted in held:
        return wanted
    progress.log.warning(
        f"The run is {wanted}, but the library holds only {' and '.join(sorted(set(held)))} spectra, which fragment "
        f"differently. Give a FASTA to `specdb run`, or predict with --instrument-class {wanted}."
    )
    return min(held, key=lambda name: (name == "etd", name))


def _check_searchable(store: Store, settings: SearchSettings) -> None:
    tables = {"measured": "consensus_spectra", "predicted": "stored_predictions"}
    if not any(store.count(table) for origin, table in tables.items() if settings.origin in (origin, "hybrid")):
        what = "" if settings.origin == "hybrid" else f"{settings.origin} "
        raise input_error(store.path, f"it has no {what}spectra", fix="Import or predict some first.")
    stale, again = store.stale(), f"`specdb decoys {store.path}`"
    if "predictions" in stale:
        fix = f"Run `specdb predict {store.path}`, then {again}."
        raise input_error(store.path, "its predictions are stale: spectra have changed since", fix=fix)
    if settings.fdr_method != "standard" and ("decoys" in stale or not store.count("stored_decoys")):
        cause = (
            "its decoys are stale: spectra have come since" if stale else "it has no decoys to estimate the FDR with"
        )
        raise input_error(store.path, cause, fix=f"Run {again}.")


def _warn_of_unrated(store: Store, settings: SearchSettings) -> None:
    if settings.min_confidence and settings.origin != "measured":
        unrated = store.query("SELECT count(*) FROM stored_predictions WHERE confidence IS NULL")[0][0].as_py()
        if unrated:
            progress.log.warning(
                f"--min-confidence leaves out {unrated:,} imported predictions, as they have no confidence. "
                "Drop the flag to search them."
            )


def _nan_as_null(table: pa.Table) -> pa.Table:
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    return with_columns(table, **{name: pa.array(np.asarray(table[name]), from_pandas=True) for name in floats})
