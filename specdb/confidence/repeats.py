"""Spectra that a search meets twice: in two of its runs, or in a run and in the library. Either misleads the FDR."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.spectra.cache import CACHED, PeakCache
from specdb.spectra.peaks import Spectra
from specdb.system.progress import log

_MOST_NAMED = 5
_PEAKS_COMPARED = 6
# A library may round m/z to three decimals and intensities to a few digits. Two scans never agree this well.
_SAME_MZ, _SAME_INTENSITY, _SAME_SPREAD_PPM = 6e-4, 0.01, 2.0
_ROWS_AT_ONCE = 8192


def in_earlier_runs(fingerprints: Mapping[str, NDArray[np.uint64]]) -> NDArray[np.bool_]:
    """For the spectra of one run after another, whether an earlier run has the same one. A warning says how many."""
    names = list(fingerprints)
    run = np.repeat(np.arange(len(names)), [len(values) for values in fingerprints.values()])
    _, firsts, same = np.unique(np.concatenate([*fingerprints.values()]), return_index=True, return_inverse=True)
    first_run = run[firsts][same]
    is_repeat = first_run != run
    pairs = Counter(zip(run[is_repeat].tolist(), first_run[is_repeat].tolist(), strict=True))
    if pairs:
        named = [
            f"{count:,} of {names[later]} are also in {names[first]}"
            for (later, first), count in pairs.most_common(_MOST_NAMED)
        ]
        named += ["and more"] * (len(pairs) > _MOST_NAMED)
        log.warning(
            f"The runs share {is_repeat.sum():,} spectra: {'; '.join(named)}. "
            "Each is counted once, in the first of its runs, since repeats make the FDR look lower than it is."
        )
    return is_repeat


def own_spectra(candidates: pa.Table, cache: PeakCache) -> int:
    """How many queries have, among their `CANDIDATES`, a library spectrum that is a copy of their own peaks."""
    suspects = candidates.filter(
        ~pc.field("is_decoy")
        & (pc.field("fragment_spread") < _SAME_SPREAD_PPM)
        & (pc.field("library_peak_count") >= _PEAKS_COMPARED)
        & pc.field("is_measured")
    ).select(["query", *CACHED, *(f"library_{name}" for name in CACHED)])
    queries = set()
    for start in range(0, len(suspects), _ROWS_AT_ONCE):
        pairs = cache.fetch(cache.fetch(suspects.slice(start, _ROWS_AT_ONCE)), prefix="library_")
        library = Spectra.from_columns(pairs["library_mz"], pairs["library_intensity"]).top(_PEAKS_COMPARED)
        queries.update(pairs["query"].to_numpy()[_is_part_of(library, Spectra.of(pairs))].tolist())
    return len(queries)


def _is_part_of(library: Spectra, observed: Spectra) -> NDArray[np.bool_]:
    """Whether each library spectrum's peaks are all in the observed one, at the same m/z and in proportion."""
    stride = 2 * float(max(library.mz.max(), observed.mz.max())) + 1
    wanted, held = (ragged.row_of_value(side.offsets) * stride + side.mz for side in (library, observed))
    nearest = np.searchsorted(held, wanted - _SAME_MZ).clip(0, len(held) - 1)
    found = (np.abs(held[nearest] - wanted) <= _SAME_MZ).reshape(-1, _PEAKS_COMPARED).all(axis=1)
    ratios = (library.intensity / np.maximum(observed.intensity[nearest], 1e-30)).reshape(-1, _PEAKS_COMPARED)
    return found & (ratios.max(axis=1) <= ratios.min(axis=1) * (1 + _SAME_INTENSITY))
