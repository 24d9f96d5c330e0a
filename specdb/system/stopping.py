"""The signals that stop a command: Ctrl-C, a scheduler's SIGTERM and a closed terminal's SIGHUP."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL = {"SIGINT": signal.default_int_handler, "SIGTERM": signal.SIG_DFL, "SIGHUP": signal.SIG_DFL}
_ECHO_SECONDS = 5  # `timeout` and schedulers signal a process and then its group, which must not cut the clean-up short
_ending: list[float] = []


def check() -> None:
    """Stop if the process has been told to end. Python drops what is raised in a finalizer, and nobody asks twice."""
    if _ending:
        raise KeyboardInterrupt


@contextmanager
def watching() -> Iterator[list[int]]:
    """Inside, each of these signals raises KeyboardInterrupt, and joins the list. One that is ignored stays so."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        if number != signal.SIGINT:
            if _ending and time.monotonic() - _ending[-1] < _ECHO_SECONDS:
                return
            _ending.append(time.monotonic())
        received.append(number)
        raise KeyboardInterrupt

    known = {getattr(signal, name): usual for name, usual in _USUAL.items() if hasattr(signal, name)}
    is_main = threading.current_thread() is threading.main_thread()
    ours = {number: usual for number, usual in known.items() if is_main and signal.getsignal(number) is usual}
    for number in ours:
        signal.signal(number, note)
    try:
        yield received
    finally:
        for number, usual in ours.items():
            if number == signal.SIGINT:
                # Python waits for busy threads as it exits. Another Ctrl-C ends that wait, with no traceback.
                signal.signal(number, signal.SIG_DFL if received else usual)
            elif not _ending:
                signal.signal(number, usual)
