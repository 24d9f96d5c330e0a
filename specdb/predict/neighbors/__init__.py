"""Spectra as weighted means of the spectra of similar peptides (Ji et al. 2013).

The rule, which SQL can repeat exactly:

1. The candidates are the measured spectra of the peptide's instrument class, charge and length, one for each bare
   `sequence`: the first by `length(peptide), peptide`, so an unmodified form if there is one. A candidate whose
   sequence equals the peptide's with I = L is left out.
2. A candidate's `total` is the sum, over the positions p, of `pairs[p, query[p], candidate[p]]`. Residues are numbered
   from 0 in the order ACDEFGHIKLMNPQRSTVWY, with U as C, O as K and J as L. For `hamming`, the total is the number of
   equal residues.
3. The neighbors are the first K = 11 by `total DESC, sequence`. Totals are whole numbers, so ties are exact.
4. A neighbor's score is `1 / (1 + exp(-(slope * total + intercept)))`, and for `hamming` it is `total / length`.
   Their mean is Ji's confidence, `neighbor_score`.
5. The prediction is the sum of their standard spectra, each of unit length, times `exp(1 - sqrt(rank))`.

The rows of model `neighbors` in the table `models`, for each charge Z and length L that the library has:

    pairs_Z_L     [L, 20, 20]  whole numbers; the SVM's weights with that of the Hamming distance folded in.
                               In SQL: "values"[p * 400 + query * 20 + candidate + 1], with p from 0.
    sigmoid_Z_L   [2]          slope and intercept, with the SVM's bias folded in
    confidence                 the weights of `specdb.predict.confidence`; `hamming` has this row alone
"""

from specdb.predict.neighbors.model import Hamming, Neighbors

__all__ = ["Hamming", "Neighbors"]
