"""The predictors by name. Each loads when it is first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

from specdb.errors import check_choice

if TYPE_CHECKING:
    from specdb.predict.interface import Model

DEFAULT_MODEL = "best"
MODELS = {
    "best": "best:FragmentNet",
    "neighbors": "neighbors:Neighbors",
    "hamming": "neighbors:Hamming",
    "frequency": "frequency:Frequency",
    "neural": "neural:Neural",
    "adhoc": "adhoc:AdHoc",
    "neighbors-paper": "neighbors:PaperNeighbors",
    "frequency-paper": "frequency:PaperFrequency",
}


def predictor_class(name: str) -> "type[Model]":
    check_choice("model", name, MODELS)
    module, _, attribute = MODELS[name].partition(":")
    return getattr(import_module(f"specdb.predict.{module}"), attribute)
