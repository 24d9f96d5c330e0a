"""Writing spectra out in other tools' formats."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from specdb.api.base import LibraryBase
from specdb.api.options import AssayOptions, resolved, warn_unused
from specdb.api.querying import Attach, by_path
from specdb.assays.rules import AssayRules
from specdb.chem.instruments import CLASSES
from specdb.errors import check_choice, input_error
from specdb.system import atomic
from specdb.system.paths import StrPath
from specdb.system.progress import log

if TYPE_CHECKING:
    from specdb.store.exporting import Selection
    from specdb.store.store import Store
    from specdb.workflow.exporting import Export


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
        prefer_class: str | None = None,
        assay: bool = False,
        **options: Unpack[AssayOptions],
    ) -> int:
        """Write the measured spectra to a library file, in order of precursor m/z, and return how many.

        The format follows the suffix of `out`, unless `format` names it. `where` is an SQL condition on the targets,
        which reads no file but those that `attach` names, as in `sql`.
        `predictions` adds the predicted spectra of ions with no measured one; they are also written if no measured
        spectrum is chosen. `decoys` adds the decoy of each chosen target. What the format cannot hold is logged.

        `assay` writes each precursor once, with its best fragments, its iRT and its 1/K0. Any of the `options` implies
        it. `proteins` makes it a PRM list of the best peptides of these proteins or genes, predicted ones among them.
        A precursor that is written once is taken from `prefer_class`, or else from hcd, iontrap or etd, in that order.
        """
        from specdb.workflow.exporting import export
        from specdb.workflow.upgrading import derived

        store, request = self._store, requested(out, format, decoys, force, prefer_class, assay, options)
        if atomic.real(request.path).is_relative_to(self.path.resolve()):
            raise input_error(out, "it is the library itself, or lies within it", fix="Choose another place.")
        if decoys and (not store.count("stored_decoys") or "decoys" in store.stale()):
            raise input_error(self.path, "its decoys are missing or out of date", fix="Make them with `specdb decoys`.")
        store.warn_if_unfinished()
        if store.count("replicate_spectra"):
            log.info("Each ion's consensus spectrum is written, and not its replicates.")
        with store.protected(), atomic.protecting(inputs_of(request, attach)), derived(store) as complete:
            selection = selected(complete, where, attach, self.path)
            is_prm = request.rules and request.rules.proteins
            return export(selection if predictions or is_prm else _measured_if_any(selection), request)


def _measured_if_any(selection: "Selection") -> "Selection":
    if not selection.count("measured"):
        log.info("No measured spectrum is chosen, so the predicted ones are written.")
        return selection
    if predicted := selection.count("predicted"):
        log.info(f"{predicted:,} predicted spectra are left out: add them with --predictions.")
    return replace(selection, predictions=False)


def requested(
    out: StrPath,
    format: str | None,
    decoys: bool,
    force: bool,
    prefer_class: str | None,
    assay: bool,
    options: Mapping[str, Any],
) -> "Export":
    """The checked arguments of an export."""
    from specdb.formats.libraries.registry import format_for
    from specdb.workflow.exporting import Export

    path, given = Path(out), resolved(options, None, AssayOptions)
    target = format_for(path, format, assay=assay or bool(given))
    atomic.refuse_overwrite(path, force)
    check_choice("instrument class", prefer_class, CLASSES)
    if "proteins" not in given:
        warn_unused(given, ["peptides_per_protein"], "without --protein")
    rules = AssayRules(**given) if assay or given else None
    return Export(path=path, format=target, force=force, decoys=decoys, rules=rules, prefer_class=prefer_class)


def selected(store: "Store", where: str | None, attach: Attach, name: Path) -> "Selection":
    """The targets that meet a condition. There are some, or else the error is about the file of this `name`."""
    from specdb.query import conditions
    from specdb.store.exporting import CHOSEN, Selection
    from specdb.store.targets import TARGETS

    selection = Selection(store, conditions.meeting(store, TARGETS, CHOSEN, where, by_path(attach)) if where else None)
    if not selection.count():
        raise input_error(name, "no spectrum meets the condition" if where else "it holds no spectra")
    return selection


def inputs_of(request: "Export", attach: Attach) -> list[Path]:
    """The files that an export reads besides its spectra."""
    from specdb.query import attaching

    windows = [Path(request.rules.windows)] if request.rules and request.rules.windows else []
    return [*attaching.files_of(by_path(attach).values()), *windows]
