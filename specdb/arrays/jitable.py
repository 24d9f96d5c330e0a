"""Plain functions that kernels may call too, in modules that must load without Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

# `jit.kernel` hands these to Numba. It runs later, since a kernel's module imports what the kernel calls.
UNREGISTERED: list[Callable[..., Any]] = []


def jitable(function: F) -> F:
    """Leave a function as it is for Python and NumPy, and compile it into each kernel that calls it."""
    UNREGISTERED.append(function)
    return function
