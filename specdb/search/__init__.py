"""Preprocessing, scores, rescoring, FDR and protein inference. Knows no file format."""
