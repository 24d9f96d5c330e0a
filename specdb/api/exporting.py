"""Writing spectra out in other tools' formats."""

from pathlib import Path

from specdb.api.base import LibraryBase
from specdb.api.querying import Attach, by_path
from specdb.errors import input_error
from specdb.system import atomic
from specdb.system.paths import StrPath
from specdb.system.progress import log


class Exporting(LibraryBase):
    def export(
        self,
        out: StrPath,
        *,
        format: str | None = None,
        where: str | None = None,
        attach: Attach = None,
        predictions: bool = False,
        decoys: bool = False,
        force: bool = False,
    ) -> int:
        """Write the measured spectra to a library file, in order of precursor m/z, and return how many.

        The format follows the suffix of `out`, unless `format` names it. `where` is an SQL condition on the targets,
        which reads no file but those that `attach` names, as in `sql`.
        `predictions` adds the predicted spectra of ions with no measured one; they are also written if no measured
        spectrum is chosen. `decoys` adds the decoy of each chosen target. What the format cannot hold is logged.
        """
        from specdb.formats.libraries.registry import format_for
        from specdb.formats.libraries.writer import write_library
        from specdb.query import attaching, conditions
        from specdb.store.exporting import CHOSEN, Selection
        from specdb.store.targets import TARGETS

        path = Path(out)
        target = format_for(path, format)
        atomic.refuse_overwrite(path, force)
        if atomic.real(path).is_relative_to(self.path.resolve()):
            raise input_error(path, "it is the library itself, or lies within it", fix="Choose another place.")
        named = by_path(attach)
        chosen = conditions.meeting(self._store, TARGETS, CHOSEN, where, named) if where else None
        selection = Selection(self._store, chosen)
        counts = selection.counts()
        if not counts:
            raise input_error(self.path, "no spectrum meets the condition" if where else "it holds no spectra")
        if "predicted" in counts and not predictions:
            predictions = "measured" not in counts
            left_out = f"{counts['predicted']:,} predicted spectra are left out: add them with --predictions."
            log.info("No measured spectrum is chosen, so the predicted ones are written." if predictions else left_out)
        if decoys and (not self._store.count("stored_decoys") or "decoys" in self._store.stale()):
            raise input_error(self.path, "its decoys are missing or out of date", fix="Make them with `specdb decoys`.")
        self._store.warn_if_unfinished()
        if self._store.count("replicate_spectra"):
            log.info("Each ion's consensus spectrum is written, and not its replicates.")
        with self._store.protected(), atomic.protecting(attaching.files_of(named.values())):
            return write_library(selection.batches(predictions=predictions, decoys=decoys), path, target, force=force)
