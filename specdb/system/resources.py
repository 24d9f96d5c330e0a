"""The thread and memory budget, and the ways to spread work over the threads.

Kernels are compiled without the GIL and run on plain threads. That compiles several times faster than Numba's
`parallel=True`, and lets reading, BLAS and DuckDB share one budget.
"""

import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar, cast

from specdb.errors import SpecdbError

T = TypeVar("T")
R = TypeVar("R")

_threads: int | None = None
_memory: int | None = None
_worker = threading.local()
_idle: ContextVar[list[ThreadPoolExecutor] | None] = ContextVar("idle", default=None)


def configure(*, threads: int | None = None, memory: str | None = None) -> None:
    """Set the threads and the memory (such as "4GB") that this process may use. None means all of the machine's."""
    global _threads, _memory
    if threads is not None and threads < 1:
        raise SpecdbError(f"threads must be 1 or more, not {threads}.")
    changed, _threads = threads != _threads, threads
    _memory = None if memory is None else _parse_size(memory)
    if changed:
        _limit_libraries()


def threads() -> int:
    """How many threads the caller may keep busy: one, if it is a worker already."""
    if getattr(_worker, "active", False):
        return 1
    return _threads or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def become_worker() -> None:
    """Mark this thread as one of those that work is spread over, so that it starts no more."""
    _worker.active = True


def memory() -> int | None:
    """The memory budget in bytes, if one is set."""
    return _memory


def release_memory() -> None:
    """Hand freed memory back. Arrow's allocator and NumPy's each keep theirs, and neither uses the other's."""
    import pyarrow

    for pool in (pyarrow.default_memory_pool(), pyarrow.system_memory_pool()):
        pool.release_unused()


@contextmanager
def same_threads() -> Iterator[None]:
    """Inside, work is spread over one set of threads. Arrow's allocator keeps much of the memory of a thread that has
    ended: new threads for each step cost a search 400 MB."""
    with ThreadPoolExecutor(threads(), initializer=become_worker) as pool:
        token = _idle.set([pool])
        try:
            yield
        finally:
            _idle.reset(token)


@contextmanager
def _threads_for_one_map(count: int) -> Iterator[ThreadPoolExecutor]:
    """A map inside another gets threads of its own: the outer one's may be waiting for a lock that the caller holds."""
    if idle := _idle.get():
        pool = idle.pop()
        try:
            yield pool
        finally:
            idle.append(pool)
    else:
        with ThreadPoolExecutor(count, initializer=become_worker) as pool:
            yield pool


def ordered_map(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map` on the threads, in order. It runs only a few items ahead of its consumer, so memory stays flat."""
    count = threads()
    if count == 1 or (isinstance(items, Sized) and len(items) == 1):  # a lone item may use the threads itself
        yield from map(work, items)
        return
    pending: deque[Future[R]] = deque()
    with _threads_for_one_map(count) as pool:
        try:
            for item in items:
                pending.append(pool.submit(copy_context().run, work, item))
                if len(pending) > count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait([future for future in pending if not future.cancel()])


def side_by_side(first: Callable[[], T], second: Callable[[], R], *more: Callable[[], None]) -> tuple[T, R]:
    """What the first two give. All run at once if there are threads to spare."""
    return cast("tuple[T, R]", tuple(ordered_map(lambda task: task(), [first, second, *more]))[:2])


def in_ranges(work: Callable[[int, int], R], size: int, step: int) -> list[R]:
    """`work(start, stop)` over `range(size)` in pieces of `step`, on the threads."""
    if size <= step:
        return [work(0, size)]
    return list(ordered_map(lambda start: work(start, min(start + step, size)), range(0, size, step)))


def _limit_libraries() -> None:
    """The variables reach a BLAS that is not loaded yet; the calls reach those that are."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = str(threads())
    import pyarrow
    from threadpoolctl import threadpool_limits

    pyarrow.set_cpu_count(threads())
    threadpool_limits(threads())


def _parse_size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([MGT])i?B?\s*", text, re.IGNORECASE)
    if not match or float(match[1]) == 0:
        raise SpecdbError(f'cannot read the memory size "{text}". Write it with its unit, such as 4GB or 512MB.')
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2].upper())))
