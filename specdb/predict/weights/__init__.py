"""The shipped weights: plain arrays, which the programs in `scripts/` write. CREDITS.md names their data."""

import zlib
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray


def load(name: str) -> dict[str, NDArray[np.float32]]:
    with (files(__name__) / f"{name}.npz").open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return {key: arrays[key].astype(np.float32) for key in arrays.files}


@cache
def checksum(name: str) -> int:
    """Tells one release's weights from another's."""
    return zlib.crc32((files(__name__) / f"{name}.npz").read_bytes())
