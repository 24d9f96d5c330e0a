"""Every number in the default score, with its source.

Sources are marked as *fitted* (`scripts/fit_score.py` estimates the number from a search's confident matches), *chosen*
(set by trial on the four human runs of docs/benchmarks.md) or *derived* (it follows from other numbers).
"""

# --- The likelihood: what is scored. Chosen.
LIBRARY_PEAKS = 60  # the most intense ones; spectra/preprocessing.py keeps 200 of a query

# --- The likelihood: how a library peak of intensity rank R, from 1, shows in a query. Fitted.
# It is there with the probability SHOWN_AT_BEST / (1 + (R / SHOWN_HALF_RANK) ** SHOWN_STEEPNESS).
SHOWN_AT_BEST, SHOWN_HALF_RANK, SHOWN_STEEPNESS = 0.96, 28, 2.5
# Its rank there is log-logistic, with the median MEDIAN_SCALE * R ** MEDIAN_POWER
MEDIAN_SCALE, MEDIAN_POWER = 2.2, 0.95
# and the spread SPREAD_AT_TOP - SPREAD_SLOPE * ln R, as the standard deviation of the log rank.
SPREAD_AT_TOP, SPREAD_SLOPE = 0.95, 0.07
# A ladder has no intensities, so each of y, b, y++ and b++ has its own (probability, median rank, spread).
LADDER = ((0.80, 14.0, 1.25), (0.45, 32.0, 1.15), (0.30, 25.0, 1.25), (0.12, 45.0, 1.1))
LOGISTIC_AS_NORMAL = 1.7  # derived: the scale at which a logistic curve follows the standard normal's

# --- The likelihood: the density of an m/z error e, in tolerances, is ERROR_PEAK * (1 - e²)³ + ERROR_FLOOR.
ERROR_FLOOR = 0.06  # chosen: 12% of the matched peaks may lie anywhere in the window
ERROR_PEAK = 0.96  # derived: (1 - 2 * ERROR_FLOOR) * 35 / 32, for an area of 1

# --- The likelihood: the density of chance peaks. Chosen.
NEIGHBORHOOD = 60.0  # half the m/z range over which a peak's neighbors are counted
LOCAL_SHARE, EVEN_SHARE = 0.7, 0.3  # the weights of that count, and of an even spread over the spectrum
LEAST_RANGE = 500.0  # in m/z, of that even spread
# Fragments of all peptides lie in bands about 1 m/z apart, of the width BAND_AT_ZERO + BAND_GROWTH * m/z.
BAND_AT_ZERO, BAND_GROWTH = 0.005, 0.00003
# That crowds them by CROWDING_BASE + CROWDING_GAIN / width: 3 in 10 lie anywhere, and the rest in a normal band.
CROWDING_BASE, CROWDING_GAIN = 0.3, 0.28
# Light fragments have few formulas, which crowds them by 1 + (FEW_FORMULAS_MZ / m/z)³ more. A tolerance above
# RESOLVES_FORMULAS (in m/z) sees only UNRESOLVED_SHARE of that.
FEW_FORMULAS_MZ, RESOLVES_FORMULAS, UNRESOLVED_SHARE = 250, 0.1, 0.2

# --- Which candidates go on to rescoring, in units of the likelihood. Chosen.
LADDER_REACH = 14.0  # a ladder this far behind the best one can still win once its intensities are predicted
RESCORING_REACH = 30.0  # a candidate this far behind can still win once it is rescored
BEYOND_DOUBT = 60.0  # a likelihood that needs no second prediction, unless it has a rival
MEASURED_HEAD_START = 6.0  # measured spectra are few and often right, so they keep their place against a small lead

# --- The fixed score, which rescoring starts from, in log odds. Chosen.
# Peaks are not independent, so the three likelihoods overstate the odds, and their weights sum to well under 1.
FIXED_WEIGHTS = {"likelihood": 0.2, "shipped": 0.2, "ladder": 0.15, "missed_cleavages": -0.9, "variable_mods": -0.7}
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
SHIFT_WEIGHT = 20  # the odds that each confident match adds to its mass shift
