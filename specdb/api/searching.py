"""Searching runs against a stored library."""

from pathlib import Path
from typing import Unpack

from specdb.api.base import LibraryBase
from specdb.api.options import SearchOptions, made_from, resolved
from specdb.errors import input_error
from specdb.results.result import SearchResult
from specdb.search.settings import SearchSettings
from specdb.system import cluster, progress
from specdb.system.paths import Paths, StrPath, path_list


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
        from specdb.results import folder
        from specdb.workflow.libraries import stored_library
        from specdb.workflow.request import Request
        from specdb.workflow.searching import search

        if scheduler is not None and self._store.is_file:
            raise input_error(self.path, "Dask workers read a library folder", fix="Make one with `specdb unpack`.")
        settings = made_from(SearchSettings, resolved(options, preset, SearchOptions))
        record = {"library": [str(self.path)], "fasta": []}
        request = Request(path_list(runs), settings, path_list(entrapment), path_list(standard), record)
        if out is not None:
            folder.check_folder(Path(out), force)
        with progress.collected_warnings() as warnings, cluster.working_on(scheduler):
            result = search(request, stored_library(self._store, settings), warnings)
        if out is not None:
            folder.write_folder(result, Path(out))
        return result
