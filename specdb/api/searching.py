"""Searching runs against a stored library."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from specdb.api.base import LibraryBase
from specdb.api.options import SearchOptions, made_from, resolved
from specdb.errors import input_error
from specdb.results import settings_file
from specdb.results.result import SearchResult
from specdb.search.settings import SearchSettings
from specdb.system import atomic, cluster, progress
from specdb.system.paths import Paths, StrPath, path_list

if TYPE_CHECKING:
    from specdb.workflow.request import Request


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
        append: bool = False,
        **options: Unpack[SearchOptions],
    ) -> SearchResult:
        """Search runs against `hybrid_library` with one FDR for them all, and write the result to the folder `out`.

        Each run's work is saved in `out`, so the same call resumes an interrupted search. `append` adds the runs to the
        finished search there, whose settings need not be given again.
        `entrapment` names FASTA files that the library was predicted from and whose proteins cannot be in the sample.
        `standard` names those that hold all of the sample's proteins, for `fdr_method="standard"`.
        `scheduler` is the address of a Dask scheduler whose workers see the library's folder, or "local".
        """
        from specdb.workflow.libraries import stored_library
        from specdb.workflow.searching import search

        if scheduler is not None and self._store.is_file:
            raise input_error(self.path, "Dask workers read a library folder", fix="Make one with `specdb unpack`.")
        files = {"library": self.path, "fasta": None, "entrapment": entrapment, "standard": standard}
        with progress.collected_warnings() as warnings:
            given = resolved(options, preset, SearchOptions)
            with requested(runs, files, given, out, force, append) as (request, _), cluster.working_on(scheduler):
                return search(request, stored_library(self._store, request.settings), warnings)


@contextmanager
def requested(
    runs: Paths,
    files: Mapping[str, Paths | None],
    options: Mapping[str, Any],
    out: StrPath | None,
    force: bool,
    append: bool,
) -> Iterator[tuple["Request", dict[str, Any]]]:
    """The request, with its folder held for it, and the options in force. To `append`, `out` supplies the rest."""
    from specdb.formats.source import files_of
    from specdb.store.folder import Folder
    from specdb.workflow.request import Request, distinct_runs
    from specdb.workflow.saving import working_folder

    out = None if out is None else Path(out)
    runs, named = path_list(runs), {name: path_list(given) for name, given in files.items()}
    inputs = [path for paths in (*map(files_of, runs), *named.values()) for path in paths]
    protected = (own for path in inputs for own in (Folder(path).own_paths() if path.is_dir() else [path]))
    with atomic.protecting(protected), working_folder(out, replace=force or append) as folder:
        earlier = settings_file.earlier_search(out) if append else {"automatic": []}
        in_force = settings_file.as_arguments(earlier) | dict(options)
        settings = made_from(SearchSettings, in_force)
        paths = {name: given or earlier.get(name, []) for name, given in named.items()}
        every_run = distinct_runs(runs, earlier, replace=force)
        yield Request(every_run, settings, paths, folder, out, None if force or not append else earlier), in_force
