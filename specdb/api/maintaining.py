"""Looking after a library: what it holds, whether it is sound, and going back."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from specdb.api.base import LibraryBase
from specdb.errors import input_error
from specdb.system.paths import StrPath


class Maintaining(LibraryBase):
    def info(self) -> dict[str, Any]:
        """The format version, the rows of each table, the sources, their alignments, the models, and what is stale."""
        from specdb.alignment.listing import described
        from specdb.store.summary import summarise

        return summarise(self._store) | {"alignments": described(self._store.snapshot)}

    def check(self, *, rescue: StrPath | None = None) -> dict[str, Any]:
        """Verify the library as it is on disk now. See `specdb.check`, which also takes one that no longer opens."""
        return check(self.path, rescue=rescue)

    def compact(self) -> dict[str, int]:
        """Merge the segments, and free what `undo` would need. Return the bytes on disk `before` and `after`."""
        container = self._store.container
        before = container.size() if container.exists() else 0
        with self._store.write("compact", {}) as tx:
            tx.undoable, tx.rewrites = False, True
            tx.compact()
        return {"before": before, "after": container.size()}

    def undo(self) -> str:
        """Take back the last write, and return its command. This is a write too, so a second `undo` redoes it."""
        from specdb.store.staleness import last_write, marks_of, unfinished_marks

        with self._store.write("undo", {}) as tx:
            before = self._store.container.before_last_write(tx.base)
            if before is None:
                fix = "No earlier state is kept after `compact`, `pack` or `unpack`, or from an earlier format version."
                raise input_error(self.path, "there is no write to undo", fix=fix)
            command = str(last_write(tx.base).get("command"))
            tx.staleness.stated = marks_of(before)
            tx.staleness.unfinished = unfinished_marks(before)
            for table in before.parts.keys() - {"history"}:
                tx.restore(table, before.parts[table])
            tx.restore_user_tables(before.user_tables)
        return command


def check(path: StrPath, *, rescue: StrPath | None = None) -> dict[str, Any]:
    """Verify checksums, sort order, masses, peaks, references and that the decoys can bear an FDR.

    Return `ok` and the `problems`. With `rescue`, a new path, all that is sound is saved there as a library, and
    `lost` gives the rows that each table lost. An unfinished prediction is a problem too: `unfinished` then lists the
    commands that resume.
    """
    from specdb.store import checking, rescuing
    from specdb.store.engine import DamageError
    from specdb.store.folder import Folder
    from specdb.store.store import Store
    from specdb.store.unfinished import UNFINISHED_CAUSE, resume_with
    from specdb.workflow.decoy_check import checked_decoys

    if rescue is not None and Path(rescue).exists():
        raise input_error(rescue, "it exists already", fix="Rescue into a new path.")
    unfinished: list[str] = []
    try:
        store = Store.open(Path(path))
        problems = checking.problems_of(store) or checked_decoys(store)
        with suppress(DamageError):  # which is among the problems
            unfinished = store.unfinished()
    except DamageError as error:
        problems = [error.finding]
        if rescue is None:
            return {"ok": False, "problems": problems}
        if not Path(path).is_dir():
            fix = "Restore it from a backup, or pack it again."
            raise input_error(path, "its list of tables is damaged, so nothing can be rescued", fix=fix) from error
        store = Store(folder := Folder(Path(path)))
        store.snapshot = folder.open_copy()
    problems += [f"{UNFINISHED_CAUSE}. {resume_with([command])}" for command in unfinished]
    report = {"ok": not problems, "problems": problems} | ({"unfinished": unfinished} if unfinished else {})
    with closing(store), store.protected():
        if rescue is not None:
            with Store.create(Path(rescue), "rescue", {"library": store.name}) as tx:
                report["lost"] = rescuing.rescue(tx, store.snapshot)
    return report
