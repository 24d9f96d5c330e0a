"""Aligning gradients one after another, so that each lends its peptides to those that follow."""

from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.alignment import anchors
from specdb.alignment.curve import Floats
from specdb.alignment.gradients import LIBRARY, STANDARDS, STATED, TIMES, Alignment, Gradient
from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.store.snapshot import Snapshot

_OBSERVED = f"""
    SELECT list_position($1, key) - 1 AS gradient, peptide, median(retention_time) AS time,
        bool_or(is_measured) AS is_measured
    FROM ({TIMES}) WHERE key IN (SELECT unnest($1)) GROUP BY key, peptide ORDER BY gradient, time, peptide
"""
_KNOWN = f"""
    SELECT peptide, median(irt) AS irt FROM ({TIMES}) SEMI JOIN wanted USING (peptide)
    WHERE is_measured AND isfinite(irt) AND key NOT IN (SELECT unnest($1)) GROUP BY peptide
"""


def fit_gradients(
    library: Snapshot,
    gradients: list[Gradient],
    standards: Mapping[str, float] = anchors.IRT_STANDARDS,
    reference: Collection[Gradient] = (),
) -> dict[Gradient, Alignment]:
    """A map for each of these gradients, on the scale of the library's others.

    The `reference` goes first, and its iRT is believed if it states one. Then come the gradients that are surest of
    the scale, and among those the largest.
    """
    keys = [gradient.key for gradient in gradients]
    observed = library.query(_OBSERVED, [keys])
    encoded = ragged.whole(observed["peptide"]).dictionary_encode()
    peptides, ids = encoded.dictionary, ragged.numbers(encoded.indices, np.int64)
    times, is_measured = ragged.numbers(observed["time"], np.float64), ragged.numbers(observed["is_measured"], bool)
    known = {
        STANDARDS: _looked_up(peptides, pa.table({"peptide": list(standards), "irt": list(standards.values())})),
        LIBRARY: _looked_up(peptides, library.query(_KNOWN, [keys], wanted=pa.table({"peptide": peptides}))),
    }
    rows_of = dict(zip(gradients, rows_by_label(ragged.numbers(observed["gradient"], np.int64)), strict=True))

    def precedence(gradient: Gradient) -> tuple[bool, bool, bool, bool, int]:
        rows = rows_of[gradient]
        is_spiked = anchors.has_standards(known[STANDARDS][ids[rows]])
        return gradient in reference, bool(is_measured[rows[0]]), is_spiked, gradient.rt_scale == "irt", len(rows)

    def fitted(gradient: Gradient) -> Alignment:
        if gradient in reference and gradient.rt_scale == "irt":
            return Alignment(STATED)
        own = ids[rows := rows_of[gradient]]
        return anchors.align(peptides.take(own), times[rows], gradient.rt_scale, {k: v[own] for k, v in known.items()})

    found: dict[Gradient, Alignment] = {}
    waiting = sorted(gradients, key=precedence, reverse=True)
    while waiting:
        for gradient in waiting:
            found[gradient], rows = fitted(gradient), rows_of[gradient]
            lent = rows[is_measured[rows] & np.isnan(known[LIBRARY][ids[rows]])]
            known[LIBRARY][ids[lent]] = found[gradient].irt_at(times[lent])
        left = [gradient for gradient in waiting if not found[gradient].method]
        waiting = left if len(left) < len(waiting) else []
    return found


def _looked_up(peptides: pa.Array, known: pa.Table) -> Floats:
    return ragged.numbers(known["irt"].take(pc.index_in(peptides, known["peptide"])), np.float64).copy()
