"""The peptides of results that give no mass, as Percolator's and SSL lists do: their spectra's masses settle them."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.consensus.workspace import Workspace
from specdb.formats.identifications.peptides import PeptideReader

_TRIED = 100  # matches of each way to join
_BATCH = 4096
_EVIDENCE = """
    SELECT m.written, p.charge, p.precursor_mz, s.mz FROM chosen p
    JOIN (SELECT id, written FROM waiting) m USING (id) JOIN (SELECT entry, mz FROM spectra) s USING (entry) ORDER BY id
"""


def settled(
    work: Workspace, pairs: pa.Table, peptides: PeptideReader, agrees: Callable[[pa.Table], NDArray[np.bool_]]
) -> tuple[pa.Table, PeptideReader]:
    """The pairs, ordered by way and id, with the peptides of the likeliest way settled; and the reader that did it."""
    reader = peptides.of_file()
    ids = ragged.numbers(work.run("SELECT id FROM waiting WHERE written IS NOT NULL")["id"], np.int64)
    ways = np.where(np.isin(ragged.numbers(pairs["id"], np.int64), ids), ragged.numbers(pairs["way"], np.int64), -1)
    by_way = [np.flatnonzero(ways == way) for way in np.unique(ways[ways >= 0])]
    if not by_way:
        return pairs, reader

    def agreeing(rows: NDArray[np.intp]) -> float:
        sample = pairs.take(rows[:: len(rows) // _TRIED + 1])
        return len(rows) * agrees(_weighed(work, sample, peptides.of_file())).mean()

    is_agreed = agrees(pairs)
    rows = max(by_way, key=lambda rows: is_agreed[rows].sum())
    # What the file leaves out may keep the right way from agreeing.
    if 2 * is_agreed[rows].sum() <= max(map(len, by_way)) and len(by_way) > 1:
        rows = max(by_way, key=agreeing)
    parts = [_weighed(work, pairs.take(rows[at : at + _BATCH]), reader) for at in range(0, len(rows), _BATCH)]
    others = pairs.filter(ways != ways[rows[0]])
    return pa.concat_tables([others, *parts]).sort_by([("way", "ascending"), ("id", "ascending")]), reader


def _weighed(work: Workspace, pairs: pa.Table, reader: PeptideReader) -> pa.Table:
    evidence = work.run(_EVIDENCE, chosen=pairs)
    written, charges, precursors = (evidence[name].to_pylist() for name in ("written", "charge", "precursor_mz"))
    matches = reader.settle_written(written, charges, precursors, evidence["mz"])
    texts, masses = pairs["peptide"].to_pylist(), pairs["mass"].to_pylist()
    for row, match in matches.items():
        texts[row], masses[row] = match.peptide, match.mass
    return with_columns(pairs, peptide=pa.array(texts, pa.string()), mass=pa.array(masses, pa.float64()))
