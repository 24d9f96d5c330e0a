"""From candidates to error rates: rescoring, q-values, protein inference, and the checks on the FDR."""
