"""A Dask cluster on this computer. `LocalCluster` would serve web pages even with its dashboard turned off."""

import logging
from typing import Any


def start(workers: int) -> Any:
    """Workers of one thread each, on the loopback interface."""
    from distributed import Nanny, Scheduler, SpecCluster

    shared = {"host": "127.0.0.1", "dashboard": False}
    options = {"worker_class": _worker, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    worker = {"cls": Nanny, "options": shared | options}
    scheduler = {"cls": _without_pages(Scheduler), "options": shared | {"port": 0}}
    return SpecCluster(dict.fromkeys(range(workers), worker), scheduler, worker, silence_logs=logging.ERROR)


def _worker(**options: Any) -> Any:
    """A function, since a class that is made on the spot could not be pickled to the worker's process."""
    from distributed import Worker

    return _without_pages(Worker)(**options)


def _without_pages(server: type) -> type:
    return type(server.__name__, (server,), {"start_http_server": lambda *arguments, **options: None})
