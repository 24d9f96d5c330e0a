"""The one way that kernels are compiled. Importing this module loads Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from specdb.arrays import jitable
from specdb.arrays.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def vector_kernel(function: F) -> F:
    """A `kernel` whose sums may be reordered, so that they vectorise."""
    return _compiled(function, "reassoc", "contract", "nsz", "arcp")


def _compiled(function: F, *fastmath: str) -> F:
    while jitable.UNREGISTERED:
        register_jitable(jitable.UNREGISTERED.pop())
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    dispatcher: Any = numba.njit(**options, fastmath=set(fastmath) or False)(function)
    with suppress(RuntimeError):  # no folder can take the cache, as in a read-only container
        dispatcher._cache = KernelCache(function, repr((options, fastmath)))
    return cast(F, dispatcher)
