"""Where the pieces of a prediction or a search run: on this process's threads, or on the workers of a Dask cluster."""

import pickle
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from specdb import version
from specdb.errors import SpecdbError
from specdb.system import resources, stopping
from specdb.system.progress import log

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30  # how long to wait for a worker, unless Dask's own no-workers-timeout is set
_POLL_SECONDS = 2
_client: ContextVar[Any] = ContextVar("client", default=None)
_loaded: WeakKeyDictionary[Callable[[], Any], Any] = WeakKeyDictionary()  # on a worker, for as long as Dask holds it
_loading = threading.Lock()


@contextmanager
def working_on(scheduler: str | None) -> Iterator[None]:
    """Inside, `spread` uses the scheduler at this address, a cluster of its own for "local", or threads for None."""
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        # The work is spread over threads already, and one BLAS thread sums in one order.
        stack.enter_context(threadpool_limits(1, "blas"))
        stack.enter_context(resources.same_threads())
        if scheduler is not None:
            client = _connect(scheduler, stack)
            with _failures(client):
                _wait_for_workers(client)
                for worker, (build, _) in client.run(_task(None)).items():
                    _require_same(build, worker)
            stack.callback(_client.reset, _client.set(client))
        yield


def width() -> int:
    """How many pieces can run at once."""
    if (client := _client.get()) is None:
        return resources.threads()
    with _failures(client):
        return max(sum(client.nthreads().values()), 1)


def spread(work: Callable[[S, T], R], shared: S, pieces: Iterable[T]) -> Iterator[R]:
    """`work(shared, piece)` for each piece, in order. `shared` travels to a worker once, and must pickle."""
    client = _client.get()
    results = (
        resources.ordered_map(partial(work, shared), pieces) if client is None else _on(client, work, shared, pieces)
    )
    for result in results:
        stopping.check()
        yield result


def _on(client: Any, work: Callable[[S, T], R], shared: S, pieces: Iterable[T]) -> Iterator[R]:
    from distributed.protocol.pickle import dumps

    # As the result of a task, not scattered data, it can be made again when the worker that held it dies.
    with _failures(client):
        common = client.submit(partial(partial, pickle.loads, dumps((work, shared))), pure=False)
    pending: deque[Any] = deque()
    ahead = 2 * width()
    for piece in pieces:
        with _failures(client):
            pending.append(client.submit(_task(dumps(piece)), common, pure=False))
        if len(pending) > ahead:
            yield _result(client, pending.popleft())
    while pending:
        yield _result(client, pending.popleft())


def _task(piece: bytes | None) -> Callable[..., tuple[str | None, Any]]:
    """What a worker runs. It gives the worker's build of specdb, and the result if that is this process's build.

    As an inner function it travels whole, and all else as bytes, so that a worker with any specdb or none can run it.
    Each piece is checked, since workers may join at any time.
    """
    ours = _build()

    def search_or_predict(common: Callable[[], Any] | None = None) -> tuple[str | None, Any]:
        try:
            package = import_module("specdb")
        except ImportError:
            return None, None
        try:
            own = import_module("specdb.system.cluster")
            theirs = own._build()
        except (ImportError, AttributeError):
            return getattr(package, "__version__", None), None
        return theirs, own._work_on(common, piece) if theirs == ours and common and piece else None

    return search_or_predict


def _build() -> str:
    return f"{version.VERSION} (code {version.code_fingerprint()})"


def _work_on(common: Callable[[], Any], piece: bytes) -> Any:
    resources.become_worker()
    with _loading:
        if common not in _loaded:
            _loaded[common] = common()
        work, shared = _loaded[common]
    return work(shared, pickle.loads(piece))


def _require_same(build: str | None, worker: str) -> None:
    if build != _build():
        found = f"specdb {build}" if build else "no specdb"
        fix = "Install the same on every worker, and start the workers again."
        raise SpecdbError(f"the Dask worker {worker} has {found}, and this is specdb {_build()}. {fix}")


def _result(client: Any, future: Any) -> Any:
    seconds = _POLL_SECONDS
    with _failures(client):
        while True:
            try:
                build, result = future.result(seconds)
            except OSError as error:
                if future.status == "error":
                    break
                if not isinstance(error, TimeoutError):
                    raise
                seconds *= 2 if future.done() else 1  # it may be a large result on its way
                _wait_for_workers(client)
            else:
                _require_same(build, "that joined last")
                return result
    raise future.exception()  # the work's own, such as a file that the worker cannot see: no fault of the connection


def _wait_for_workers(client: Any) -> None:
    import dask
    from dask.utils import parse_timedelta

    stopping.check()
    if client.nthreads():
        return
    seconds = parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None)) or _WORKER_SECONDS
    problem, deadline = f"the Dask scheduler at {client.scheduler.address} has no workers", time.monotonic() + seconds
    log.info("Waiting up to %g seconds: %s.", seconds, problem)
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise SpecdbError(f"{problem}. Start some with `dask worker`, or leave out --scheduler.")
        time.sleep(0.2)


@contextmanager
def _failures(client: Any) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    lost = "the connection to the Dask scheduler was lost. Start it again, and repeat the command."
    if client.status != "running":
        raise SpecdbError(lost)
    try:
        yield
    except KilledWorker as error:
        cause = "one piece of the work killed several Dask workers"
        raise SpecdbError(f"{cause}. Give each of them more memory.") from error
    except Exception as error:
        if isinstance(error, OSError | CancelledError | ClosedClientError) or client.status != "running":
            raise SpecdbError(lost) from error
        raise


def _connect(scheduler: str, stack: ExitStack) -> Any:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise SpecdbError('--scheduler needs Dask. Install specdb with its "dask" extra.') from None

    stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}))
    address: Any = scheduler
    if scheduler == "local":
        from specdb.system import local_cluster

        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="specdb-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set({"temporary-directory": folder}))
        address = stack.enter_context(local_cluster.start(resources.threads()))
    try:
        return stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise SpecdbError(f"no Dask scheduler answers at {scheduler}. Give its address, or local.") from error
