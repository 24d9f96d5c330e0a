"""The one way that kernels are compiled. Importing this module loads Numba.

It uses only public Numba. The disk cache, in `kernel_cache`, uses private parts; where those fail, each process
compiles its own kernels, and the results are the same.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from specdb.arrays import jitable
from specdb.arrays.fallback import warn_of_fallback

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function)


def fused_kernel(function: F) -> F:
    """A `kernel` in which `a * b + c` is rounded once where the CPU can do so. Sums keep their order."""
    return _compiled(function, "contract")


def vector_kernel(function: F) -> F:
    """A `kernel` whose sums may be reordered, so that they vectorise."""
    return _compiled(function, "reassoc", "contract", "nsz", "arcp")


def _compiled(function: F, *fastmath: str) -> F:
    while jitable.UNREGISTERED:
        register_jitable(jitable.UNREGISTERED.pop())
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    dispatcher: Any = numba.njit(**options, fastmath=set(fastmath) or False)(function)
    try:
        from specdb.arrays.kernel_cache import attach

        attach(dispatcher, repr((options, fastmath)))
    except Exception as error:
        # Numba's own cache=True is no way out: it can run stale code.
        warn_of_fallback("kernel cache", error)
    return cast(F, dispatcher)
