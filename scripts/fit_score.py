"""Estimate constants of the default score from confident matches, and print each beside the value in use.

    python scripts/fit_score.py RESULTS [RESULTS ...]

RESULTS is the --out folder of a search. Each library peak of a match has the likelihood ratio, against chance,

    P(missing) + the sum over query peaks in its window of P(rank | R) · P(m/z error) / density of chance peaks,

and the sum of their logs is maximised. So a peak in the window may be there by chance, and one whose rank would pass
the query's number of peaks is missing. Library peaks below the query's first peak are left out, as unscanned. The score
itself takes the largest term of the sum, and differs from this only where peaks share a window.

Peaks are taken as independent, which they are not, so the standard errors come from resampling peptides. The matches
were accepted under the values in use, which draws the estimates towards those, and towards good spectra. The density
of chance peaks is not estimated: it is the ratio's denominator, so the ratio would grow without end as it shrank.
Where that density is too high, true matches are put down to chance, and the probabilities come out too low.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from specdb import SearchResult, SpecdbError
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search import score_constants as constants
from specdb.search.likelihood import RANKS, LibraryPeaks, QueryPeaks
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import MOST_PEAKS, preprocessor

FEWEST_MATCHES = 50
TRIWEIGHT_AREA = 32 / 35  # of (1 - e²)³ from -1 to 1
PROBABILITY, RANK, SPREAD = (0.001, 0.999), (0.1, 1000.0), (0.1, 5.0)

Values = NDArray[np.float64]


class Matches(NamedTuple):
    """Confident matches that share a fragment tolerance."""

    sequences: NDArray[np.str_]
    queries: QueryPeaks
    library: LibraryPeaks
    ladders: LibraryPeaks


@dataclass(frozen=True)
class Observations:
    """The scanned library peaks, and the query peaks in their windows."""

    # For each library peak:
    peptides: NDArray[np.int64]  # a number for each bare sequence
    rows: NDArray[np.int64]  # of the rank model
    query_counts: NDArray[np.int64]
    # For each query peak in a window:
    library_peaks: NDArray[np.int64]
    ranks: NDArray[np.int64]  # from 0
    errors: Values  # in tolerances
    rarity: Values


class Constant(NamedTuple):
    name: str
    in_use: float
    bounds: tuple[float, float]


class Model(NamedTuple):
    """`expand` turns values of the `constants` into each row's (probability, median, spread), and the error's floor."""

    constants: Sequence[Constant]
    expand: Callable[[Values], tuple[Values, float]]

    @property
    def in_use(self) -> Values:
        return np.array([constant.in_use for constant in self.constants], np.float64)


def _by_rank(values: Values) -> tuple[Values, float]:
    at_best, half_rank, steepness, scale, power, at_top, slope, floor = values
    rank = np.arange(1.0, RANKS + 1)
    shown = at_best / (1 + (rank / half_rank) ** steepness)
    spread = np.maximum(at_top - slope * np.log(rank), SPREAD[0])
    return np.column_stack([shown, scale * rank**power, spread]), floor


_BOUNDS = {
    "SHOWN_AT_BEST": PROBABILITY,
    "SHOWN_HALF_RANK": RANK,
    "SHOWN_STEEPNESS": (0.1, 10.0),
    "MEDIAN_SCALE": RANK,
    "MEDIAN_POWER": (0.1, 3.0),
    "SPREAD_AT_TOP": SPREAD,
    "SPREAD_SLOPE": (-1.0, 1.0),
    "ERROR_FLOOR": (0.0001, 0.5),
}
LIBRARY = Model([Constant(name, getattr(constants, name), bounds) for name, bounds in _BOUNDS.items()], _by_rank)
LADDER = Model(
    [
        Constant(f"LADDER {ion} {name}", value, bounds)
        for ion, row in zip(("y", "b", "y++", "b++"), constants.LADDER, strict=True)
        for name, value, bounds in zip(("shown", "median", "spread"), row, (PROBABILITY, RANK, SPREAD), strict=True)
    ],
    lambda values: (values.reshape(-1, 3), constants.ERROR_FLOOR),
)


def confident_matches(result: SearchResult, fdr: float) -> Iterator[Matches]:
    """The targets that the narrow search accepts at `fdr`, with their peaks as the score saw them."""
    psms, groups = result.psms, result.settings["groups"]
    runs = [run for group in groups for run in group["runs"]]
    if mixed := sorted({run for run in runs if runs.count(run) > 1}):
        raise SpecdbError(
            f"{mixed[0]} was searched with several settings, and a match does not say which. Leave it out."
        )
    is_confident = ~psms["is_decoy"].to_numpy() & (psms["q_value"].to_numpy() <= fdr)
    is_confident &= psms["search"].to_numpy() == "narrow"
    for group in groups:
        rows = np.flatnonzero(is_confident & np.isin(psms["run"].to_numpy(), group["runs"]))
        if not len(rows):
            continue
        own, spectra, tolerance = psms.take(rows), result.spectra.take(rows), Tolerance.parse(group["fragment_tol"])
        preprocess = preprocessor(result.settings["preprocessing"], tolerance)
        queries = preprocess(Spectra.of(spectra), own["precursor_mz"].to_numpy())
        library = Spectra.from_columns(spectra["library_mz"], spectra["library_intensity"])
        peptides, electron = Peptides.parse(own["peptide"]), group["instrument_class"] == ETD
        yield Matches(
            own["sequence"].to_numpy().astype(str),
            QueryPeaks.of(queries, tolerance),
            LibraryPeaks.of(preprocess(library, own["calculated_mz"].to_numpy())),
            LibraryPeaks.ladders(peptides, own["charge"].to_numpy(), electron=electron),
        )


def observe(groups: Sequence[Matches], *, ladders: bool = False) -> Observations:
    """Pair the peaks of the library spectra, or of the ladders, with every query peak within the tolerance."""
    numbers: dict[str, int] = {}
    parts, total = [], 0
    for sequences, queries, library, ladder in groups:
        ions = ladder if ladders else library
        for match, sequence in enumerate(sequences):
            peaks, own = slice(*queries.offsets[match : match + 2]), slice(*ions.offsets[match : match + 2])
            mz = queries.mz[peaks].astype(np.float64)
            if not len(mz):
                continue
            widths = queries.da + queries.relative * mz
            is_scanned = ions.mz[own] >= mz[0] - widths[0]
            rows = ions.rows[own][is_scanned].astype(np.int64) - RANKS * ladders
            errors = (mz - ions.mz[own][is_scanned, None]) / widths
            ion, near = np.nonzero(np.abs(errors) <= 1)
            peptide = numbers.setdefault(sequence, len(numbers))
            of_ions = np.full(len(rows), peptide), rows, np.full(len(rows), len(mz))
            of_near = total + ion, queries.ranks[peaks][near], errors[ion, near], queries.rarity[peaks][near]
            parts.append((*of_ions, *of_near))
            total += len(rows)
    return Observations(*map(np.concatenate, zip(*parts, strict=True)))


def log_ratios(model: Model, values: Values, seen: Observations) -> Values:
    """The log likelihood of each library peak, less that under chance alone."""
    table, floor = model.expand(values)
    shown, median, spread = table.T
    edges = np.log(np.arange(MOST_PEAKS + 1) + 0.5)[:, None]
    within = shown * expit(constants.LOGISTIC_AS_NORMAL * (edges - np.log(median)) / spread)
    within[0] = 0
    inside = 1 - seen.errors**2
    of_error = (1 - 2 * floor) / TRIWEIGHT_AREA * inside * inside * inside + floor
    of_rank = np.diff(within, axis=0)[seen.ranks, seen.rows[seen.library_peaks]]
    present = np.bincount(seen.library_peaks, of_rank * of_error * seen.rarity, len(seen.rows))
    return np.log(1 - within[seen.query_counts, seen.rows] + present)


def fit(model: Model, seen: Observations, weights: NDArray | None = None) -> Values:
    """The values of greatest likelihood. One that no peak bears on, such as y++ with no charge above 2, is NaN."""
    units = np.abs(model.in_use)  # the optimiser needs steps of like size

    def cost(scaled: Values) -> float:
        return -np.average(log_ratios(model, scaled * units, seen), weights=weights)

    start, bounds = model.in_use / units, np.array([constant.bounds for constant in model.constants]) / units[:, None]
    best = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-11})
    if not best.success:
        raise SpecdbError(f"the fit did not converge ({best.message}). Give more matches.")
    is_idle = [cost(start - 0.01 * step) == cost(start) for step in np.eye(len(start))]
    return np.where(is_idle, np.nan, best.x * units)


def standard_errors(model: Model, seen: Observations, resamples: int) -> Values:
    """By a bootstrap over peptides."""
    random, count = np.random.default_rng(0), seen.peptides.max() + 1
    draws = random.multinomial(count, np.full(count, 1 / count), resamples)
    return np.std([fit(model, seen, draw[seen.peptides]) for draw in draws], axis=0, ddof=1)


def report(title: str, model: Model, seen: Observations, resamples: int) -> None:
    estimates = fit(model, seen)
    errors = standard_errors(model, seen, resamples) if resamples > 1 else np.full(len(estimates), np.nan)
    print(f"\n{f'{title}: {len(seen.rows):,} peaks':<34}{'in use':>9}{'estimate':>10}{'std. error':>12}")
    for (name, in_use, bounds), estimate, error in zip(model.constants, estimates, errors, strict=True):
        note = "  at its bound" if np.isclose(estimate, bounds).any() else ""
        print(f"{name:<34}{in_use:>9g}{estimate:>10.3g}{error:>12.2g}{note}")
    fitted = np.where(np.isnan(estimates), model.in_use, estimates)
    before, after = (log_ratios(model, values, seen).mean() for values in (model.in_use, fitted))
    print(f"{'log likelihood ratio per peak':<34}{before:>9.3f}{after:>10.3f}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", nargs="+", help="the --out folders of searches")
    parser.add_argument("--fdr", type=float, default=0.01, help="the highest q-value of a confident match (0.01)")
    parser.add_argument("--resamples", type=int, default=20, help="for the standard errors; 0 for none (20)")
    given = parser.parse_args(arguments)
    try:
        groups = [
            group for folder in given.results for group in confident_matches(SearchResult.load(folder), given.fdr)
        ]
        if (count := sum(len(group.sequences) for group in groups)) < FEWEST_MATCHES:
            raise SpecdbError(f"{count} matches pass, and a fit needs {FEWEST_MATCHES}. Add searches, or raise --fdr.")
        print(f"{count:,} matches at q <= {given.fdr:g}")
        report("Library spectra", LIBRARY, observe(groups), given.resamples)
        report("Ladders", LADDER, observe(groups, ladders=True), given.resamples)
    except SpecdbError as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
