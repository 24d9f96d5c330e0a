"""Searching runs against a stored library."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from specdb.api.base import LibraryBase
from specdb.api.options import SearchOptions, made_from, resolved
from specdb.errors import input_error
from specdb.results.result import SearchResult
from specdb.search.settings import SearchSettings
from specdb.system import cluster
from specdb.system.paths import Paths, StrPath, path_list

if TYPE_CHECKING:
    from specdb.workflow.searching import Job


class Searching(LibraryBase):
    def search(
        self,
        runs: Paths,
        *,
        out: StrPath | None = None,
        preset: str | None = None,
        entrapment: Paths | None = None,
        standard: Paths | None = None,
        scheduler: str | None = None,
        force: bool = False,
        **options: Unpack[SearchOptions],
    ) -> SearchResult:
        """Search runs against `hybrid_library` with one FDR for them all, and write the result to the folder `out`.

        `entrapment` names FASTA files that the library was predicted from and whose proteins cannot be in the sample.
        `standard` names those that hold all of the sample's proteins, for `fdr_method="standard"`.
        `scheduler` is the address of a Dask scheduler whose workers see the library's folder, or "local".
        """
        from specdb.workflow.searching import Job, search_library

        if scheduler is not None and self._store.is_file:
            raise input_error(self.path, "Dask workers read a library folder", fix="Make one with `specdb unpack`.")
        settings = made_from(SearchSettings, resolved(options, preset, SearchOptions))
        record = {"library": [str(self.path)], "fasta": []}
        job = Job(path_list(runs), settings, path_list(entrapment), path_list(standard), record)
        return carry_out(job, lambda: search_library(self._store, job), out, force, scheduler)


def carry_out(
    job: "Job", find: Callable[[], SearchResult], out: StrPath | None, force: bool, scheduler: str | None
) -> SearchResult:
    """What `search` and `run` do around their search."""
    from specdb.workflow import output

    if out is not None:
        output.check_folder(Path(out), force)
    with job.noting_warnings(), cluster.working_on(scheduler):
        result = find()
    if out is not None:
        output.write_folder(result, Path(out))
    return result
