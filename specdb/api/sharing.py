"""Libraries between labs: one file and back, merges, subsets, differences and credit."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from specdb.api.base import LibraryBase
from specdb.api.querying import Attach, by_path
from specdb.errors import SpecdbError, input_error
from specdb.system import atomic
from specdb.system.paths import Paths, StrPath, path_list

if TYPE_CHECKING:
    import pyarrow as pa


class Sharing(LibraryBase):
    def pack(self, out: StrPath, *, force: bool = False) -> None:
        """Write the whole library as one `.specdb` file, which stock DuckDB 1.2 or later opens."""
        from specdb.query.neighbors import weights_to_pack
        from specdb.store.packed import PackedFile
        from specdb.store.store import SUFFIX

        if Path(out).suffix.lower() != SUFFIX or Path(out).is_dir():
            raise input_error(out, f"a packed library is a file whose name ends in {SUFFIX}", fix="Name one.")
        atomic.refuse_overwrite(Path(out), force)  # before any training
        self._store.copy_to(PackedFile(Path(out), weights_to_pack(self._store.snapshot)), "pack", force=force)
        self._store.warn_if_unfinished()

    def unpack(self, out: StrPath, *, force: bool = False) -> None:
        """Write the whole library as a folder of Parquet files."""
        from specdb.store.folder import Folder

        if Path(out).is_file():
            raise input_error(out, "it is a file", fix="Name a folder to unpack into.")
        self._store.copy_to(Folder(Path(out)), "unpack", force=force)

    def merge(self, libraries: Paths) -> dict[str, int]:
        """Add other libraries to this one. Return the new `measured` and `predicted` ions, and the `conflicts`.

        Of two measured spectra of an ion and instrument class, the one with more replicates wins, then the one with
        more peaks, then the earlier; the other is kept in replicate_spectra. Of two predictions, an imported one wins,
        then the more confident.
        """
        from specdb.alignment.aligning import reconcile
        from specdb.store import merging
        from specdb.store.store import Store
        from specdb.workflow.deriving import derive

        with ExitStack() as stack:
            others = [stack.enter_context(closing(Store.open(path))) for path in path_list(libraries)]
            if not others:
                raise SpecdbError("merge needs at least one library to add.")
            for other in (other for other in others if not atomic.is_same(other.path, self.path)):
                with other.protected():
                    atomic.refuse_input(self.path)
            with self._store.write("merge", {"libraries": [other.name for other in others]}) as tx:
                counts = merging.merge(tx, snapshots := [other.snapshot for other in others])
                reconcile(tx, snapshots)
                derive(tx)
        return counts

    def subset(self, out: StrPath, *, where: str, attach: Attach = None, force: bool = False) -> int:
        """Write the targets that meet a condition on hybrid_library as a new library, and return how many.

        Their replicates, decoys and proteins go with them. The condition reads no file but those that `attach` names,
        as in `sql`. If `out` is this library, `undo` brings the rest back.
        """
        from specdb.query import attaching, conditions
        from specdb.store import selecting
        from specdb.store.store import Store
        from specdb.store.targets import TARGETS_AND_IMPORTED_DECOYS
        from specdb.workflow.deriving import derive

        store, named = self._store, by_path(attach)
        parameters = {"library": store.name, "where": where}
        with ExitStack() as stack:
            if in_place := atomic.is_same(Path(out), self.path):
                atomic.refuse_overwrite(Path(out), force)
                if atomic.real(Path(out)) != store.container.place:  # another name, which may be a hard link
                    store = stack.enter_context(closing(Store.open(Path(out))))
                tx = stack.enter_context(store.write("subset", parameters))
            else:
                stack.enter_context(store.protected())
                stack.enter_context(atomic.protecting(attaching.files_of(named.values())))
                tx = stack.enter_context(Store.create(Path(out), "subset", parameters, force=force))
            chosen = conditions.meeting(store, TARGETS_AND_IMPORTED_DECOYS, selecting.CHOSEN, where, named)
            targets = selecting.subset(tx, store.snapshot, chosen, where, in_place=in_place)
            derive(tx)
            selecting.drop_unused_proteins(tx)
        return targets

    def remove(self, source: str) -> dict[str, int]:
        """Remove all that came from one source, given its id or file name. Return the rows that each table lost."""
        from specdb.store import selecting
        from specdb.workflow.deriving import derive

        with self._store.write("remove", {"source": source}) as tx:
            removed = selecting.remove_source(tx, source)
            derive(tx)
        return removed

    def diff(self, other: StrPath) -> "pa.Table":
        """A row for each spectrum that differs: `only_first` (this library), `only_second`, `peaks` or `details`."""
        from specdb.store.comparing import differences
        from specdb.store.store import Store

        with closing(Store.open(Path(other))) as second:
            return differences(self._store.snapshot, second.snapshot)

    def describe(
        self,
        *,
        title: str | None = None,
        authors: str | None = None,
        license: str | None = None,
        description: str | None = None,
    ) -> dict[str, str]:
        """Set what the library says of itself, and return all of it. Empty text clears an entry."""
        import pyarrow as pa

        entries = {"title": title, "authors": authors, "license": license, "description": description}
        if given := {key: text for key, text in entries.items() if text is not None}:
            with self._store.write("describe", given) as tx:
                tx.delete("metadata", "list_contains(?, key)", [list(given)])
                tx.append("metadata", pa.Table.from_pylist([{"key": k, "value": v} for k, v in given.items() if v]))
        return {row["key"]: row["value"] for row in self._store.query("FROM metadata ORDER BY key").to_pylist()}
