"""The one way that kernels are compiled. Importing this module loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def vector_kernel(function: F) -> F:
    """A `kernel` whose sums may be reordered, so that they vectorise."""
    flags = {"reassoc", "contract", "nsz", "arcp"}
    return _compiled(function, fastmath=flags)


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(**options)(function))
