"""Aligning what a write has brought in, and aligning a whole library again."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from specdb.alignment.anchors import IRT_STANDARDS, read_standards
from specdb.alignment.applying import apply
from specdb.alignment.fitting import fit_gradients
from specdb.alignment.gradients import (
    GIVEN,
    LIBRARY,
    PREDICTOR,
    STANDARDS,
    STATED,
    Alignment,
    Gradient,
    as_row,
    key_sql,
    stored_alignments,
)
from specdb.alignment.listing import Counts, count_gradients, source_names
from specdb.errors import input_error
from specdb.formats.notes import Notes
from specdb.store.snapshot import Snapshot
from specdb.store.staleness import DECOYS, marks_of, predicted_classes
from specdb.store.transaction import Transaction
from specdb.system.progress import log

_THROUGH = {
    STANDARDS: "standard peptides",
    LIBRARY: "peptides that it shares with the library",
    PREDICTOR: "peptides and their predicted iRT",
}
_TOLD_SINGLY = 3  # gradients
_LARGE_ERROR = 12.0  # iRT units: twice what the shipped predictor misses by


def align_new(tx: Transaction) -> None:
    """Fit a map for each gradient that has none, and fill `irt` where it is null. Earlier maps stay as they are."""
    before = stored_alignments(tx.state)
    if before and _has_same_gradients(tx, before):
        apply(tx, before)
        return
    counts = count_gradients(tx.state)
    if not counts and not before:
        return
    fresh = [gradient for gradient in counts if gradient not in before]
    found = {gradient: Alignment(GIVEN) for gradient in fresh if counts[gradient][1]}
    has_grown = fresh or tx.state.parts["alignments"] != tx.base.parts["alignments"]
    failed = [gradient for gradient in counts if has_grown and gradient in before and not before[gradient].method]
    if wanted := [gradient for gradient in fresh + failed if gradient not in found]:
        found |= {g: each for g, each in fit_gradients(tx.state, wanted).items() if each.method or g in fresh}
    _record(tx, found, counts, gone=[gradient for gradient in before if gradient not in counts])
    apply(tx, before | found)
    _tell(tx.state, found)


def align_again(tx: Transaction, reference: str | None, standards: Path | None) -> dict[str, int]:
    """Fit every map anew. Return how many gradients are `aligned` and `unaligned`, and how many spectra `changed`."""
    counts, before = count_gradients(tx.state), stored_alignments(tx.state)
    given = {g: Alignment(GIVEN) for g in counts if (before[g].method == GIVEN if g in before else counts[g][1])}
    first = _named(tx.state, reference, list(counts)) if reference else []
    wanted = [gradient for gradient in counts if gradient not in given]
    defined = read_standards(standards) if standards else IRT_STANDARDS
    found = given | (fit_gradients(tx.state, wanted, defined, first) if wanted else {})
    if first and not any(found[gradient].method for gradient in first):
        cause = f'the reference "{reference}" cannot be aligned, since {found[first[0]].problem}'
        raise input_error(tx.base.path, cause, fix="Name another, or give known iRT values with --standards.")
    if standards and not any(each.method in (STANDARDS, STATED) for each in found.values()):
        log.warning(f"{standards.name}: no source has enough of its peptides, in their order and across its run.")
    changed = {g: each for g, each in found.items() if g not in before or not _is_same(each, before[g])}
    _record(tx, changed, counts, gone=[gradient for gradient in before if gradient not in counts])
    count = apply(tx, found, remapped=[gradient for gradient in changed if gradient not in given])
    if count and (outdated := predicted_classes(tx.state)):
        tx.staleness.stated = marks_of(tx.base) | outdated | ({DECOYS} if tx.count("stored_decoys") else set())
    _tell(tx.state, found)
    aligned = sum(each.method is not None for each in found.values())
    return {"aligned": aligned, "unaligned": len(found) - aligned, "changed": count}


def reconcile(tx: Transaction, merged: Sequence[Snapshot]) -> None:
    """After a merge, give one map to each gradient that the libraries had aligned differently: the first that works."""
    maps, disputed = stored_alignments(tx.state), set()
    for other in merged:
        for gradient, theirs in stored_alignments(other).items():
            if not _is_same(theirs, maps[gradient]) and (theirs.method or maps[gradient].method):
                disputed.add(gradient)
                maps[gradient] = maps[gradient] if maps[gradient].method else theirs
    if disputed:
        counts = count_gradients(tx.state)
        kept = {gradient: maps[gradient] for gradient in counts if gradient in disputed}
        _record(tx, kept, counts, gone=[])
        apply(tx, maps, remapped=[gradient for gradient in kept if kept[gradient].method != GIVEN])


def _has_same_gradients(tx: Transaction, known: Mapping[Gradient, Alignment]) -> bool:
    """Whether a write, such as an edit, surely neither brought a gradient nor ended one. It reads only what differs."""
    if tx.state.parts["alignments"] != tx.base.parts["alignments"]:
        return False
    old = count_gradients(tx.base.apart_from(tx.state)).keys()
    return bool(old) and old <= known.keys() and old == count_gradients(tx.state.apart_from(tx.base)).keys()


def _named(library: Snapshot, name: str, gradients: list[Gradient]) -> list[Gradient]:
    names = source_names(library)
    found = [g for g in gradients if name in (g.source_id, g.run, names.get(g.source_id))]
    if not found:
        cause = f'no source or run with retention times is called "{name}"'
        raise input_error(library.path, cause, fix="Give one that `specdb info` lists under Retention times.")
    return found


def _is_same(first: Alignment, second: Alignment) -> bool:
    if first.curve and second.curve:
        pairs = (first.curve.times, second.curve.times), (first.curve.irts, second.curve.irts)
        return first.method == second.method and all(len(a) == len(b) and np.allclose(a, b) for a, b in pairs)
    return first == second


def _record(tx: Transaction, found: Mapping[Gradient, Alignment], counts: Counts, gone: list[Gradient]) -> None:
    if keys := [gradient.key for gradient in (*found, *gone)]:
        tx.delete("alignments", f"list_contains(?, {key_sql('alignments')})", [keys])
    rows = [as_row(gradient, alignment, counts[gradient][0]) for gradient, alignment in found.items()]
    tx.append("alignments", pa.Table.from_pylist(rows, tx.base.schema.tables["alignments"]))


def _tell(library: Snapshot, found: Mapping[Gradient, Alignment]) -> None:
    """A line for each gradient, or one for all that fared alike where they are many."""
    names, notes = source_names(library), Notes()
    is_many = len(found) > _TOLD_SINGLY
    worst = max((each.error or 0 for each in found.values() if each.method in _THROUGH), default=0)
    for gradient, each in found.items():
        name = gradient.run or names.get(gradient.source_id) or "Spectra of no source"
        if each.method is None:
            why = (each.problem or "").partition(" (")[0] if len(found) > 1 else each.problem or ""  # without its count
            message = "{run}: its retention times are not aligned, and it has no iRT, since {why}."
            notes.add(message, run=name, why=why, warn=True)
        elif each.method in _THROUGH:
            doubt = " Its own iRT values are on another scale." if gradient.rt_scale == "irt" else ""
            fit = f"{each.anchors:,} {_THROUGH[each.method]}, with a median error of {each.error:.1f}"
            if is_many:
                fit = f"{_THROUGH[each.method]}, with median errors of at most {worst:.1f}"
            notes.add("{run}: retention times aligned to iRT through {fit}.{doubt}", run=name, fit=fit, doubt=doubt)
            if (each.error or 0) > _LARGE_ERROR:
                message = "{run}: its iRT is rough. It may mix several gradients, or hold many wrong peptides."
                notes.add(message, run=name, warn=True)
    notes.tell()
