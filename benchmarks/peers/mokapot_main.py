"""mokapot on Comet's PIN files, with one model for them all:   mokapot_main.py PIN...   writes matches.tsv."""

import sys

import mokapot
import numpy as np
import pandas as pd
from mokapot.parsers.pin import read_percolator

pins = pd.concat([read_percolator(path) for path in sys.argv[1:]], ignore_index=True)
run = pins["SpecId"].str.rsplit("_", n=3).str[0]
titles = run + "." + pins["ScanNr"].astype(str) + ".0.0"
pins["ScanNr"] = pd.factorize(titles)[0]  # runs share scan numbers
psms = mokapot.read_pin(pins.copy())

# A short run has too few matches to train at 1%. mokapot's advice is then to loosen that threshold.
for fdr in (0.01, 0.05, 0.1, 0.2):
    try:
        # On so few matches, starting worker processes takes longer than the fit.
        model = mokapot.PercolatorModel(train_fdr=fdr, n_jobs=1, rng=1)
        result, _ = mokapot.brew(psms, model, test_fdr=fdr, rng=1)
        break
    except (RuntimeError, ValueError) as error:
        failure = error
else:
    sys.exit(f"mokapot could not train: {failure}")

targets, decoys = result.confidence_estimates["psms"], result.decoy_confidence_estimates["psms"]
matches = pd.concat([targets, decoys], ignore_index=True)
# Where mokapot falls back on the best feature, a lower score may be the better one.
direction = -1 if targets["mokapot score"].corr(targets["mokapot q-value"], method="spearman") > 0 else 1
pd.DataFrame(
    {
        "title": matches["SpecId"].map(dict(zip(pins["SpecId"], titles, strict=True))),
        "sequence": matches["Peptide"].str[2:-2].str.replace("[^A-Z]", "", regex=True),
        "is_decoy": np.arange(len(matches)) >= len(targets),
        "score": direction * matches["mokapot score"],
    }
).to_csv("matches.tsv", sep="\t", index=False)
