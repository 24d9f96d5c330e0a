"""The steps that make a write durable, and keep it open to the same people."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_ACL = "system.posix_acl_access"


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk."""
    folder = path.is_dir()
    if folder and sys.platform == "win32":
        return  # Windows cannot open a folder; NTFS journals its names
    descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # there, fsync stops at the drive's cache
            import fcntl

            with suppress(OSError):  # shares and foreign file systems refuse it, each with an error of its own
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP):  # some shares have no such call
            raise
    finally:
        os.close(descriptor)


def write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8")
    sync(path)


def read(path: Path) -> bytes:
    """The content of a file that another process may be replacing."""
    return _patiently(path.read_bytes)


def replace(source: Path, target: Path) -> None:
    """Rename atomically."""
    try:
        _patiently(lambda: source.replace(target))
    except PermissionError as error:
        if sys.platform != "win32":
            raise
        raise PermissionError(error.errno, "another program has it open, or it is read-only", str(target)) from error


def copy_access(model: Path, new: Path) -> None:
    """Those who can use `model`, if it exists, can use `new`: as far as the file system and our own rights allow."""
    if sys.platform != "win32":
        with suppress(OSError):
            status = model.stat()
            os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(new, _ACL, os.getxattr(model, _ACL))
    with suppress(OSError):  # FAT and some shares have no modes
        shutil.copymode(model, new)


def make_folder(path: Path) -> None:
    """A folder, unless it exists, that is open to those to whom its parent is, whatever this account's umask."""
    with suppress(FileExistsError):
        path.mkdir()
        copy_access(path.parent, path)


def _patiently(step: Callable[[], T]) -> T:
    """Windows refuses while a reader, a rename or a virus scanner holds the file, so try for a while."""
    for pause in (0.01, 0.05, 0.2, 0.5, 1, 2) if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return step()
        time.sleep(pause)
    return step()
