"""Which gradients a library has, and how each was aligned."""

import shlex
from typing import Any

from specdb.alignment.gradients import TIMES, Alignment, Gradient, stored_alignments
from specdb.store.snapshot import Snapshot

_COUNTS = f"SELECT source_id, run, rt_scale, count(*), count(irt) FROM ({TIMES}) GROUP BY ALL ORDER BY ALL"

Counts = dict[Gradient, tuple[int, int]]  # how many spectra have a time, and how many of those have an iRT


def is_aligned(library: Snapshot) -> bool:
    """Whether every gradient has been tried. A library of format version 1 has not."""
    return count_gradients(library).keys() <= stored_alignments(library).keys()


def described(library: Snapshot) -> list[dict[str, Any]]:
    """For `info`: each gradient, with its source's name and its fit."""
    untried = Alignment(problem=f"`{shlex.join(['specdb', 'align', str(library.path)])}` has not been run")
    stored, names = stored_alignments(library), source_names(library)
    return [
        {**gradient._asdict(), "name": names.get(gradient.source_id), "spectra": spectra}
        | {key: getattr(stored.get(gradient, untried), key) for key in ("method", "anchors", "error", "problem")}
        for gradient, (spectra, _) in count_gradients(library).items()
    ]


def count_gradients(library: Snapshot) -> Counts:
    rows = zip(*(column.to_pylist() for column in library.query(_COUNTS).columns), strict=True)
    return {Gradient(*row[:3]): row[3:] for row in rows}


def source_names(library: Snapshot) -> dict[str | None, str]:
    return {row["source_id"]: row["name"] for batch in library.scan("sources") for row in batch.to_pylist()}
