"""Writing spectra out in other tools' formats."""

from pathlib import Path

from specdb.api.base import LibraryBase
from specdb.errors import input_error
from specdb.system.atomic import refuse_overwrite
from specdb.system.paths import StrPath
from specdb.system.progress import log


class Exporting(LibraryBase):
    def export(
        self,
        out: StrPath,
        *,
        format: str | None = None,
        where: str | None = None,
        predictions: bool = False,
        decoys: bool = False,
        force: bool = False,
    ) -> int:
        """Write the measured spectra to a library file, in order of precursor m/z, and return how many.

        The format follows the suffix of `out`, unless `format` names it. `where` is an SQL condition on the targets.
        `predictions` adds the predicted spectra of ions with no measured one; they are also written if no measured
        spectrum is chosen. `decoys` adds the decoy of each chosen target. What the format cannot hold is logged.
        """
        from specdb.formats.libraries.registry import format_for
        from specdb.formats.libraries.writer import write_library
        from specdb.store.exporting import Selection

        path = Path(out)
        target = format_for(path, format)
        refuse_overwrite(path, force)
        if path.resolve().is_relative_to(self.path.resolve()):
            raise input_error(path, "it is the library itself, or lies within it", fix="Choose another place.")
        selection = Selection(self._store, where)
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
        return write_library(selection.batches(predictions=predictions, decoys=decoys), path, target, force=force)
