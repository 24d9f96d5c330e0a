"""Bringing library files in."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from specdb.api.base import LibraryBase
from specdb.chem.instruments import CLASSES
from specdb.errors import SpecdbError, check_choice
from specdb.system import atomic
from specdb.system.paths import Paths, StrPath, path_list
from specdb.system.progress import log, task

if TYPE_CHECKING:
    import pyarrow as pa

    from specdb.formats.libraries.entries import Reading
    from specdb.store.transaction import Transaction

_DECOYS = "marked as decoys, which specdb makes for itself"


class Frame(Protocol):
    """An Arrow, pandas or Polars table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class _Input(NamedTuple):
    path: Path  # of a table, only the name that it goes by
    format: str
    table: "pa.Table | None" = None
    sha256: str | None = None


class Importing(LibraryBase):
    def import_(
        self,
        paths: "Paths | Frame | Iterable[StrPath | Frame]",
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
        replicates, and of predicted ones only one is kept. `skipped` are decoys, spectra with no peptide or with masses
        that contradict it, those that were imported before, and invalid ones if `skip_invalid`, which lists them in
        `rejects` or beside the library.

        `origin` ("measured" or "predicted") and `instrument_class` override what a file says or suggests.
        `mods` gives meaning to a file's own modification names, as `{"Cam": "Carbamidomethyl"}`.

        An Arrow, pandas or Polars table may stand in for a file: a transition list, or a row a spectrum with at least
        `peptide`, `charge`, `mz` and `intensity`. Its source is named `table-` and the start of its id.
        """
        from specdb.formats.libraries.entries import Reading
        from specdb.formats.libraries.frames import is_frame
        from specdb.formats.libraries.rejects import listing
        from specdb.formats.spellings import Spellings
        from specdb.workflow.deriving import derive

        given: list[Any] = [paths] if is_frame(paths) or isinstance(paths, str | PathLike) else list(paths)  # type: ignore[arg-type]
        files, spellings = path_list(each for each in given if not is_frame(each)), Spellings(mods)
        if not given:
            raise SpecdbError("Name at least one file to import.")
        check_choice("origin", origin, ("measured", "predicted"))
        check_choice("instrument class", instrument_class, CLASSES)
        rejected = listing(self.path, skip_invalid, rejects, force)
        inputs = list(map(_input, given))
        counts = Counter(read=0, stored=0, merged=0, skipped=0)
        parameters = {"files": [i.path.name for i in inputs], "origin": origin, "instrument_class": instrument_class}
        with (
            atomic.protecting(files),
            self._store.protected(),
            rejected as note,
            self._store.write("import", {**parameters, "mods": dict(mods or {}), "skip_invalid": skip_invalid}) as tx,
        ):
            for each in inputs:
                counts.update(_import_file(tx, Reading(each.path, spellings, note), each, origin, instrument_class))
            derive(tx)
        return dict(counts)


def _input(given: "StrPath | Frame") -> _Input:
    from specdb.formats.libraries import frames
    from specdb.formats.libraries.registry import format_of

    if isinstance(given, str | PathLike):
        return _Input(Path(given), format_of(Path(given)).name)
    sha256 = frames.sha256(table := frames.table_of(given))
    return _Input(Path(f"table-{sha256[:8]}"), "table", table, sha256)


def _import_file(
    tx: "Transaction", reading: "Reading", given: _Input, origin: str | None, instrument_class: str | None
) -> dict[str, int]:
    import pyarrow as pa
    import pyarrow.compute as pc

    from specdb.formats import source
    from specdb.formats.libraries.reader import read_spectra
    from specdb.formats.safe_text import printable
    from specdb.store.imported import COMPARED, IMPORTED, known_records, settle_predictions
    from specdb.store.measured import add_measured

    path, sha256 = reading.path, given.sha256 or source.sha256(reading.path)
    source_id, known = sha256[:16], known_records(tx, sha256)
    skipped: Counter[str] = Counter()
    predicted, again, first_decoy = 0, [], ""

    def measured() -> Iterator["pa.RecordBatch"]:
        nonlocal predicted, first_decoy
        with task(f"Importing {path.name}") as advance:
            for batch in read_spectra(reading, instrument_class, given.table):
                advance(len(batch))
                if origin:
                    batch = batch.set_column(
                        batch.schema.names.index("origin"), "origin", pa.repeat(origin, len(batch))
                    )
                unwanted = {_DECOYS: batch["is_decoy"]}
                if not first_decoy and batch["is_decoy"].true_count:
                    row = batch.slice(batch["is_decoy"].index(True).as_py(), 1).to_pylist()[0]
                    first_decoy = (
                        f"{row['source_record']} ({', '.join([row['peptide'], *(row['proteins'] or ())[:1]])})"
                    )
                if known is None or len(known):
                    seen = pa.repeat(True, len(batch)) if known is None else pc.is_in(batch["source_record"], known)
                    unwanted["imported before"] = pc.and_not(seen, batch["is_decoy"])
                    again.append(batch.select(["source_record", *COMPARED]).filter(seen))
                skipped.update({reason: mask.true_count for reason, mask in unwanted.items()})
                batch = _where(batch, pc.invert(reduce(pc.or_, unwanted.values())))
                batch = batch.append_column("source_id", pa.repeat(source_id, len(batch)))
                for name in ("proteins", "genes"):
                    batch = batch.append_column(f"reported_{name}", batch[name])
                is_predicted = pc.equal(batch["origin"], "predicted")
                guesses = _where(batch, is_predicted)
                guesses = guesses.append_column("model", pa.repeat(IMPORTED, len(guesses)))
                predicted += tx.append("stored_predictions", guesses)
                yield _where(batch, pc.invert(is_predicted))

    stored, merged = add_measured(tx, measured())
    if predicted:
        if repeated := settle_predictions(tx, source_id):
            log.info(f"{path.name}: {repeated:,} predictions repeat an ion. A library keeps one prediction of each.")
        stored, merged = stored + predicted - repeated, merged + repeated
        if not origin:
            why = f", as {reading.predicted_as}" if reading.predicted_as else ""
            log.info(f"{path.name}: {predicted:,} spectra are taken as predicted{why}. If not, give --origin measured.")
    if again:
        _warn_of_differences(tx, path.name, sha256, pa.Table.from_batches(again))
    skipped.update({"without a peptide": reading.unidentified, "invalid": reading.invalid})
    skipped["whose masses contradict their peptide"] = reading.contradicted
    if reading.invalid and reading.invalid + reading.unidentified == reading.read:
        log.warning(f"{path.name}: none of its spectra could be read.")
    for reason, count in (+skipped).items():
        first = f" The first is at {printable(first_decoy[:200])}." if reason == _DECOYS else ""
        log.info(f"{path.name}: skipped {count:,} of {reading.read:,} spectra ({reason}).{first}")
    invalid = {"invalid": str(left_out)} if (left_out := reading.invalid + reading.contradicted) else {}
    tx.add_source(path, "library", given.format, sha256, reading.attributes | invalid)
    return {"read": reading.read, "stored": stored, "merged": merged, "skipped": skipped.total()}


def _warn_of_differences(tx: "Transaction", name: str, sha256: str, now: "pa.Table") -> None:
    """An import only adds, so what an earlier one made of the same records stays."""
    from specdb.store.imported import differences, how_to_replace

    words = "{count:,} have the {column} {held}, not {now}"
    if found := [
        words.format(**row | {"column": row["column"].replace("_", " ")}) for row in differences(tx, sha256, now)
    ]:
        log.warning(
            f"{name} was imported before, and its spectra stay as they are: {'; '.join(found)}. "
            + how_to_replace(tx, sha256, "import")
        )


def _where(batch: "pa.RecordBatch", mask: "pa.BooleanArray") -> "pa.RecordBatch":
    """A filter that makes no copy when all rows pass, as they mostly do."""
    return batch if mask.true_count == len(batch) else batch.filter(mask)
