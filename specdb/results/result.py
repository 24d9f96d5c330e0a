"""`SearchResult`: what a search found."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from specdb.errors import input_error
from specdb.report.searched import Rows
from specdb.system.paths import StrPath

if TYPE_CHECKING:
    import pyarrow as pa

    from specdb.report.plot import Plot

PIECE = 8192  # rows of `spectra` that are held at once


@dataclass(frozen=True, eq=False)
class SearchResult:
    """Each table is Arrow, and is the file of the same name in the output folder."""

    psms: "pa.Table" = field(repr=False)  # the best match of each spectrum, decoys too
    peptides: "pa.Table" = field(repr=False)
    proteins: "pa.Table" = field(repr=False)
    _spectra: Rows = field(repr=False)
    mass_shifts: "pa.Table | None" = field(repr=False)  # after an open search
    settings: dict[str, Any] = field(repr=False)
    summary: dict[str, Any]

    @cached_property
    def spectra(self) -> "pa.Table":
        """The peaks on both sides of each row of `psms`."""
        import pyarrow as pa

        return self._spectra if isinstance(self._spectra, pa.Table) else pa.concat_tables(spectra_in_pieces(self))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_spectra": self.spectra}

    @classmethod
    def load(cls, folder: StrPath) -> "SearchResult":
        """Read the output folder of an earlier search."""
        import pyarrow as pa

        folder = Path(folder)
        if not (folder / "psms.parquet").is_file():
            raise input_error(folder, "it holds no search result", fix="Name the --out folder of `run` or `search`.")
        try:
            tables = [_read(folder / f"{name}.parquet") for name in ("psms", "peptides", "proteins", "spectra")]
            shifts = _read(path) if (path := folder / "mass_shifts.parquet").exists() else None
            settings, summary = (json.loads((folder / f"{name}.json").read_bytes()) for name in ("settings", "summary"))
        except (OSError, ValueError, pa.ArrowException) as error:
            raise input_error(folder, "the search result is incomplete or damaged", fix="Search again.") from error
        return cls(tables[0], tables[1], tables[2], tables[3], shifts, settings, summary)

    def plot(
        self,
        peptide: str | None = None,
        *,
        scan: int | None = None,
        run: str | None = None,
        out: StrPath | None = None,
        force: bool = False,
    ) -> "Plot":
        """Draw a match against its library spectrum: that of a `scan`, or the best one of a `peptide`.

        `run` says whose scan it is. `out` gets the plot as SVG, PNG or PDF.
        """
        from specdb.report.matches import plot_match

        plot = plot_match(self, self._spectra, peptide, scan, run)
        if out is not None:
            plot.save(out, force=force)
        return plot

    def _repr_html_(self) -> str:
        from specdb.report.pages import render

        return render("notebook_result.html", summary=self.summary)


def _read(path: Path) -> "pa.Table":
    import pyarrow.parquet as pq

    # Absolute, since Arrow takes "run:1/" for a URL and "~/" for the home folder.
    with pq.ParquetFile(path.absolute(), page_checksum_verification=True) as file:
        return file.read()


def spectra_of(result: SearchResult) -> Rows:
    """`result.spectra`, without bringing all of it into memory."""
    return result._spectra


def spectra_in_pieces(result: SearchResult) -> Iterator["pa.Table"]:
    import numpy as np

    for start in range(0, max(count := len(result.psms), 1), PIECE):
        yield result._spectra.take(np.arange(start, min(start + PIECE, count)))
