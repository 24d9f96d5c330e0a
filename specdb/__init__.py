"""An embedded database, predictor and search engine for peptide MS/MS spectral libraries.

The names in `__all__` are the Python API. The modules beneath are private, and may change.
"""

from specdb.api.converting import convert
from specdb.api.maintaining import check
from specdb.api.predicting import predict_spectra
from specdb.api.querying import QueryResult, query_results
from specdb.api.running import demo, run
from specdb.errors import SpecdbError
from specdb.library import Library, open
from specdb.report.plot import Plot
from specdb.results.result import SearchResult
from specdb.system.resources import configure
from specdb.version import VERSION

__version__ = VERSION
__all__ = [
    "Library",
    "Plot",
    "QueryResult",
    "SearchResult",
    "SpecdbError",
    "check",
    "configure",
    "convert",
    "demo",
    "open",
    "predict_spectra",
    "query_results",
    "run",
]
