"""How well the models predict spectra that they have not learned from. docs/prediction.md lays out the result."""

from specdb.predict.evaluation.protocol import evaluate_class

__all__ = ["evaluate_class"]
