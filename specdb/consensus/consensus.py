"""One spectrum from the replicates of each ion: their consensus, or the best of them (Frewen 2006)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel

QUORUM = 0.5  # a peak stays if at least this share of the replicates hold it
# An outlier's dot product with the central replicate is below the floor, or below this share of the ion's mean.
OUTLIER_FLOOR = 0.3
OUTLIER_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Replicates:
    """Ion i has the spectra `ions[i]:ions[i + 1]`, best score first. `offsets` bound each spectrum's peaks."""

    mz: NDArray
    intensity: NDArray
    offsets: ragged.Offsets
    ions: ragged.Offsets
    weights: NDArray  # how many measurements each spectrum stands for: 1, unless it is a consensus itself
    da: NDArray  # peaks of an ion align within da + ppm
    ppm: NDArray


@dataclass(frozen=True, eq=False)
class Representatives:
    """One spectrum an ion."""

    mz: NDArray
    intensity: NDArray
    offsets: ragged.Offsets
    lead: NDArray  # the chosen replicate, or the central one of a consensus
    kept: NDArray  # for each replicate, whether it counts: false for the outliers of a consensus
    quality: NDArray  # mean dot product between the replicates that count; NaN for a lone one


def represent(replicates: Replicates, method: str) -> Representatives:
    """The representative of each ion, by "consensus", or the best by "dot", "intensity", "score" or "peaks"."""
    aligned = _Aligned(replicates)
    everyone = np.ones(len(replicates.weights), bool)
    if method == "consensus":
        return _consensus(aligned, _first_largest(aligned.centrality(), replicates.ions))
    merit = {
        "dot": aligned.centrality,
        "intensity": lambda: aligned.totals,
        "score": lambda: np.zeros(len(everyone)),  # the best score comes first, and so wins the tie
        "peaks": lambda: np.diff(replicates.offsets),
    }[method]()
    lead = _first_largest(merit, replicates.ions)
    peaks, offsets = ragged.gather(replicates.offsets, lead)
    quality = aligned.quality(everyone)
    return Representatives(replicates.mz[peaks], replicates.intensity[peaks], offsets, lead, everyone, quality)


class _Aligned:
    """The replicates as a sparse matrix: a *cell* is what one spectrum has in one cluster of aligned peaks."""

    def __init__(self, replicates: Replicates) -> None:
        self.replicates = replicates
        self.ion = ragged.row_of_value(replicates.ions)
        spectrum = ragged.row_of_value(replicates.offsets)
        mz, intensity = replicates.mz.astype(np.float64), replicates.intensity.astype(np.float64)
        self.totals = np.bincount(spectrum, intensity, len(self.ion))
        share = intensity / np.maximum(self.totals, 1e-300)[spectrum]

        by_mz = np.lexsort((mz, self.ion[spectrum]))
        spectrum, mz, share = spectrum[by_mz], mz[by_mz], share[by_mz]
        ion = self.ion[spectrum]
        widths = replicates.da[ion] + replicates.ppm[ion] * 1e-6 * mz
        seeds, cluster = np.unique(_seeds(mz, widths, ion, np.argsort(-share, kind="stable")), return_inverse=True)
        self.cluster_ion = ion[seeds]

        cells, cell = np.unique(cluster * len(self.ion) + spectrum, return_inverse=True)
        self.cluster, self.spectrum = np.divmod(cells, len(self.ion))
        self.share = np.bincount(cell, share)
        self.moment = np.bincount(cell, share * mz)
        # Shares sum to 1, so their square roots are a unit vector: the usual scale for a dot product.
        self.unit = np.sqrt(self.share)

    def by_ion(self, values: NDArray) -> NDArray:
        return np.bincount(self.ion, values, len(self.replicates.ions) - 1)

    def by_cluster(self, values: NDArray) -> NDArray:
        return np.bincount(self.cluster, values, len(self.cluster_ion))

    def dots(self, weights: NDArray) -> NDArray:
        """For each spectrum, the weighted sum of its dot products with its ion's spectra, itself included.

        The sum of dot products is the dot product with the sum, so no pair is ever visited.
        """
        summed = self.by_cluster(self.unit * weights[self.spectrum])
        return np.bincount(self.spectrum, self.unit * summed[self.cluster], len(self.ion))

    def centrality(self) -> NDArray:
        """Ranks an ion's spectra as their mean dot product with the others does. Rounded, so that a pair ties."""
        return self.dots(self.replicates.weights).round(9)

    def quality(self, kept: NDArray) -> NDArray:
        count = self.by_ion(kept)
        pairs = np.where(count > 1, count * (count - 1), np.nan)
        return np.clip((self.by_ion(self.dots(kept) * kept) - count) / pairs, 0, 1)


def _consensus(aligned: _Aligned, lead: NDArray) -> Representatives:
    replicates, ion = aligned.replicates, aligned.ion
    is_lead = np.zeros(len(ion), bool)
    is_lead[lead] = True
    likeness = aligned.dots(is_lead)
    usual = aligned.by_ion(likeness * ~is_lead) / np.maximum(np.diff(replicates.ions) - 1, 1)
    kept = is_lead | (likeness >= np.maximum(OUTLIER_FLOOR, OUTLIER_SHARE * usual)[ion])

    weights = replicates.weights * kept
    total = aligned.by_ion(weights)[aligned.cluster_ion]
    weight = weights[aligned.spectrum]
    share = aligned.by_cluster(aligned.share * weight)
    stays = (aligned.by_cluster(weight * (aligned.share > 0)) >= QUORUM * total) & (share > 0)
    owner = aligned.cluster_ion[stays]
    mz = aligned.by_cluster(aligned.moment * weight)[stays] / share[stays]
    # On the scale of the central replicate, so that intensities stay in the instrument's units.
    intensity = share[stays] / total[stays] * aligned.totals[lead][owner]

    # An ion with no company, or whose replicates agree on no peak, keeps its central spectrum untouched.
    merged = (aligned.by_ion(kept) > 1) & (np.bincount(owner, minlength=len(lead)) > 0)
    kept = is_lead | (kept & merged[ion])
    alone, alone_offsets = ragged.gather(replicates.offsets, lead[~merged])
    used = merged[owner]
    owner = np.concatenate([owner[used], np.flatnonzero(~merged)[ragged.row_of_value(alone_offsets)]])
    mz = np.concatenate([mz[used], replicates.mz[alone]]).astype(np.float32)
    intensity = np.concatenate([intensity[used], replicates.intensity[alone]]).astype(np.float32)
    order = np.lexsort((mz, owner))
    offsets = ragged.offsets_of(np.bincount(owner, minlength=len(lead)))
    return Representatives(mz[order], intensity[order], offsets, lead, kept, aligned.quality(kept))


def _first_largest(values: NDArray, groups: ragged.Offsets) -> NDArray:
    return np.lexsort((-values, ragged.row_of_value(groups)))[groups[:-1]]


@kernel
def _seeds(mz: NDArray, widths: NDArray, ion: NDArray, by_strength: NDArray) -> NDArray:
    """Cluster peaks sorted by ion and m/z: the strongest free peak is a seed, and takes the free peaks near it."""
    seeds = np.full(len(mz), -1, np.int64)
    for seed in by_strength:
        if seeds[seed] >= 0:
            continue
        seeds[seed] = seed
        for step in (-1, 1):
            peak = seed + step
            while 0 <= peak < len(mz) and seeds[peak] < 0 and ion[peak] == ion[seed]:
                if abs(mz[peak] - mz[seed]) > widths[seed]:
                    break
                seeds[peak] = seed
                peak += step
    return seeds
