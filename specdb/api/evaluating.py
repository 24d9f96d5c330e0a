"""Measuring the predictors on a library."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from specdb.api.base import LibraryBase
from specdb.api.options import checked_seed
from specdb.chem.instruments import CLASSES
from specdb.errors import SpecdbError, check_choice, input_error
from specdb.predict.registry import DEFAULT_MODEL, MODELS
from specdb.system import atomic
from specdb.system.paths import Paths, StrPath, path_list
from specdb.system.progress import log

if TYPE_CHECKING:
    import pyarrow as pa

    from specdb.predict.interface import Measured
    from specdb.store.store import Store

_SHIPPED = (
    f'"{DEFAULT_MODEL}" starts from shipped weights that have seen some public libraries. '
    "If the test spectra come from one of those, its figures are too high."
)
_IMPORT_FIRST = "That is an option of specdb import: import the file into a new library, and give that as --test."


class Evaluating(LibraryBase):
    def evaluate(
        self,
        *,
        model: str | Sequence[str] | None = None,
        test: StrPath | None = None,
        fasta: Paths | None = None,
        instrument_class: str | None = None,
        seed: int = 0,
        out: StrPath | None = None,
        force: bool = False,
    ) -> dict[str, Any]:
        """Measure how well one model, several or (by default) all predict spectra that they have not learned from.

        The measured spectra are cross-validated in ten folds of sequences. With `test`, a library file or another
        specdb library, its spectra are predicted instead, and its sequences are taken out of the training set.
        `fasta` is the proteome in which to count the coverage gained; by default, the peptides that the library holds.
        `instrument_class` keeps to that class, and is taken as a test file's. `out` gets an HTML report.

        The library is not changed. The result is plain JSON data, laid out as docs/prediction.md describes.
        """
        from specdb.predict.evaluation import evaluate_class
        from specdb.query.attaching import files_of

        names = [model] if isinstance(model, str) else list(model or ["all"])
        models = list(dict.fromkeys(each for name in names for each in (MODELS if name == "all" else [name])))
        for name in models:
            check_choice("model", name, MODELS)
        check_choice("instrument class", instrument_class, CLASSES)
        checked_seed(seed)
        proteomes = path_list(fasta)
        if out is not None:
            with self._store.protected(), atomic.protecting(files_of([test, *proteomes])):
                _check_report(Path(out), force)

        spectra = _stored_spectra(self._store)
        tests = spectra if test is None else _test_spectra(Path(test), instrument_class)
        classes = sorted(filter(None, tests["instrument_class"].unique().to_pylist()))
        classes = [name for name in classes if instrument_class in (None, name)]
        if not classes:
            cause = " ".join(filter(None, ["it holds no measured", instrument_class, "spectra to test on"]))
            raise input_error(test or self.path, cause, fix="Import some, or name other spectra with --test.")
        proteome = _proteome(self._store, proteomes)

        notes: list[str] = []

        def note(text: str) -> None:
            notes.append(text)
            log.warning(text)

        results = {}
        for name in classes:
            library = _of_class(spectra, name)
            if not len(library):
                note(f"The test spectra are {name}, and the library has none such to learn from.")
            results[name] = evaluate_class(
                library, None if test is None else _of_class(tests, name), proteome, models, seed, note
            )
            if left_out := results[name]["left_out"]:
                note(f"{left_out:,} {name} spectra have no peak at a backbone ion of their peptide, and are left out.")
        figures = [(name, each) for result in results.values() for name, each in result["models"].items()]
        if not figures:
            raise input_error(test or self.path, "no spectrum matches its peptide", fix="Check the modifications.")
        if any(name == DEFAULT_MODEL or each["fallback"] for name, each in figures):
            notes.append(_SHIPPED)
        if not len(proteome):
            notes.append("To count the coverage that prediction gains, name a proteome with --fasta.")
        evaluation = {
            "library": self.path.name,
            "test": None if test is None else Path(test).name,
            "seed": seed,
            "notes": notes,
            "classes": results,
        }
        if out is not None:
            from specdb.report.evaluation import write_report

            with atomic.output(Path(out), force=force) as path:
                write_report(evaluation, path)
        return evaluation


def _check_report(path: Path, force: bool) -> None:
    """Refuse now what would fail after the work."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise input_error(path, "the report is a web page", fix="End its name in .html, or use --json for the data.")
    atomic.refuse_overwrite(path, force)


def _stored_spectra(store: "Store") -> "pa.Table":
    from specdb.predict.interface import Measured

    columns = ", ".join(Measured.COLUMNS)
    return store.query(f"SELECT instrument_class, {columns} FROM consensus_spectra ORDER BY peptide, charge")


def _test_spectra(path: Path, instrument_class: str | None) -> "pa.Table":
    import pyarrow as pa
    import pyarrow.compute as pc

    from specdb.formats.libraries import NeedsImportFlag, read_library
    from specdb.formats.records import LIBRARY_SPECTRA
    from specdb.store.store import SUFFIX, Store

    if path.is_dir() or path.suffix.lower() == SUFFIX:
        with closing(Store.open(path)) as store:
            return _stored_spectra(store)
    try:
        spectra = pa.Table.from_batches(list(read_library(path, instrument_class=instrument_class)), LIBRARY_SPECTRA)
    except NeedsImportFlag as error:
        raise SpecdbError(f"{error} {_IMPORT_FIRST}") from None
    measured = spectra.filter(~pc.field("is_decoy") & (pc.field("origin") != "predicted"))
    if len(measured) < len(spectra):
        log.info(f"{path.name}: {len(spectra) - len(measured):,} decoys and predicted spectra are not tested on.")
    return measured


def _of_class(spectra: "pa.Table", instrument_class: str) -> "Measured":
    import pyarrow.compute as pc

    from specdb.predict.interface import Measured

    rows = spectra.select(["instrument_class", *Measured.COLUMNS]).filter(
        pc.field("instrument_class") == instrument_class
    )
    return Measured(rows.combine_chunks(), instrument_class)


def _proteome(store: "Store", fasta: list[Path]) -> "pa.Array":
    """The distinct sequences of the tryptic peptides with no missed cleavage, as in Ji et al. 2013."""
    import pyarrow as pa

    from specdb.arrays import ragged
    from specdb.chem.digest import digest
    from specdb.chem.rules import Digestion
    from specdb.workflow.proteome import read_all_proteins

    if not fasta:
        sql = "SELECT DISTINCT sequence FROM peptides WHERE missed_cleavages = 0 ORDER BY sequence"
        return ragged.whole(store.query(sql)["sequence"])
    targets = pa.concat_tables(read_all_proteins(fasta).values())
    return digest(targets["sequence"], Digestion(missed_cleavages=0)).sequences
