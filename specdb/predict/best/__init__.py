"""The default predictor: a small network that starts from shipped weights and is fine-tuned on the library."""

from specdb.predict.best.model import FragmentNet

__all__ = ["FragmentNet"]
