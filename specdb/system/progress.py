"""Messages and progress bars. The library only logs; the command line decides what is shown."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger("specdb")
_bars: "Progress | None" = None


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
