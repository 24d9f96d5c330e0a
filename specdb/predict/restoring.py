"""Checks on the arrays of a stored model. They may come from another lab, and kernels index them without bounds."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from specdb.chem import ions
from specdb.errors import SpecdbError


class DamagedModel(SpecdbError):
    """Stored arrays that are not those of their model."""


@contextmanager
def checking(model: str, arrays: Mapping[str, NDArray[np.float32]]) -> Iterator[None]:
    """Refuse the model if an array is not finite, or if the block finds one missing or misshapen."""
    try:
        require(all(np.isfinite(array).all() for array in arrays.values()))
        yield
    except (LookupError, ValueError, TypeError, OverflowError) as error:
        cause = f'the stored model "{model}" is damaged or from another version'
        raise DamagedModel(f"{cause}. Run specdb predict again.") from error


def require(*conditions: object) -> None:
    if not all(conditions):
        raise ValueError("the arrays do not fit the model")


def ion_kinds(array: NDArray[np.float32]) -> NDArray[np.uint16]:
    require(array.ndim == 1, np.isin(array, ions.ALL_KINDS).all())
    return array.astype(np.uint16)
