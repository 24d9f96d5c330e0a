"""What a write puts out of date. The last row of history holds the marks, so they travel and undo with the library.

A class's predictions are stale once its measured spectra, which their model learned from, have changed; and current
again when they have all been deleted. Imported predictions never go stale. Decoys are stale once a write has changed
the targets without writing decoys; and current again after `decoys`, or when they have all been deleted.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

import pyarrow as pa

from specdb.store.snapshot import Snapshot

DECOYS = "decoys"
PREDICTIONS = "predictions"
UNFINISHED = "unfinished:"  # how the marks of unfinished.py start


def last_write(snapshot: Snapshot) -> dict[str, Any]:
    """The newest row of history."""
    rows = (row for batch in snapshot.scan("history", ["version", "command", "stale"]) for row in batch.to_pylist())
    return max((row for row in rows if row["version"]), key=itemgetter("version"), default={"version": 0, "stale": []})


def marks_of(snapshot: Snapshot) -> set[str]:
    """`decoys`, and `predictions:CLASS` for each stale class."""
    return set(filter(None, last_write(snapshot)["stale"] or ())) - unfinished_marks(snapshot)


def unfinished_marks(snapshot: Snapshot) -> set[str]:
    return {mark for mark in last_write(snapshot)["stale"] or () if mark and mark.startswith(UNFINISHED)}


def predicted_classes(snapshot: Snapshot) -> set[str]:
    """The marks that the predictions of our own models could get."""
    if not snapshot.count("stored_predictions"):
        return set()
    classes = snapshot.query("SELECT DISTINCT instrument_class FROM stored_predictions WHERE mz IS NULL")
    return {f"{PREDICTIONS}:{name}" for name in classes[0].to_pylist()}


class Staleness:
    """Follows one transaction."""

    def __init__(self, base: Snapshot) -> None:
        self.stated: set[str] | None = None  # set by a write that knows better, as a copy of a library does
        self.unfinished = unfinished_marks(base)  # they last until a write states others
        self.mirrored: bool | None = None  # set by a write that knows whether the decoys still fit its predictions
        self._base = base
        self._remeasured: set[str] = set()
        self._surviving: set[str] | None = None  # after a deletion, the classes that still have older predictions
        self._decoys_survive = base.count("stored_decoys") > 0

    def note_rows(self, table: str, rows: pa.Table) -> None:
        if table == "consensus_spectra":
            self._remeasured.update(rows["instrument_class"].unique().to_pylist())

    @contextmanager
    def deleting(self, table: str, state: Snapshot) -> Iterator[None]:
        before = state.branch()
        yield
        if table == "consensus_spectra":
            old, new = _measured_counts(before.apart_from(state)), _measured_counts(state.apart_from(before))
            self._remeasured.update(name for name, count in old.items() if count != new[name])
        elif table == "stored_predictions":
            left = predicted_classes(state)
            self._surviving = left if self._surviving is None else self._surviving & left
        elif table == "stored_decoys" and not state.count(table):
            self._decoys_survive = False

    def after(self, command: str, appended: set[str]) -> list[str]:
        if self.stated is not None:
            return sorted(self.stated | self.unfinished)
        earlier = marks_of(self._base)
        marks = earlier - {DECOYS}
        if self._remeasured:
            marks |= {f"{PREDICTIONS}:{name}" for name in self._remeasured} & predicted_classes(self._base)
        if self._surviving is not None:
            marks &= self._surviving
        repredicted = "stored_predictions" in appended and not self.mirrored
        unmirrored = self.mirrored is False or ((self._remeasured or repredicted) and "stored_decoys" not in appended)
        if command != DECOYS and self._decoys_survive and (DECOYS in earlier or unmirrored):
            marks.add(DECOYS)
        return sorted(marks | self.unfinished)


def _measured_counts(state: Snapshot) -> Counter[str]:
    counts: Counter[str] = Counter()
    for batch in state.scan("consensus_spectra", ["instrument_class"]):
        counts.update({each["values"]: each["counts"] for each in batch[0].value_counts().to_pylist()})
    return counts
