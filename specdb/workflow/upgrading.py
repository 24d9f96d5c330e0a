"""A library of an earlier format version, as it will be after its next write."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from specdb.alignment.listing import is_aligned
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.system.progress import log
from specdb.workflow.deriving import derive


@contextmanager
def derived(store: Store) -> Iterator[Store]:
    """The store, or a view of it with the iRT, mobility units and proteins that it lacks. Nothing is written to it."""
    snapshot = store.snapshot
    if snapshot.format_version == snapshot.schema.version and is_aligned(snapshot):
        yield store
        return
    log.info(f"{store.path} lacks iRT or proteins, so they are worked out. `specdb align` and `proteins` store them.")
    with (
        tempfile.TemporaryDirectory(prefix="specdb-") as folder,
        closing(Transaction(snapshot, Path(folder).resolve())) as tx,
    ):
        derive(tx)
        view = store.at(tx.state)
        view.temporaries = store.temporaries  # a condition may name them
        yield view
