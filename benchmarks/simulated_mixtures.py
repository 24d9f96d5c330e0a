"""Seeded, simulated Orbitrap runs of a `Sample`, as mzML, with the truth of what each scan holds.

    python benchmarks/simulated_mixtures.py FOLDER [--method dda|dia|infusion] [--ions 2000] [--fasta FILE] ...

The folder gets run-1.mzML and its siblings, proteins.fasta and library.parquet to search, and the truth:
proteins.parquet, and for each run its ions (run-1.ions.parquet) and what each scan holds (run-1.scans.parquet).
"""

import argparse
import base64
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.stats import poisson
from simulated_samples import Sample

from specdb.arrays import ragged
from specdb.chem import ions as ion_codes
from specdb.chem.masses import ISOTOPE_SPACING

CYCLE_SECONDS = 2.0
LAYOUTS = ("plain", "overlapping", "staggered")
_ISOTOPES = np.arange(4)
_DA_PER_HEAVY_ATOM = 1800  # an average peptide's isotopes are Poisson, with a mean of its mass over this
_BLOCK = 256
_RESOLVED = 15e-6  # peaks that are closer become one
_LIMIT = 1000.0  # the detection limit, in the file's units
_MS1_GAIN = 8.0  # a precursor is not shared out among fragments
# The immonium ions of H, F and Y and the y1 ions of K and R, which nearly every scan holds.
_COMMON_MZ = np.array([110.0713, 120.0808, 136.0757, 147.1128, 175.1190])


@dataclass(frozen=True, eq=False)
class Scans:
    """In order of time. An MS1 scan has no `selected` m/z, and a DIA scan has charge 0."""

    seconds: np.ndarray
    selected: np.ndarray
    charge: np.ndarray
    width: float

    @classmethod
    def of(cls, seconds: np.ndarray, selected: np.ndarray, charge: np.ndarray, width: float, ms1: bool) -> "Scans":
        surveys = np.arange(0, seconds.max(), CYCLE_SECONDS) if ms1 else np.empty(0)
        order = np.argsort(np.r_[surveys, seconds], kind="stable")
        columns = np.r_[surveys, seconds], np.r_[surveys * np.nan, selected], np.r_[np.zeros(len(surveys), int), charge]
        return cls(*(column[order] for column in columns), width)


def dda(sample: Sample, rng: np.random.Generator, *, width: float = 2.0, ms1: bool = True) -> Scans:
    """The stronger half of the ions is picked once each, near the apex; one in twelve by its second isotope."""
    picked = np.flatnonzero(sample.abundance * rng.lognormal(0, 1, len(sample.apex)) > np.median(sample.abundance))
    seconds = (sample.apex + sample.width * rng.normal(-0.4, 0.6, len(sample.apex)))[picked].clip(0.01)
    charge = sample.ions.charges[picked]
    mz = sample.ions.mz[picked] + (rng.random(len(picked)) < 1 / 12) * ISOTOPE_SPACING / charge
    return Scans.of(seconds, mz * (1 + rng.normal(1, 2, len(mz)) * 1e-6), charge, width, ms1)


def dia(
    sample: Sample, *, width: float = 4.0, layout: str = "plain", ms1: bool = True, cycles: int | None = None
) -> Scans:
    """Overlapping windows share a fifth of their width. Staggered ones move by half of it in every other cycle."""
    step = width * (0.8 if layout == "overlapping" else 1)
    centres = np.arange(sample.mz_range[0] + step / 2, sample.mz_range[1] + step / 2, step)
    cycle = np.arange(cycles or int(sample.seconds / CYCLE_SECONDS))[:, None]
    seconds = (cycle + np.arange(1, len(centres) + 1) / (len(centres) + 1)) * CYCLE_SECONDS
    selected = centres - (cycle % 2) * (width / 2 if layout == "staggered" else 0)
    return Scans.of(seconds.ravel(), selected.ravel(), np.zeros(seconds.size, int), width, ms1)


def acquire(sample: Sample, scans: Scans, path: Path, rng: np.random.Generator) -> pa.Table:
    """Write the run. Return a row for each ion that gave a peak to an MS2 scan: `scan`, `peptide`, `sequence`,
    `charge`, `kind`, `parent`, the number of its `peaks` there, and its `share` of the scan's intensity.
    """
    ions, truth = sample.table().select(["peptide", "sequence", "charge", "kind", "parent"]), []
    with path.open("w", encoding="ascii") as file:
        file.write(_HEAD.format(count=len(scans.seconds)))
        for first in range(0, len(scans.seconds), _BLOCK):
            block = np.arange(first, min(first + _BLOCK, len(scans.seconds)))
            scan, ion, mz, height = _detected(sample, scans, block, rng)
            file.writelines(_spectra(scans, block, *_resolved(scan, mz, height)))
            own = (ion >= 0) & ~np.isnan(scans.selected[scan])
            pairs, pair = np.unique(scan[own] * len(ions) + ion[own], return_inverse=True)
            held_in, held = np.divmod(pairs, len(ions))
            share = np.bincount(pair, height[own]) / np.bincount(scan - first, height)[held_in - first]
            rows = ions.take(held).add_column(0, "scan", pa.array(held_in + 1))
            truth.append(
                rows.append_column("peaks", pa.array(np.bincount(pair))).append_column("share", pa.array(share, "f8"))
            )
        file.write("</spectrumList></run></mzML>\n")
    return pa.concat_tables(truth)


Peaks = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # scan, ion (-1 for noise), m/z and height


def _detected(sample: Sample, scans: Scans, block: np.ndarray, rng: np.random.Generator) -> Peaks:
    """The peaks above the detection limit. The weaker a peak, the more its height and its m/z vary."""
    seconds = scans.seconds[block]
    near = np.flatnonzero(
        (sample.apex + 4 * sample.width > seconds[0]) & (sample.apex - 4 * sample.width < seconds[-1])
    )
    apart = (seconds[:, None] - sample.apex[near]) / sample.width[near]
    off_centre = abs(sample.ions.mz[near] - scans.selected[block, None])
    row, column = np.nonzero((abs(apart) < 4) & ~(off_centre > scans.width / 2 + 2))
    scan, ion = block[row], near[column]
    amount = sample.abundance[ion] * np.exp(-0.5 * apart[row, column] ** 2)
    envelope = amount[:, None] * poisson.pmf(_ISOTOPES, sample.ions.peptides.masses[ion, None] / _DA_PER_HEAVY_ATOM)
    envelope_mz = sample.ions.mz[ion, None] + _ISOTOPES * ISOTOPE_SPACING / sample.ions.charges[ion, None]
    is_ms1 = np.isnan(scans.selected[scan])
    surveyed = *(np.repeat(x[is_ms1], len(_ISOTOPES)) for x in (scan, ion)), envelope_mz[is_ms1].ravel()
    # A quadrupole's edges are not sharp: it passes half at the nominal bound, and all or nothing 0.1 Th from it.
    passed = (0.5 + (scans.width / 2 - abs(envelope_mz - scans.selected[scan, None])) / 0.2).clip(0, 1)
    parts = [
        (*surveyed, _MS1_GAIN * envelope[is_ms1].ravel()),
        _fragments(sample, scan[~is_ms1], ion[~is_ms1], 2 * (envelope * passed)[~is_ms1]),
        _noise(sample, scans, block, rng),
    ]
    scan, ion, mz, height = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    height = height * rng.lognormal(0, 0.08, len(height)) + rng.normal(0, 0.25, len(height)) * np.sqrt(height)
    scan, ion, mz, height = (column[(height >= 1) & (mz > 100) & (mz < 2000)] for column in (scan, ion, mz, height))
    return scan, ion, mz * (1 + (1 + rng.normal(0, 1, len(mz)) * (1.5 + 3.5 / np.sqrt(height))) * 1e-6), height


def _fragments(sample: Sample, scan: np.ndarray, ion: np.ndarray, isolated: np.ndarray) -> Peaks:
    """Each heavy atom of an isolated precursor lands in a fragment with the fragment's share of the mass."""
    kept = isolated.sum(axis=1) > 0.3
    peaks, offsets = ragged.gather(sample.fragments.offsets, ion[kept])
    scan, ion, isolated = (column[kept][ragged.row_of_value(offsets)] for column in (scan, ion, isolated))
    mz, charge = sample.fragments.mz[peaks].astype(float), ion_codes.charge(sample.fragments.ions[peaks])
    inside = (mz * charge / sample.ions.peptides.masses[ion]).clip(0, 1)
    outside, (m0, m1, m2, m3) = 1 - inside, isolated.T
    heights = [
        m0 + m1 * outside + m2 * outside**2 + m3 * outside**3,
        inside * (m1 + 2 * m2 * outside + 3 * m3 * outside**2),
        inside**2 * (m2 + 3 * m3 * outside),
    ]
    every_mz = np.concatenate([mz + heavy * ISOTOPE_SPACING / charge for heavy in range(3)])
    return np.tile(scan, 3), np.tile(ion, 3), every_mz, np.concatenate(heights * sample.fragments.intensity[peaks])


def _noise(sample: Sample, scans: Scans, block: np.ndarray, rng: np.random.Generator) -> Peaks:
    """Random peaks with a peptide's mass defect, common ions, and a background that each m/z has throughout the run."""
    random = np.repeat(block, rng.integers(40, 140, len(block)))
    nominal = np.floor(110 + rng.gamma(2, 220, len(random)))
    nominal = np.where(np.isnan(scans.selected[random]), np.floor(rng.uniform(*sample.mz_range, len(random))), nominal)
    ms2 = block[~np.isnan(scans.selected[block])]
    background = np.random.default_rng(11).integers(150, 900, (2000, 8)) * 1.0005
    steady = np.column_stack([background[scans.selected[ms2].astype(int)], np.tile(_COMMON_MZ, (len(ms2), 1))])
    scan = np.r_[random, np.repeat(ms2, steady.shape[1])]
    mz = np.r_[nominal * 1.0005 + rng.normal(0.01, 0.04, len(nominal)), steady.ravel()]
    height = np.r_[1 + rng.exponential(0.7, len(random)), rng.lognormal(1.5, 0.3, steady.size)]
    return scan, np.full(len(scan), -1), mz, height


def _resolved(scan: np.ndarray, mz: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order = np.lexsort((mz, scan))
    scan, mz, height = scan[order], mz[order], height[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(scan) > 0) | (np.diff(mz) > _RESOLVED * mz[1:])])
    summed = np.add.reduceat(height, starts)
    return scan[starts], np.add.reduceat(mz * height, starts) / summed, _LIMIT * summed


def _term(accession: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>'


def _array(values: np.ndarray, accession: int, name: str) -> str:
    text = base64.b64encode(zlib.compress(values.astype("<f4").tobytes(), 1)).decode()
    terms = _term(1000521, "32-bit float") + _term(1000574, "zlib compression") + _term(accession, name)
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'


_MINUTE = ' unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<instrumentConfigurationList count="1"><instrumentConfiguration id="IC1"><componentList count="1">
<analyzer order="1">{_term(1000484, "orbitrap")}</analyzer>
</componentList></instrumentConfiguration></instrumentConfigurationList>
<run id="simulated" defaultInstrumentConfigurationRef="IC1"><spectrumList count="{{count}}">
"""


def _precursor(mz: float, charge: int, width: float) -> str:
    window = _term(1000827, "isolation window target m/z", f"{mz:.5f}")
    window += _term(1000828, "isolation window lower offset", width / 2)
    window += _term(1000829, "isolation window upper offset", width / 2)
    ion = _term(1000744, "selected ion m/z", f"{mz:.5f}") + (_term(1000041, "charge state", charge) if charge else "")
    activation = _term(1000422, "beam-type collision-induced dissociation") + _term(1000045, "collision energy", 27)
    return (
        f'<precursorList count="1"><precursor><isolationWindow>{window}</isolationWindow>'
        f'<selectedIonList count="1"><selectedIon>{ion}</selectedIon></selectedIonList>'
        f"<activation>{activation}</activation></precursor></precursorList>"
    )


def _spectra(scans: Scans, block: np.ndarray, scan: np.ndarray, mz: np.ndarray, height: np.ndarray) -> Iterator[str]:
    for index, start, stop in zip(block, scan.searchsorted(block), scan.searchsorted(block, "right"), strict=True):
        is_ms2 = not np.isnan(scans.selected[index])
        time = _term(1000016, "scan start time", f"{scans.seconds[index] / 60:.5f}", _MINUTE)
        yield (
            f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{stop - start}">'
            f"{_term(1000511, 'ms level', 1 + is_ms2)}{_term(1000127, 'centroid spectrum')}"
            f'<scanList count="1"><scan>{time}</scan></scanList>'
            f"{_precursor(scans.selected[index], scans.charge[index], scans.width) if is_ms2 else ''}"
            f'<binaryDataArrayList count="2">{_array(mz[start:stop], 1000514, "m/z array")}'
            f"{_array(height[start:stop], 1000515, 'intensity array')}</binaryDataArrayList></spectrum>\n"
        )


@dataclass(frozen=True, eq=False)
class Experiment:
    """Files to search, and for each run its injection of the sample and what `acquire` says of its scans."""

    fasta: Path
    library: Path
    runs: list[Path]
    samples: list[Sample]
    contents: list[pa.Table]


def simulate(
    folder: Path,
    method: str,
    ions: int = 2000,
    *,
    fasta: Path | None = None,
    runs: int = 1,
    width: float | None = None,
    layout: str = "plain",
    ms1: bool = True,
    seed: int = 0,
    **sampling: object,
) -> Experiment:
    """Simulate "dda", "dia" or "infusion". `sampling` goes to `Sample.draw`."""
    rng, width = np.random.default_rng(seed), width or (4.0 if method == "dia" else 2.0)
    if method == "infusion":
        sampling = {"mz_range": (400, 1000)} | sampling
    drawn = Sample.draw(ions, rng, fasta, **sampling)
    drawn = drawn.infused() if method == "infusion" else drawn
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"run-{number + 1}.mzML" for number in range(runs)]
    samples, contents = [drawn.again(rng) for _ in paths], []
    for sample, path in zip(samples, paths, strict=True):
        if method == "dda":
            scans = dda(sample, rng, width=width, ms1=ms1)
        else:
            scans = dia(sample, width=width, layout=layout, ms1=ms1, cycles=4 if method == "infusion" else None)
        contents.append(acquire(sample, scans, path, rng))
    searched = drawn.write_fasta(folder / "proteins.fasta"), drawn.write_library(folder / "library.parquet", rng)
    return Experiment(*searched, paths, samples, contents)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=["dda", "dia", "infusion"], default="dda")
    parser.add_argument("--ions", type=int, default=2000)
    parser.add_argument("--fasta", type=Path, help="where proteins come from  [default: random sequences]")
    parser.add_argument("--proteins", type=int, help="how many are searched  [default: enough for the ions]")
    parser.add_argument("--runs", type=int, default=1, help="injections of the one sample")
    parser.add_argument("--width", type=float, help="of a window, in Th  [default: 4 for dia, else 2]")
    parser.add_argument("--layout", choices=LAYOUTS, default="plain")
    parser.add_argument("--no-ms1", dest="ms1", action="store_false")
    parser.add_argument("--absent", type=float, default=0.3, help="the share of ions that are not in the FASTA")
    parser.add_argument("--related", type=float, default=0.1, help="the share of those that are close to one that is")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    made = simulate(**vars(arguments))
    pq.write_table(made.samples[0].proteins, arguments.folder / "proteins.parquet")
    for path, sample, contents in zip(made.runs, made.samples, made.contents, strict=True):
        pq.write_table(sample.table(), path.with_suffix(".ions.parquet"))
        pq.write_table(contents, path.with_suffix(".scans.parquet"))
        held = np.bincount(contents["scan"].to_numpy()[contents["peaks"].to_numpy() >= 4])
        print(f"{path}: {len(sample.ions):,} ions; scans by ions with four peaks or more: {np.bincount(held)[1:]}")


if __name__ == "__main__":
    main()
