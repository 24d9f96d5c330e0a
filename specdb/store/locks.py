"""The writer's lock and the readers' pins. The operating system drops both when their process dies."""

import json
import os
import socket
import sys
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from specdb.errors import input_error
from specdb.system.progress import log

if TYPE_CHECKING:
    import filelock

WAIT_SECONDS = 600.0


@contextmanager
def write_lock(path: Path, library: Path, command: str) -> Iterator[None]:
    """Be the one writer. A second one is told who writes, and waits its turn."""
    import filelock

    holder = path.with_name(path.name + "-holder")  # a file of its own, since Windows lets nobody read a locked one
    lock = filelock.FileLock(path, mode=0o666)  # who may write the library is for the library's own files to say
    if not _acquired(lock, path, 0.2):
        log.warning("%s is being written by %s. Waiting for it to end.", library, _describe(holder))
        if not _acquired(lock, path, WAIT_SECONDS):
            cause = f"it is locked by {_describe(holder)}"
            raise input_error(library, cause, fix="Try again when that has ended. Nothing was written.")
    try:
        since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
        with suppress(OSError):  # on Windows, a waiter may be reading the last one's
            holder.unlink(missing_ok=True)
            holder.write_text(json.dumps([command, os.getpid(), socket.gethostname(), since]), encoding="utf-8")
            holder.chmod(0o644)
        yield
    finally:
        # A waiter that wins a lock file which has lost its name sees that, and starts again: filelock 3.30 or later.
        for leftover in (holder, path):
            with suppress(OSError):
                leftover.unlink()
        lock.release()


def _acquired(lock: "filelock.BaseFileLock", path: Path, seconds: float) -> bool:
    import filelock

    deadline = time.monotonic() + seconds
    while True:
        try:
            lock.acquire(timeout=max(deadline - time.monotonic(), 0))
            return True
        except filelock.Timeout:
            return False
        except PermissionError:
            if not os.access(path.parent, os.W_OK):
                raise
            # Another account's file, which we may not open for writing. It can go once nobody holds it.
            if not (path.exists() and remove_unless_pinned(path)):
                if time.monotonic() >= deadline:
                    if not path.exists():
                        raise
                    return False
                time.sleep(0.05)


def _describe(holder: Path) -> str:
    try:
        command, process, host, since = json.loads(holder.read_text(encoding="utf-8"))
    except (OSError, ValueError, TypeError):
        return "another process"
    return f"`specdb {command}` (process {process} on {host}, since {since})"


class Pin:
    """Keeps a file from `remove_unless_pinned` for as long as this object lives. It writes nothing."""

    def __init__(self, path: Path) -> None:
        descriptor = os.open(path, os.O_RDONLY)
        self.release = weakref.finalize(self, os.close, descriptor)
        if sys.platform != "win32":  # Windows does not remove an open file
            import fcntl

            with suppress(OSError):  # a file system without locks can still be read
                fcntl.flock(descriptor, fcntl.LOCK_SH)
        path.stat()  # it may have been removed just before the lock was ours


def is_held_for_writing(path: Path) -> bool:
    """Whether another process has a file open as DuckDB does to write it."""
    try:
        if sys.platform == "win32":  # there it shares the file with readers alone
            path.open("rb+" if os.access(path, os.W_OK) else "rb").close()
        else:
            import fcntl

            with path.open("rb") as file:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return True
    return False


def remove_unless_pinned(path: Path) -> bool:
    try:
        if sys.platform == "win32":
            path.unlink()
        else:
            import fcntl

            # NFS gives an exclusive lock only on a file that is open for writing. A colleague's file may not allow it.
            with path.open("rb+" if os.access(path, os.W_OK) else "rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):  # a newer file has the name
                    return False
                path.unlink()
    except OSError as error:  # macOS removes a file's "._" companion along with it
        return isinstance(error, FileNotFoundError)
    return True
