"""A search, stage by stage. docs/architecture.md draws it."""

from collections.abc import Sequence

from specdb.confidence import footing, mixtures, psms, repeats
from specdb.results.folder import write_folder
from specdb.results.result import SearchResult
from specdb.search.candidates import CHIMERIC, DIA, NARROW, OPEN
from specdb.search.census import summed
from specdb.search.further import match_dia
from specdb.search.matching import match
from specdb.search.settings import SearchSettings
from specdb.system import progress, resources
from specdb.workflow import runs
from specdb.workflow.concluding import Controls, conclude
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.pooling import CENSUS_TABLE, FINGERPRINTS_TABLE, Identified, Pool
from specdb.workflow.probing import probe
from specdb.workflow.request import Request
from specdb.workflow.run_times import with_tuned_times
from specdb.workflow.saving import SavedRun, SavedRuns


def search(request: Request, library: HybridLibrary, warnings: Sequence[str]) -> SearchResult:
    """Search each run whose work is not saved yet, and then all of them for one FDR. `warnings` is being collected."""
    request.require_as_before(library)
    settings, controls = request.settings, Controls.of(request, library)
    saved = SavedRuns(request.folder, request.searched_with(library))
    done = saved.find(request.runs)
    pool = Pool([done.get(run) or search_run(run, library, settings, saved) for run in request.by_name])
    found = identify(pool, library, settings)
    resources.release_memory()
    result = conclude(request, library, controls, pool, found, warnings)
    if request.out is not None:
        del found
        resources.release_memory()
        write_folder(result, request.out)
        saved.keep_only(request.runs)
    return result


def search_run(run: runs.Run, library: HybridLibrary, settings: SearchSettings, saved: SavedRuns) -> SavedRun:
    """A run's candidates depend on no other run."""
    resources.release_memory()
    with progress.collected_warnings() as warnings, saved.peak_cache(run) as cache:
        queries = runs.read(run, cache, library, settings)
        probed = probe(queries, cache, library, settings)
        library, groups = probed.library, runs.calibrate(probed, cache, settings)
        surveys, dda = runs.read_surveys(run, groups, settings), [group for group in groups if not group.is_dia]
        narrow, dia = match(dda, cache, library), match_dia([g for g in groups if g.is_dia], cache, library, surveys)
        census = summed([narrow.census, dia.census])
        footing.require_decoys(census, settings, library.remedy)
        candidates = {NARROW: narrow.candidates, DIA: dia.candidates}
        candidates |= runs.match_further(dda, narrow.candidates, cache, surveys, library, settings)

        described = [runs.GroupRecord.of(group, cache, library) for group in groups]
        record = runs.RunRecord(
            run.name, described, repeats.own_spectra(narrow.candidates, cache), warnings, probed.tried
        )
        facts = {CENSUS_TABLE: census, FINGERPRINTS_TABLE: queries.select(["fingerprint"])}
        return saved.save(run, cache, record, with_tuned_times(candidates) | facts)


def identify(pool: Pool, library: HybridLibrary, settings: SearchSettings) -> Identified:
    """Rescore the candidates of all runs together, give them q-values, and check that the decoys can bear those."""
    resources.release_memory()
    narrow, learned = pool.best_matches(NARROW, settings)
    decoy_check = footing.verify(pool.census(), narrow, pool.chance_likelihood(narrow), settings, library.remedy)
    matches = narrow
    if settings.open_search:
        unexplained = psms.is_unexplained(pool.candidates(OPEN, ["query"]), narrow, settings.fdr)
        matches = psms.with_open_matches(matches, pool.best_matches(OPEN, settings, unexplained)[0])
    mixed = []
    if settings.chimeric:
        agree = mixtures.agree_with_first(pool.candidates(CHIMERIC, ["query", "first_sequence_key"]), matches)
        mixed.append(pool.best_matches(CHIMERIC, settings, agree)[0])
    if any(group.is_dia for group in pool.groups):
        precursors, has_learned = pool.best_matches(DIA, settings)
        mixed, learned = [*mixed, precursors], learned or has_learned
    for components in mixed:
        matches = mixtures.with_components(matches, components, settings.fdr)
        narrow = mixtures.with_components(narrow, components, settings.fdr) if settings.open_search else matches
    return Identified(matches, narrow, learned, decoy_check)
