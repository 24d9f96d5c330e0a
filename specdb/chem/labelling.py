"""Which ions a library's spectrum is labelled with, and how near a peak must lie."""

import numpy as np
from numpy.typing import NDArray

from specdb.chem import fragments, instruments
from specdb.chem.tolerance import Tolerance


def kinds_of(instrument_class: str | None) -> NDArray[np.uint16]:
    return fragments.ELECTRON_KINDS if instrument_class == instruments.ETD else fragments.COMMON_KINDS


def tolerance_of(instrument_class: str | None, analyzer: str | None, model: str | None = None) -> Tolerance:
    """A library does not say how accurate its peaks are, so its analyzer decides. Our own predictions are exact."""
    low_res = analyzer in instruments.LOW_RESOLUTION_ANALYZERS if analyzer else instrument_class != instruments.HCD
    return instruments.LOW_RESOLUTION if low_res and model in (None, "imported") else instruments.HIGH_RESOLUTION
