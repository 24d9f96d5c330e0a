"""Where the pieces of a prediction or a search run: on this process's threads, or on the workers of a Dask cluster."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from specdb.errors import SpecdbError
from specdb.system import resources

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_client: ContextVar[Any] = ContextVar("client", default=None)


@contextmanager
def working_on(scheduler: str | None) -> Iterator[None]:
    """Inside, `spread` uses the scheduler at this address, a cluster of its own for "local", or threads for None."""
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        # The work is spread over threads already, and one BLAS thread sums in one order.
        stack.enter_context(threadpool_limits(1, "blas"))
        if scheduler is not None:
            stack.callback(_client.reset, _client.set(_connect(scheduler, stack)))
        yield


def width() -> int:
    """How many pieces can run at once."""
    client = _client.get()
    return resources.threads() if client is None else max(sum(client.nthreads().values()), 1)


def spread(work: Callable[[S, T], R], shared: S, pieces: Iterable[T]) -> Iterator[R]:
    """`work(shared, piece)` for each piece, in order. `shared` travels to a worker once, and must pickle."""
    client = _client.get()
    if client is None:
        yield from resources.ordered_map(partial(work, shared), pieces)
        return
    from distributed import KilledWorker

    # As the result of a task, not scattered data, it can be made again when the worker that held it dies.
    common = client.submit(_Box(shared).open, pure=False)
    pending: deque[Any] = deque()
    ahead = 2 * width()
    try:
        for piece in pieces:
            pending.append(client.submit(_Box(piece).work_on, work, common, pure=False))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except KilledWorker as error:
        raise SpecdbError(
            "one piece of the work killed several Dask workers. Give each of them more memory."
        ) from error


class _Box:
    """Keeps Dask from looking through a value for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value

    def work_on(self, work: Callable[[Any, Any], R], shared: Any) -> R:
        resources.become_worker()
        return work(shared, self.value)


def _connect(scheduler: str, stack: ExitStack) -> Any:
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise SpecdbError('--scheduler needs Dask. Install specdb with its "dask" extra.') from None

    stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}))
    address: Any = scheduler
    if scheduler == "local":
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR, "memory_limit": 0}
        address = stack.enter_context(LocalCluster(n_workers=resources.threads(), threads_per_worker=1, **options))
    try:
        return stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise SpecdbError(f"no Dask scheduler answers at {scheduler}. Give its address, or local.") from error
