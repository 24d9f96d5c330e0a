"""The shipped weights: plain arrays, which `scripts/rebuild_weights.py` writes. CREDITS.md names their data."""

from importlib.resources import files

import numpy as np
from numpy.typing import NDArray


def load(name: str) -> dict[str, NDArray[np.float32]]:
    with (files(__name__) / f"{name}.npz").open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return {key: arrays[key].astype(np.float32) for key in arrays.files}
