"""A search as a line of stages."""

import pyarrow as pa

from specdb.chem.tolerance import Tolerance
from specdb.confidence import psms, rescoring
from specdb.results.result import SearchResult
from specdb.search import further
from specdb.search.candidates import CHIMERIC, NARROW, OPEN
from specdb.search.matching import match
from specdb.spectra.cache import PeakCache
from specdb.workflow import runs
from specdb.workflow.concluding import conclude
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.request import Request


def search(request: Request, library: HybridLibrary, warnings: list[str]) -> SearchResult:
    settings, cache = request.settings, PeakCache()
    queries = runs.read(request.runs, cache, library.digestion.charges, settings)
    groups = runs.calibrate(queries, cache, library, settings)
    records = [runs.GroupRecord.of(group, cache, library) for group in groups]
    width = runs.shift_width(records)

    def identify(candidates: pa.Table, kind: str) -> tuple[pa.Table, bool]:
        winners = rescoring.rescore(candidates, kind, settings, width)
        won = candidates.select(psms.COLUMNS).take(winners.rows)
        return psms.with_q_values(won, winners, kind, settings.fdr_method, width), winners.learned

    narrow, learned = identify(match(groups, cache, library), NARROW)
    matches = narrow
    if settings.open_search:
        explained, window = psms.explained_queries(narrow, settings.fdr), Tolerance.parse(settings.open_search)
        found = identify(further.match_open(groups, cache, library, explained, window), OPEN)[0]
        matches = psms.with_open_matches(narrow, found)
    if settings.chimeric:
        second = further.match_second_peptides(groups, cache, library, psms.first_peptides(matches))
        matches = psms.with_second_peptides(matches, identify(second, CHIMERIC)[0])
    return conclude(request, library, records, narrow, matches, learned, cache, warnings)
