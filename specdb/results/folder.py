"""A search's output folder."""

import json
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

import pyarrow.parquet as pq

from specdb.errors import input_error
from specdb.formats.delimited import write_tsv
from specdb.results.result import SearchResult, spectra_in_pieces, spectra_of
from specdb.results.schemas import FEATURE_PREFIX
from specdb.system import atomic, resources

_TABLES = ("psms", "peptides", "proteins", "mass_shifts")
_ROW_GROUP = 1 << 17
_FEW_VALUES = ["run", "charge", "origin", "search", "rank", "isotope_error", "shift_site"]


def check_folder(folder: Path, force: bool) -> None:
    """Refuse before the search, not after it."""
    if folder.exists() and not folder.is_dir():
        raise input_error(folder, "it is a file", fix="Name a folder for the results.")
    for name in ("psms.tsv", "psms.parquet", "peptides.tsv", "proteins.tsv", "report.html"):
        atomic.refuse_overwrite(folder / name, force)


def write_folder(result: SearchResult, folder: Path) -> None:
    """No file takes its name until all are written, and psms.tsv is the last to."""
    from specdb.formats.results import RESULT_FORMATS, write_results
    from specdb.report.search import write_report

    formats = result.settings["formats"]
    with ExitStack() as stack:

        def staged(name: str) -> Path:
            return stack.enter_context(atomic.output(folder / name, force=True))

        tables = {name: table for name in _TABLES if (table := getattr(result, name)) is not None}
        paths = {name: (staged(f"{name}.tsv"), staged(f"{name}.parquet")) for name in tables}
        spectra, report = staged("spectra.parquet"), staged("report.html")

        def write_tables() -> None:
            for name, table in tables.items():
                write_tsv(
                    table.select([c for c in table.column_names if not c.startswith(FEATURE_PREFIX)]), paths[name][0]
                )
                pq.write_table(
                    table,
                    paths[name][1],
                    compression="zstd",
                    row_group_size=_ROW_GROUP,
                    use_dictionary=_FEW_VALUES,
                    write_page_checksum=True,
                )

        tasks = (
            write_tables,
            partial(_write_spectra, result, spectra),
            partial(write_report, result, spectra_of(result), report),
        )
        resources.side_by_side(*tasks)
        for name in ("settings", "summary"):
            staged(f"{name}.json").write_text(json.dumps(getattr(result, name), indent=2) + "\n", encoding="utf-8")
        for name in formats:
            write_results(name, staged(f"psms{RESULT_FORMATS[name]}"), result.psms, result.settings)
    # What an earlier search left here would pass for this one's.
    unwritten = [f"psms{suffix}" for name, suffix in RESULT_FORMATS.items() if name not in formats]
    for name in unwritten + (["mass_shifts.tsv", "mass_shifts.parquet"] if result.mass_shifts is None else []):
        (folder / name).unlink(missing_ok=True)


def _write_spectra(result: SearchResult, path: Path) -> None:
    pieces = spectra_in_pieces(result)
    first = next(pieces)
    with pq.ParquetWriter(
        path, first.schema, use_dictionary=["run"], compression="none", write_statistics=False, write_page_checksum=True
    ) as file:
        for piece in chain([first], pieces):
            file.write_table(piece)
