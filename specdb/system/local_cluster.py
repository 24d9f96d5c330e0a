"""A Dask cluster on this computer. `LocalCluster` would serve web pages even with its dashboard turned off."""

import logging
from typing import Any

from distributed import Nanny, Scheduler, SpecCluster, Worker


class _Scheduler(Scheduler):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


class _Worker(Worker):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


def start(workers: int) -> SpecCluster:
    """Workers of one thread each, on the loopback interface."""
    shared = {"host": "127.0.0.1", "dashboard": False}
    options = {"worker_class": _Worker, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    worker = {"cls": Nanny, "options": shared | options}
    scheduler = {"cls": _Scheduler, "options": shared | {"port": 0}}
    return SpecCluster(dict.fromkeys(range(workers), worker), scheduler, worker, silence_logs=logging.ERROR)
