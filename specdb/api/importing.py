"""Bringing library files in."""

import gc
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING

from specdb.api.base import LibraryBase
from specdb.chem.instruments import CLASSES
from specdb.errors import SpecdbError, check_choice
from specdb.system.paths import Paths, StrPath, path_list
from specdb.system.progress import log, task

if TYPE_CHECKING:
    import pyarrow as pa

    from specdb.formats.libraries.entries import Reading
    from specdb.store.transaction import Transaction


class Importing(LibraryBase):
    def import_(
        self,
        paths: Paths,
        *,
        origin: str | None = None,
        instrument_class: str | None = None,
        mods: Mapping[str, str] | None = None,
        skip_invalid: bool = False,
        rejects: StrPath | None = None,
        force: bool = False,
    ) -> dict[str, int]:
        """Add spectral library files, all of them or none, and count their spectra: read = stored + merged + skipped.

        `stored` are of ions new to the library. `merged` are further spectra of an ion: measured ones are kept as
        replicates, and of predicted ones only one is kept. `skipped` are decoys, spectra with no peptide, those that
        were imported before, and invalid ones if `skip_invalid`, which lists them in `rejects` or beside the library.

        `origin` ("measured" or "predicted") and `instrument_class` override what a file says or suggests.
        `mods` gives meaning to a file's own modification names, as `{"Cam": "Carbamidomethyl"}`.
        """
        from specdb.formats.libraries.entries import Reading
        from specdb.formats.libraries.registry import format_of
        from specdb.formats.libraries.rejects import listing
        from specdb.formats.spellings import Spellings

        files, spellings = path_list(paths), Spellings(mods)
        if not files:
            raise SpecdbError("Name at least one file to import.")
        check_choice("origin", origin, ("measured", "predicted"))
        check_choice("instrument class", instrument_class, CLASSES)
        rejected = listing(self.path, skip_invalid, rejects, force)
        formats = [format_of(path).name for path in files]
        counts = Counter(read=0, stored=0, merged=0, skipped=0)
        parameters = {"files": [path.name for path in files], "origin": origin, "instrument_class": instrument_class}
        with (
            rejected as note,
            self._store.write("import", {**parameters, "mods": dict(mods or {}), "skip_invalid": skip_invalid}) as tx,
            _rare_collections(),
        ):
            for path, format in zip(files, formats, strict=True):
                counts.update(_import_file(tx, Reading(path, spellings, note), format, origin, instrument_class))
        return dict(counts)


def _import_file(
    tx: "Transaction", reading: "Reading", format: str, origin: str | None, instrument_class: str | None
) -> dict[str, int]:
    import pyarrow as pa
    import pyarrow.compute as pc

    from specdb.formats import source
    from specdb.formats.libraries.reader import read_spectra
    from specdb.store.imported import known_records, settle_predictions
    from specdb.store.measured import add_measured

    path, sha256 = reading.path, source.sha256(reading.path)
    source_id, known = sha256[:16], known_records(tx, sha256)
    skipped: Counter[str] = Counter()
    predicted = 0

    def measured() -> Iterator["pa.RecordBatch"]:
        nonlocal predicted
        with task(f"Importing {path.name}") as advance:
            for batch in read_spectra(reading, instrument_class):
                advance(len(batch))
                unwanted = {"marked as decoys, which specdb makes for itself": batch["is_decoy"]}
                if known is None or len(known):
                    seen = pa.repeat(True, len(batch)) if known is None else pc.is_in(batch["source_record"], known)
                    unwanted["imported before"] = pc.and_not(seen, batch["is_decoy"])
                skipped.update({reason: mask.true_count for reason, mask in unwanted.items()})
                batch = _where(batch, pc.invert(reduce(pc.or_, unwanted.values())))
                batch = batch.append_column("source_id", pa.repeat(source_id, len(batch)))
                is_predicted = pc.equal(pa.repeat(origin, len(batch)) if origin else batch["origin"], "predicted")
                guesses = _where(batch, is_predicted)
                guesses = guesses.append_column("model", pa.repeat("imported", len(guesses)))
                predicted += tx.append("stored_predictions", guesses)
                yield _where(batch, pc.invert(is_predicted))

    stored, merged = add_measured(tx, measured())
    if predicted:
        if repeated := settle_predictions(tx, source_id):
            log.info(f"{path.name}: {repeated:,} predictions repeat an ion. A library keeps one prediction of each.")
        stored, merged = stored + predicted - repeated, merged + repeated
        if not origin:
            log.info(f"{path.name}: {predicted:,} spectra are taken as predicted. If not, give --origin measured.")
    skipped.update({"without a peptide": reading.unidentified, "invalid": reading.invalid})
    if reading.invalid and reading.invalid + reading.unidentified == reading.read:
        log.warning(f"{path.name}: none of its spectra could be read.")
    for reason, count in (+skipped).items():
        log.info(f"{path.name}: skipped {count:,} of {reading.read:,} spectra ({reason}).")
    invalid = {"invalid": str(reading.invalid)} if reading.invalid else {}
    tx.add_source(path, "library", format, sha256, reading.attributes | invalid)
    return {"read": reading.read, "stored": stored, "merged": merged, "skipped": skipped.total()}


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Readers make many short-lived objects and no cycles, and looking for cycles took a tenth of an import's time."""
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _where(batch: "pa.RecordBatch", mask: "pa.BooleanArray") -> "pa.RecordBatch":
    """A filter that makes no copy when all rows pass, as they mostly do."""
    return batch if mask.true_count == len(batch) else batch.filter(mask)
