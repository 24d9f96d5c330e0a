"""report.html: a search's result as one page."""

from pathlib import Path

import pyarrow.compute as pc

from specdb.report import pages, payload
from specdb.report.search_figures import SearchFigures
from specdb.report.searched import Rows, Searched

_MOST_GROUPS = 200
_MOST_UNACCEPTED = 20
_MOST_SHIFTS = 30


def write_report(result: Searched, spectra: Rows, path: Path) -> None:
    figures = SearchFigures(result)
    runs = [run for group in result.settings["groups"] for run in group["runs"]]
    unaccepted = result.proteins.filter(~pc.field("is_decoy"))
    pages.write_page(
        path,
        "search.html",
        ("mirror.js", "tables.js", "psms.js"),
        runs=sorted(set(runs)),
        summary=result.summary,
        settings=result.settings,
        figures=figures,
        prediction=figures.prediction(),
        groups=figures.groups[:_MOST_GROUPS] or unaccepted.slice(0, _MOST_UNACCEPTED).to_pylist(),
        shifts=None if result.mass_shifts is None else result.mass_shifts.slice(0, _MOST_SHIFTS).to_pylist(),
        all_shifts=len(result.mass_shifts or ()),
        all_psms=len(result.psms),
        payload=payload.pack(result, spectra),
    )
