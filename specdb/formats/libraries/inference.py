"""The instrument class of spectra whose file does not name it, from their peaks."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.chem import instruments, ions, proforma
from specdb.chem.masses import PROTON, RESIDUES

_SAMPLE = 400
# An ion trap loses fragments below about 0.27 of the precursor's m/z.
_BELOW_CUTOFF = 0.23


class QueryPeaks(NamedTuple):
    """Figures over a sample of spectra. NaN where the sample cannot tell."""

    electron_share: float  # of the intensity on c, z, b and y ions, that on c and z
    error: float  # the median distance in m/z of b and y peaks from where they belong
    below_cutoff: float  # of spectra whose range reaches below an ion trap's cutoff, those with a peak there
    informative: int  # how many such spectra have ten peaks or more, so that the lack of one means something
    long_b_share: float  # of the intensity on b and y ions longer than half the peptide, that on b


def infer_class(spectra: pa.RecordBatch) -> tuple[str, str]:
    """The likeliest class, and the reason in words."""
    evidence = evidence_of(spectra)
    if evidence.electron_share > 0.55:
        return instruments.ETD, f"c and z ions hold {evidence.electron_share:.0%} of the fragment intensity"
    if evidence.below_cutoff > 0.04:
        return instruments.HCD, f"{evidence.below_cutoff:.0%} have peaks below an ion trap's low-mass cutoff"
    if evidence.error > 0.02:
        return instruments.ION_TRAP, f"fragments lie {evidence.error:.2f} m/z off, and none below the low-mass cutoff"
    if evidence.below_cutoff == 0 and evidence.informative >= 100:
        return instruments.ION_TRAP, "none has a peak below an ion trap's low-mass cutoff"
    if evidence.long_b_share > 0.25 and len(spectra) >= 100:
        return instruments.ION_TRAP, "long b ions are strong, and there are no peaks below the low-mass cutoff"
    return instruments.HCD, "fragment m/z are exact, and nothing points to an ion trap"


def evidence_of(spectra: pa.RecordBatch) -> QueryPeaks:
    sample = spectra.take(np.unique(np.linspace(0, len(spectra) - 1, _SAMPLE).astype(np.int64)))
    mz, offsets = ragged.flatten(sample["mz"], np.float64)
    intensity, _ = ragged.flatten(sample["intensity"], np.float64)
    totals = dict.fromkeys(("b", "y", "c", "z", "long b", "long y"), 0.0)
    errors = []
    for row, text in enumerate(sample["peptide"].to_pylist()):
        peaks, heights = mz[offsets[row] : offsets[row + 1]], intensity[offsets[row] : offsets[row + 1]]
        heights = heights / (heights.sum() or 1)
        for form, expected in _ladders(proforma.parse(text)).items():
            nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, expected)
            distance = np.abs(peaks[nearest] - expected)
            found = np.where(distance < 0.4, heights[nearest], 0)
            totals[form] += found.sum()
            if form in "by":
                totals[f"long {form}"] += found[len(found) // 2 :].sum()
                errors.append(distance[distance < 0.4])
    lowest, cutoffs = mz[offsets[:-1]], _BELOW_CUTOFF * ragged.numbers(sample["precursor_mz"], np.float64)
    informative = cutoffs > lowest.min()
    matched = np.concatenate(errors)
    return QueryPeaks(
        _share(totals["c"] + totals["z"], totals["b"] + totals["y"]),
        float(np.median(matched)) if len(matched) else np.nan,
        float((lowest < cutoffs)[informative].mean()) if informative.any() else np.nan,
        int((informative & (np.diff(offsets) >= 10)).sum()),
        _share(totals["long b"], totals["long y"]),
    )


def _ladders(peptide: proforma.Peptide) -> dict[str, np.ndarray]:
    """The singly charged ions of each series, shortest first. Plain NumPy spares an import the kernels' start-up."""
    masses = np.array([RESIDUES[letter] for letter in peptide.sequence])
    for site, modification in peptide.modifications:
        masses[min(max(site, 1), len(masses)) - 1] += modification.mass
    sums = {True: np.cumsum(masses)[:-1], False: np.cumsum(masses[::-1])[:-1]}
    return {form: sums[ions.FORMS[form][0]] + ions.FORMS[form][1] + PROTON for form in "bycz"}


def _share(part: float, rest: float) -> float:
    return part / (part + rest) if part + rest else np.nan
