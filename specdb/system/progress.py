"""Messages and progress bars. The library only logs; the command line decides what is shown."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_collecting: ContextVar[tuple[list[str], ...]] = ContextVar("collecting", default=())


class _Log(logging.LoggerAdapter):
    """The logger "specdb". Its warnings are also collected, whatever level and handlers the program has given it."""

    def warning(self, msg: object, *args: object, **kwargs: Any) -> None:
        text, collections = str(msg) % args if args else str(msg), _collecting.get()
        if not any(text in collected for collected in collections):
            super().warning("%s", text, **kwargs)
        for collected in collections:
            if text not in collected:
                collected.append(text)


log = _Log(logging.getLogger("specdb"))
_bars: "Progress | None" = None


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The distinct warnings of this block and of the threads that it spreads work over. None is logged twice."""
    collected: list[str] = []
    token = _collecting.set((*_collecting.get(), collected))
    try:
        yield collected
    finally:
        _collecting.reset(token)


def show_bars(bars: "Progress | None") -> None:
    """Draw the tasks that follow on `bars`, or nowhere."""
    global _bars
    _bars = bars


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """A step that takes time. Call what it yields with each amount of `total` that is done."""
    bars = _bars
    if bars is None:
        yield lambda amount: None
        return
    bars.start()
    handle = bars.add_task(description, total=total)
    try:
        yield lambda amount: bars.advance(handle, amount)
    finally:
        bars.remove_task(handle)
        if not bars.tasks:
            bars.stop()
