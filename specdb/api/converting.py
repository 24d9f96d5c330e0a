"""From one library file, or a FASTA, to another, through a temporary library."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from specdb.api.exporting import Exporting, inputs_of, requested, selected
from specdb.api.importing import Importing
from specdb.api.options import AssayOptions, ConvertOptions, DigestOptions, resolved, warn_unused
from specdb.api.predicting import Predicting
from specdb.api.querying import Attach, by_path
from specdb.errors import input_error
from specdb.system import atomic, resources
from specdb.system.paths import Paths, StrPath, path_list
from specdb.system.progress import log

if TYPE_CHECKING:
    import pyarrow as pa

    from specdb.store.store import Store
    from specdb.workflow.exporting import Export


def convert(
    source: StrPath,
    out: StrPath,
    *,
    format: str | None = None,
    where: str | None = None,
    attach: Attach = None,
    predictions: bool = True,
    decoys: bool = False,
    force: bool = False,
    prefer_class: str | None = None,
    assay: bool = False,
    origin: str | None = None,
    instrument_class: str | None = None,
    mods: Mapping[str, str] | None = None,
    skip_invalid: bool = False,
    rejects: StrPath | None = None,
    tune: Paths | None = None,
    model: str | None = None,
    decoy_tag: str | None = None,
    seed: int = 0,
    **options: Unpack[ConvertOptions],
) -> int:
    """Write a library file, a specdb library or the predicted digest of a FASTA in another format. Returns how many.

    The arguments are those of `import_`, `predict` and `export`, but `predictions` are written unless that is False,
    and `decoys` makes new decoys for a file. Without `assay`, times and intensities stay as they are; and without
    `where` and `decoys` too, so do a file's own decoys, and its repeated spectra if the format can hold those.
    `tune` names libraries whose measured spectra the models learn from before they predict the FASTA.
    """
    from specdb.formats import kinds
    from specdb.formats.libraries.entries import Reading
    from specdb.formats.spellings import Spellings
    from specdb.store.store import Store
    from specdb.workflow.converting import further_spectra
    from specdb.workflow.exporting import export
    from specdb.workflow.gathering import is_stored

    path, given = Path(source), resolved(options, None, ConvertOptions)
    of_assay = {name: value for name, value in given.items() if name in AssayOptions.__annotations__}
    of_digest = {name: value for name, value in given.items() if name in DigestOptions.__annotations__}
    reading: dict[str, Any] = {"origin": origin, "mods": mods or None, "skip_invalid": skip_invalid, "rejects": rejects}
    predicting: dict[str, Any] = {"model": model, "decoy_tag": decoy_tag, **of_digest}
    is_fasta = not is_stored(path) and kinds.kind_of(path) == kinds.FASTA
    if not is_fasta:
        warn_unused(predicting | {"tune": tune or None}, ["tune", *predicting], "unless a FASTA is converted")
    if is_stored(path):
        warn_unused(reading | {"instrument_class": instrument_class}, [*reading, "instrument_class"], "on a library")
        with closing(Store.open(path)) as store:
            choices: dict[str, Any] = {"where": where, "attach": attach, "predictions": predictions, "decoys": decoys}
            return Exporting(store).export(
                out, format=format, force=force, prefer_class=prefer_class, assay=assay, **choices, **of_assay
            )

    request = replace(requested(out, format, decoys, force, prefer_class, assay, of_assay), is_verbatim=not is_fasta)
    reading |= {"instrument_class": instrument_class, "force": force and bool(rejects or skip_invalid)}
    reading["rejects"] = rejects or (f"{out}.rejects.tsv" if skip_invalid else None)
    with atomic.protecting([path, *path_list(tune), *inputs_of(request, attach)]), _temporary(path.name) as store:
        _check_early(store, request, where, attach)
        counts = {}
        if is_fasta:
            _predict(store, path, path_list(tune), reading, predicting | {"seed": seed}, decoys)
        else:
            counts = Importing(store).import_(path, **reading)
            if decoys:
                Predicting(store).decoys(seed=seed)
        resources.release_memory()
        selection = selected(store, where, attach, path)
        if not predictions and selection.count("measured"):
            selection = replace(selection, predictions=False)
        further: Iterable[pa.Table] = ()
        if where or request.rules or decoys or not selection.predictions:
            if counts.get("merged"):
                log.info(f"Of an ion's spectra the best is written, and {counts['merged']:,} others are left out.")
        elif selection.count() < counts.get("read", 0):
            again = Reading(path, Spellings(mods), lambda reject: None)
            further = further_spectra(selection, again, origin, instrument_class, repeats=request.takes_repeats)
        return export(selection, request, further)


@contextmanager
def _temporary(name: str) -> Iterator["Store"]:
    """An empty library, named after its source for the sake of messages."""
    from specdb.store.store import Store

    with (
        tempfile.TemporaryDirectory(prefix="specdb-") as folder,
        closing(Store.open(Path(folder) / f"{name[:100]}.library", create=True)) as store,
    ):
        yield store


def _check_early(store: "Store", request: "Export", where: str | None, attach: Attach) -> None:
    """What would otherwise fail only once a proteome has been predicted."""
    from specdb.formats.isolation_windows import read_windows
    from specdb.query import conditions
    from specdb.store.exporting import CHOSEN
    from specdb.store.targets import TARGETS

    atomic.refuse_input(request.path)
    if request.rules and request.rules.windows:
        read_windows(Path(request.rules.windows))
    if where:
        conditions.meeting(store, TARGETS, CHOSEN, where, by_path(attach))


def _predict(
    store: "Store", fasta: Path, tune: list[Path], reading: dict[str, Any], predicting: dict[str, Any], decoys: bool
) -> None:
    """Leave in the store only the predictions of the FASTA, by models that have learned from the libraries."""
    from specdb.store.exporting import Selection
    from specdb.store.store import Store
    from specdb.workflow import converting
    from specdb.workflow.gathering import is_stored

    if not tune:
        warn_unused(reading, ["origin", "mods", "skip_invalid"], "on a FASTA without --tune")
    else:
        with _temporary(tune[0].name) as gathered:
            if files := [path for path in tune if not is_stored(path)]:
                Importing(gathered).import_(files, **reading)
                converting.add_training_spectra(store, gathered)
        for path in filter(is_stored, tune):
            with closing(Store.open(path)) as other:
                converting.add_training_spectra(store, other)
        if not store.count("consensus_spectra"):
            raise input_error(tune[0], "it has no measured spectra to learn from", fix="Leave out --tune.")
    instrument_class = reading["instrument_class"] or converting.commonest_class(Selection(store))
    Predicting(store).predict(fasta=fasta, instrument_class=instrument_class, **predicting)
    if decoys:
        Predicting(store).decoys(seed=predicting["seed"])
    if tune:
        converting.drop_training_spectra(store)
