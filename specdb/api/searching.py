"""Searching runs against a stored library."""

from pathlib import Path
from typing import Unpack

from specdb import cluster
from specdb.api.base import LibraryBase
from specdb.api.options import SearchOptions, made_from, resolved
from specdb.errors import input_error
from specdb.paths import Paths, StrPath, path_list
from specdb.result import SearchResult
from specdb.search.settings import SearchSettings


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
        from specdb.workflow import output
        from specdb.workflow.searching import Job, search_library

        if scheduler is not None and self._store.is_file:
            raise input_error(self.path, "Dask workers read a library folder", fix="Make one with `specdb unpack`.")
        settings = made_from(SearchSettings, resolved(options, preset, SearchOptions))
        record = {"library": [str(self.path)], "fasta": []}
        job = Job(path_list(runs), settings, path_list(entrapment), path_list(standard), record)
        if out is not None:
            output.check_folder(Path(out), force)
        with job.noting_warnings(), cluster.working_on(scheduler):
            result = search_library(self._store, job)
        if out is not None:
            output.write_folder(result, Path(out))
        return result
