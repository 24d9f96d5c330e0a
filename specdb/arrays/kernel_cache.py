"""Compiled kernels on disk: Numba's folders and serialisation, with files and a test of freshness of our own.

Numba's own test looks at the kernel's source file alone, so after an upgrade it runs the old code of a kernel or a
constant from another file. Its files are numbered through an index, so two processes that compile at once, for two
signatures or two kinds of CPU, can each be handed the other's code. And a damaged file or a full disk is an error.
"""

import hashlib
import inspect
import pickle
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from specdb.arrays.fallback import warn_of_fallback

_CONSTANTS = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


def attach(dispatcher: Any, options: str) -> None:
    """Give a kernel its cache. Raises, and leaves it without one, if Numba's private parts are not as expected."""
    with suppress(RuntimeError):  # no folder can take the cache, as in a read-only container
        _replace(dispatcher, "_cache", _KernelCache(dispatcher.py_func, options))


def _replace(owner: object, name: str, value: object) -> None:
    """Set an attribute that must exist: Numba would ignore one that it has renamed."""
    getattr(owner, name)
    setattr(owner, name, value)


class _KernelCache(caching.FunctionCache):
    """A failure to load or save is a cache miss, after which Numba compiles the kernel."""

    def __init__(self, function: Any, options: str) -> None:
        super().__init__(function)
        _replace(self, "_cache_file", _Files(Path(self.cache_path) / self._impl.filename_base, function, options))

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        return self._attempt("load_overload", *arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        self._attempt("save_overload", *arguments, **keywords)

    def _attempt(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            with suppress(OSError):  # a full disk, or a folder that has gone
                return getattr(super(), method)(*arguments, **keywords)
        except Exception as error:
            warn_of_fallback("kernel cache", error)
        return None


class _Files:
    """One file for each signature and CPU. It starts with a digest of all that went into it, and of the rest of it."""

    def __init__(self, stem: Path, function: FunctionType, options: str) -> None:
        self._stem, self._function, self._options = stem, function, options

    def load(self, key: tuple[Any, ...]) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        return pickle.loads(content[32:]) if content[:32] == self._digest(key, content[32:]) else None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        content = serialize.dumps(compiled)
        staged = self._stem.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            staged.write_bytes(self._digest(key, content) + content)
            staged.replace(self._path(key))
        finally:
            staged.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor, _ = key
        name = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:12]
        return self._stem.with_name(f"{self._stem.name}.{name}.nbc")

    def _digest(self, key: tuple[Any, ...], content: bytes) -> bytes:
        """Not made before the first call, since a kernel may name what its module defines further down."""
        package = self._function.__module__.partition(".")[0]
        versions = numba.__version__, llvmlite.__version__, np.__version__
        inputs = [key, versions, self._options, *_ingredients(self._function, package, set())]
        return hashlib.sha256(repr(inputs).encode() + content).digest()


def _ingredients(value: Any, package: str, seen: set[int]) -> Iterator[object]:
    """The code and the constants that compiling this value reads, at any depth within the package."""
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _ingredients(item, package, seen)
    elif isinstance(value, _CONSTANTS):
        yield value
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts, package, seen)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", None)
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield function.__module__, function.__qualname__
        if function.__module__.partition(".")[0] == package and id(function) not in seen:
            seen.add(id(function))
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            used = (function.__code__, function.__defaults__, *cells, *_globals(function, package))
            yield from _ingredients(used, package, seen)


def _globals(function: FunctionType, package: str) -> Iterator[object]:
    """What a function names in its module, and in the package's modules that it names."""
    names = sorted(set(_names(function.__code__)))
    spaces = [function.__globals__]
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                yield value
            elif value.__name__.partition(".")[0] == package and all(vars(value) is not each for each in spaces):
                spaces.append(vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
