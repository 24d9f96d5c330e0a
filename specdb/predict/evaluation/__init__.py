"""How well the models predict spectra that they have not learned from.

`Library.evaluate` returns plain JSON data. A figure that cannot be had is None, and a list may be empty.

    library, test       the names of the library and of the test file (None for cross-validation)
    seed
    notes               sentences to show beside the figures
    classes             {instrument class: Class}

    Class
      spectra           measured spectra that there were to learn from
      tested            spectra predicted and compared
      left_out          test spectra with no backbone ion to compare
      folds, folds_run  10 (1 with a test file), and how many ran before enough spectra were tested
      tolerance, ions   the fragment tolerance, and the ions that `metrics` are taken over
      hamming           Ji's figure 1, of the library itself: [{charge, length, peptides, histogram: Histogram of
                        cosines, by_distance: [{distance, pairs, cosine}]}], the largest group first
      residue_pairs     Arnold's figure 2: [{charge, ion, residues, frequency, bonds}]; the last two are 20 x 20,
                        [before the bond][after it], in the order of `residues`
      models            {name: Model}

    Model
      fallback          True where the library was too small, so that `best` stood in for it
      overall           Summary
      by_charge         [Summary + charge];  by_length  [Summary + length]
      by_confidence     [Summary + percentile_from, percentile_to], tenths in rising confidence
      histogram         Histogram of the raw cosine
      ji
        standard        cosine of standard spectra above percentiles of Ji's score (of the confidence, for a model
                        without one): [{charge, lengths: [from, to], percentile, spectra, cosine}]; percentile 0 is all
        coverage        [{threshold, percentile, share, cosine, gained, gain}], rising: the share of test spectra with
                        at least that confidence, their mean cosine, the proteome's unmeasured ions that reach it, and
                        those over the measured ones. `percentile` is None for the round thresholds
        pairs           {count, auc, roc: Roc, by_group: [{charge, length, auc}], pearson, heat_map}; heat_map is
                        20 x 20 counts, [score][true cosine], both from 0 to 1. Neighbor models only, as are:
        by_k            [{k, cosine}]
        by_rank         [{rank, cosine}], of the spectrum of the neighbor of that rank
      ramachandran      {mean, above_0_8, above: [{threshold, share}], by_charge: [{charge, spectra, above_0_8}]}
      arnold
        ions            [{charge, ion, positives, negatives, auc, roc: Roc}]
        rank            {candidates, spectra, mean_rank, first, margin, by_category: [{charge, mobile, proline,
                        spectra, mean_rank, first, margin}]}

    Summary             {spectra, confidence, metrics: {METRIC: {mean, median}}}, where METRIC is cosine, cosine_sqrt,
                        cosine_log, spectral_angle and pearson
    Histogram           {edges, counts}
    Roc                 {false_positive_rate, true_positive_rate}
"""

from specdb.predict.evaluation.protocol import evaluate_class

__all__ = ["evaluate_class"]
