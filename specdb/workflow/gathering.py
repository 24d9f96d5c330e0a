"""The libraries and FASTA files of `run`, brought together."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays.tables import with_columns
from specdb.chem.keys import KeySet, text_keys
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.store.measured import add_measured
from specdb.store.store import SUFFIX, Store
from specdb.system.progress import log
from specdb.workflow.digests import stored_digestion
from specdb.workflow.libraries import (
    Ingredients,
    content_version,
    digest_of,
    digested_proteins,
    runs_behind,
    stored_proteins,
)
from specdb.workflow.proteome import read_all_proteins, read_proteins

_ION = ["peptide", "charge", "instrument_class"]


@contextmanager
def gathered(
    files: Mapping[str, Sequence[Path]],
    options: Mapping[str, Any],
    import_file: Callable[[Store, Path], None],
    *,
    as_folder: bool,
) -> Iterator[Ingredients]:
    """A lone specdb library is searched where it lies. Anything else is copied or imported into a temporary one.

    Without a FASTA, the digest's rules are those of the first library that has a digest, and `options` that change them
    have the libraries' proteins digested again. Dask workers need the library `as_folder`.
    """
    paths = list(dict.fromkeys(files["library"]))
    if not (paths or files["fasta"]):
        raise SpecdbError("nothing to search against. Give a --library, a --fasta or both.")
    digested = list(read_all_proteins(list(dict.fromkeys(files["fasta"])), options["decoy_tag"]).values())
    foreign = [path for path in dict.fromkeys(files["entrapment"]) if path not in files["fasta"]]
    digested += [read_proteins(path, options["decoy_tag"], entrapment=True) for path in foreign]
    with ExitStack() as stack:
        stored = {path: stack.enter_context(closing(_opened(path))) for path in paths if is_stored(path)}
        models = {(other, name) for other in stored.values() for name in _own_models(other)}
        if len(paths) == 1 and stored and not (as_folder and stored[paths[0]].is_file):
            store, labelled = stored[paths[0]], {name: (other, name) for other, name in models}
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="specdb-"))
            store = stack.enter_context(closing(Store.open(Path(scratch) / "library", create=True)))
            labelled = {f"{name} of {other.path}": (other, name) for other, name in models}
            for path in paths:
                if path in stored:
                    _copy(stored[path], store)
                else:
                    import_file(store, path)

        with_digest = {other: held for other in stored.values() if len(held := digested_proteins(other))}
        usual = stored_digestion(next(iter(with_digest))) if with_digest and not files["fasta"] else Digestion()
        digestion = replace(usual, **{f.name: options[f.name] for f in fields(Digestion) if f.name in options})
        predicted, known = list(with_digest.values()), list(map(stored_proteins, stored.values()))
        if digestion != usual and not files["fasta"]:
            digested, predicted = digested + predicted, []
        versions = [content_version(stored[path]) if path in stored else source.sha256(path) for path in paths]
        version = digest_of([versions, [source.sha256(path) for path in (*files["fasta"], *foreign)]])
        built_from = set().union(*map(runs_behind, stored.values()))
        yield Ingredients(store, labelled, digested, predicted, known, digestion, built_from, version)


def is_stored(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() == SUFFIX


def _opened(path: Path) -> Store:
    store = Store.open(path)
    store.require_finished()
    if "predictions" in store.stale():
        log.warning(
            f"{path}: its predictions have not learned from its newest spectra. `specdb predict {path}` mends that."
        )
    return store


def _own_models(store: Store) -> list[str]:
    return store.query("SELECT DISTINCT model FROM stored_predictions WHERE mz IS NULL")[0].to_pylist()


def _copy(other: Store, store: Store) -> None:
    """Of two predictions of one ion, the earlier stays. Each of our own keeps its library's name in `model`."""
    held = KeySet(_ion_keys(store.query(f"SELECT {', '.join(_ION)} FROM stored_predictions")))
    with store.write("merge", {}) as tx:
        add_measured(tx, other.scan("consensus_spectra"))
        for batch in other.scan("stored_predictions"):
            rows = pa.table(batch.filter(~held.holds(_ion_keys(batch))))
            labels = pc.binary_join_element_wise(rows["model"], str(other.path), " of ")
            tx.append(
                "stored_predictions", with_columns(rows, model=pc.if_else(rows["mz"].is_null(), labels, rows["model"]))
            )


def _ion_keys(rows: pa.Table | pa.RecordBatch) -> NDArray[np.uint64]:
    return text_keys(
        pc.binary_join_element_wise(rows["peptide"], rows["instrument_class"], "|"), rows["charge"].to_numpy()
    )
