"""Intensity as the probability that an ion holds 1% of the spectrum, from neural networks (Arnold et al. 2006)."""

from specdb.predict.neural.model import Neural

__all__ = ["Neural"]
