"""The peaks of a DIA-NN report's precursors, from the library that DIA-NN wrote with it."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pyarrow as pa

from specdb.consensus.workspace import Workspace
from specdb.errors import input_error
from specdb.formats import kinds
from specdb.formats.identifications import diann, format_of, is_library_table
from specdb.formats.libraries import registry
from specdb.formats.libraries.entries import Reading, Reject
from specdb.formats.libraries.reader import read_spectra
from specdb.formats.records import LIBRARY_SPECTRA
from specdb.formats.spellings import Spellings

WANTED = "the library that DIA-NN wrote with it (--out-lib, such as report-lib.parquet or report-lib.tsv)"

_TAKEN = (
    "{run}: it gives the peaks of {count} matches. Unless DIA-NN ran with smart or full profiling, their intensities "
    "are those of the library that it searched, which may be predicted."
)
_COLUMNS = ["peptide", "charge", "reported_mz", "origin", "is_decoy", "mz", "intensity", "annotations"]
_OF_REPORT = "list_contains($1, file)"
_TAKE = f"""
    UPDATE matches SET mz = l.mz, intensity = l.intensity, annotations = l.annotations, is_from_library = true,
        observed_mz = coalesce(l.reported_mz, observed_mz)
    FROM (
        FROM library WHERE origin IS DISTINCT FROM 'predicted' AND NOT is_decoy
        QUALIFY row_number() OVER (PARTITION BY peptide, charge ORDER BY len(mz) DESC, mz, intensity) = 1
    ) l
    WHERE {_OF_REPORT} AND matches.peptide = l.peptide AND matches.charge = l.charge AND len(matches.mz) = 0
"""
# The library has one spectrum of a precursor, however many runs it was seen in.
_FURTHER_RUNS = """id IN (
    SELECT id FROM accepted JOIN matches USING (id) WHERE is_from_library
    QUALIFY row_number() OVER (PARTITION BY peptide, charge ORDER BY accepted.q_value, matches.score DESC, id) > 1
)"""


def set_apart(ids: list[Path], spectra: list[Path]) -> tuple[list[Path], list[Path], list[Path]]:
    """The results, the runs and the libraries. Either flag may name a library, but only beside a report."""
    results = [path for path in ids if not is_library_table(path)]
    if not any(format_of(path) is diann for path in results):
        return ids, list(dict.fromkeys(spectra)), []
    libraries = [*(path for path in ids if path not in results), *filter(_is_library, spectra)]
    return results, [path for path in dict.fromkeys(spectra) if path not in libraries], list(dict.fromkeys(libraries))


def add_peaks(
    work: Workspace, libraries: list[Path], mods: Mapping[str, str] | None, on_invalid: Callable[[Reject], None] | None
) -> None:
    """Give the library's peaks to those matches of the reports that carry none."""
    reports = _reports(work)
    work.run("ALTER TABLE matches ADD COLUMN is_from_library BOOLEAN DEFAULT false")
    for path in libraries:
        schema = pa.schema(map(LIBRARY_SPECTRA.field, _COLUMNS))
        # Any class will do here: that of the build is told later, from the spectra that it keeps.
        batches = read_spectra(Reading(path, Spellings(mods), on_invalid), instrument_class="hcd")
        work.load("library", schema, (batch.select(_COLUMNS) for batch in batches))
        if not work.rows("SELECT 1 FROM library WHERE origin IS DISTINCT FROM 'predicted' LIMIT 1"):
            raise input_error(
                path, "its spectra are predicted, and a build stores measured ones", fix=f"Give {WANTED}."
            )
        [(count,)] = work.rows(_TAKE, reports)
        work.notes.add(_TAKEN, run=path.name, count=count)
    bare = f"SELECT file FROM matches WHERE {_OF_REPORT} GROUP BY file HAVING max(len(mz)) = 0 ORDER BY file LIMIT 1"
    for (file,) in work.rows(bare, reports) if reports else ():
        cause = "no library in --spectra holds its precursors" if libraries else "a DIA-NN report holds no spectra"
        raise input_error(work.files[file].path, cause, fix=f"With --spectra, give {WANTED}.")


def skip_unserved(work: Workspace) -> None:
    """Take out of `accepted` the reports' matches that have no spectrum of their own."""
    if reports := _reports(work):
        bare = f"id IN (SELECT id FROM matches WHERE {_OF_REPORT} AND len(mz) = 0)"
        work.skip("accepted", bare, "whose precursor has no measured spectrum in the library", reports, warn=True)
        work.skip("accepted", _FURTHER_RUNS, "whose one spectrum in the library goes to a surer run")


def _reports(work: Workspace) -> list[int]:
    return [number for number, file in enumerate(work.files) if file.format is diann]


def _is_library(path: Path) -> bool:
    """A file that is neither a run nor a library raises, with the way to convert it."""
    return path.is_file() and kinds.kind_of(path) not in kinds.RUN_FORMATS and bool(registry.format_of(path))
