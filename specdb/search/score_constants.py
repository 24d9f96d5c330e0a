"""The constants of the default score, each with its source.

A *derived* number follows from others. A *chosen* one has no fit or derivation on record: all that is known is that
the score's constants were chosen with the four human runs of docs/benchmarks.md in view.

An *estimate* is what maximum likelihood gives, for comparison, from those runs' 640 matches at 1% FDR:

    specdb run hek293-hcd-a.mzML hek293-hcd-b.mzML a549-hcd.mzML hela-hcd-lowinput.mzML --fasta human.fasta.gz --out out
    python scripts/fit_score.py out

The estimates raise the log likelihood ratio of a library peak from 2.43 to 2.46, and of a ladder's from 1.55 to 1.57.
They are not used, since they identify no more: at 1% FDR, 638 PSMs against 640 on those runs, and 1,846 against
1,843 on three runs that the fit had not seen (Orbitrap HCD, TMT and ion trap).
"""

# --- The likelihood: what is scored. Chosen.
LIBRARY_PEAKS = 60  # the most intense ones; spectra/preprocessing.py keeps 200 of a query

# --- The likelihood: how a library peak of intensity rank R, from 1, shows in a query. Chosen.
# It is there with the probability SHOWN_AT_BEST / (1 + (R / SHOWN_HALF_RANK) ** SHOWN_STEEPNESS).
SHOWN_AT_BEST, SHOWN_HALF_RANK, SHOWN_STEEPNESS = 0.96, 28, 2.5  # estimates: 0.993, 24.4, 2.94
# Its rank there is log-logistic, with the median MEDIAN_SCALE * R ** MEDIAN_POWER
MEDIAN_SCALE, MEDIAN_POWER = 2.2, 0.95  # estimates: 1.45, 1.11
# and the spread SPREAD_AT_TOP - SPREAD_SLOPE * ln R. The log rank's standard deviation is 1.07 spreads.
SPREAD_AT_TOP, SPREAD_SLOPE = 0.95, 0.07  # estimates: 0.823, 0.036
# A ladder has no intensities, so each of y, b, y++ and b++ has its own (probability, median rank, spread).
# Estimates: (0.745, 14.9, 1.11), (0.334, 29.4, 1.40), (0.425, 30.3, 1.41), (0.115, 47.1, 1.27).
LADDER = ((0.80, 14.0, 1.25), (0.45, 32.0, 1.15), (0.30, 25.0, 1.25), (0.12, 45.0, 1.1))
LOGISTIC_AS_NORMAL = 1.7  # derived: 1.702 brings a logistic curve closest to the normal distribution, within 0.01

# --- The likelihood: the density of an m/z error e, in tolerances, is ERROR_PEAK * (1 - e²)³ + ERROR_FLOOR.
ERROR_FLOOR = 0.06  # chosen: 12% of the matched peaks may lie anywhere in the window. Estimate, at 10 ppm: 0.010
ERROR_PEAK = 0.96  # derived: (1 - 2 * ERROR_FLOOR) * 35 / 32 = 0.9625 gives an area of 1; rounded, 0.998

# --- The likelihood: the density of chance peaks. Chosen, but for CROWDING_GAIN.
NEIGHBORHOOD = 60.0  # half the m/z range over which a peak's neighbors are counted
LOCAL_SHARE, EVEN_SHARE = 0.7, 0.3  # the weights of that count, and of an even spread over the spectrum
LEAST_RANGE = 500.0  # in m/z, of that even spread
# Fragments of all peptides lie in bands about 1 m/z apart, of the width BAND_AT_ZERO + BAND_GROWTH * m/z.
BAND_AT_ZERO, BAND_GROWTH = 0.005, 0.00003
# That crowds them by CROWDING_BASE + CROWDING_GAIN / width: 3 in 10 lie anywhere, and the rest in a normal band.
# That width is the band's and a third of the tolerance, added in quadrature.
CROWDING_BASE, CROWDING_GAIN = 0.3, 0.28  # the gain is derived: that band's height, (1 - 0.3) / √(2π) = 0.279
# Light fragments have few formulas, which crowds them by 1 + (FEW_FORMULAS_MZ / m/z)³ more. A tolerance above
# RESOLVES_FORMULAS (in m/z) sees only UNRESOLVED_SHARE of that.
FEW_FORMULAS_MZ, RESOLVES_FORMULAS, UNRESOLVED_SHARE = 250, 0.1, 0.2

# --- Which candidates go on to rescoring, in units of the likelihood. Chosen.
LADDER_REACH = 14.0  # a ladder this far behind the best one can still win once its intensities are predicted
RESCORING_REACH = 30.0  # a candidate this far behind can still win once it is rescored
BEYOND_DOUBT = 60.0  # a likelihood that needs no second prediction, unless it has a rival
MEASURED_HEAD_START = 6.0  # measured spectra are few and often right, so they keep their place against a small lead

# --- The fixed score, which rescoring starts from, in log odds. Chosen.
# Peaks are not independent, so the four likelihoods overstate the odds, and their weights sum to well under 1.
FIXED_WEIGHTS = {
    "likelihood": 0.125, "shipped": 0.125, "ladder": 0.1, "intensity_fit": 0.25,
    "missed_cleavages": -0.9, "variable_mods": -0.7,
}  # fmt: skip
# A lead over the runner-up adds MARGIN_WEIGHT * MARGIN_SCALE * ln(1 + lead / MARGIN_SCALE).
MARGIN_WEIGHT, MARGIN_SCALE = 0.8, 6

# --- The normal prior of the learned score, as (mean, standard deviation). Chosen.
# Each is in log odds for a standard deviation of its feature among the decoys.
INTERCEPT_PRIOR, FIXED_SCORE_PRIOR, FEATURE_PRIOR = (-3.0, 2.0), (1.8, 0.4), (0.0, 0.25)

# --- The priors from outside the peaks. Chosen.
ISOTOPE_DECAY, ISOTOPE_PSEUDOCOUNT = 0.15, 10  # each step is taken to be that much rarer, with the weight of 10 matches
MASS_ERROR_SHARES = 0.85, 0.15  # of the true precursor errors with the run's own spread, and with three times that
MASS_STRAY_SPREADS = 8  # an error beyond this many spreads is that of a co-isolated precursor
RETENTION_SHARES = 0.97, 0.03  # of the true matches that elute when they should, and at any time
MIXING_ROUNDS = 10  # of the fit that shares them between the library's times and the shipped model's
SHIFT_WEIGHT = 20  # the odds that each confident match adds to its mass shift
ORIGIN_PSEUDOCOUNTS = 1, 4  # before any is seen, 1 match in 4 is taken to be measured
MASS_STRAY_PSEUDOCOUNTS = 1, 20  # and 1 in 20 to be of a co-isolated precursor
LEAST_MASS_SPREAD = 0.5  # in ppm; a spread below this says only that the errors were rounded away
FEWEST_FOR_A_PRIOR = 10  # confident matches of a run, and decoys, to learn its mass errors or its retention from
TREND_POINTS, TREND_STRETCHES = 40, 30  # the retention curve has a knot for each 40 matches, and at most 30

# --- The evidence for a peptide of any amount. Chosen, with the further peptides of the four human runs in view.
MIXTURE_PEAKS, FITTED_PEAKS = 24, 40  # of a library spectrum: in a mixture, and for rescoring's intensity fit
AMOUNTS, AMOUNT_STEP = 12, 2.0  # the tallest peak is tried at the noise, and at each doubling of that
# The probability of a peak that is expected far above the noise, and 1 / the logistic scale of its log intensity.
MIXTURE_HEIGHTS = 0.98, 3.5  # a standard deviation of a factor of 1.7: in a mixture, heights must rule out chance peaks
FITTED_HEIGHTS = 0.9, 1.9  # of 2.6, for the intensity fit. Chosen with the runs of benchmarks/hybrid.py in view
INTENSITY_FLOOR = 0.03  # added to each relative intensity, as the low ones are known least well
# The log intensities of chance peaks are logistic, with CHANCE_SCALE times the spectrum's deviation as their scale.
CHANCE_SCALE, LEAST_NOISE_SPREAD = 0.8, 0.4
NOISE_DEVIATIONS = 1.0  # the noise lies this far below the mean log intensity, or at the lowest peak

# --- A mixture: which peptides are taken, in units of the evidence. Chosen.
MIXTURE_PLACES = 3  # times the shortlist of a narrow search
MOST_PEPTIDES = 24  # of a spectrum in one sweep of the library
LEAST_EVIDENCE = 0.0
SURE_EVIDENCE = 15.0  # such a peptide takes the peaks of all its ions, not only those of its library spectrum
MIXTURE_SWEEPS, CROWDED = 3, 3  # a spectrum with CROWDED sure peptides is searched again without them

# --- A mixture: MS1. Chosen, but for the last.
MS1_PPM, WIDEST_MS1_PPM = 20.0, 100.0  # a precursor tolerance that is wider, or not in ppm, is not used for MS1 peaks
ISOTOPE_PPM = 8.0  # how far the errors of one ion's isotope peaks may differ
DALTONS_PER_HEAVY_ATOM = 1800.0  # derived: averagine's second isotope peak is as tall as the first at this mass
# The fits of envelopes are counted in these bins. Before any is seen, the shares of true and of wrong matches are:
ENVELOPE_EDGES = (0.01, 0.6, 0.85)
ENVELOPE_SHARES, ENVELOPE_PSEUDOCOUNT = ((0.15, 0.2, 0.15, 0.5), (0.65, 0.25, 0.05, 0.05)), 20

# --- DIA. Chosen.
SCANS_EACH_SIDE = 5  # methods are made to give 6 to 10 scans across a peak
TRACED_PEAKS = 12
APEX_SHARE = 0.7  # of a precursor's best evidence, which its tallest scan must have to be its apex
CLAIMING_EVIDENCE = 8.0  # such a precursor takes its peaks in the scans around its apex too
LEAKS = (-1.0, 2.0)  # and in the windows that hold these distances from its m/z: edges are soft, and it has isotopes
FRAGMENTS_TOGETHER, FEWEST_SCANS = 2, 4  # with fewer scans of a precursor, as in an infusion, no elution is asked of it

# --- The fixed score of a mixture's peptide, in log odds. Chosen.
_DIGEST = {name: FIXED_WEIGHTS[name] for name in ("missed_cleavages", "variable_mods")}
CHIMERIC_WEIGHTS = {"raw_score": 0.7, **_DIGEST}
DIA_WEIGHTS = {"raw_score": 0.35, "evidence_beside": 0.4, "coelution": 3.0, **_DIGEST}

# --- A mixture's peptide against a relative that differs at one residue. Chosen on simulated mixtures with those.
AGAINST_RELATIVES = 1.0  # its log odds before the peaks are seen
MISSING_WEIGHT = 0.3  # of the fragments that count against it: a library is often wrong about a whole series of them
