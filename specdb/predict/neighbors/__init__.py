"""Spectra as weighted means of the spectra of similar peptides (Ji et al. 2013).

docs/prediction.md gives the rule and the stored arrays, so that SQL can repeat it exactly.
"""

from specdb.predict.neighbors.model import Hamming, Neighbors, PaperNeighbors

__all__ = ["Hamming", "Neighbors", "PaperNeighbors"]
