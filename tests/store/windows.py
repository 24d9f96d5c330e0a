"""Windows's rules for open files, simulated on Linux from the list of this process's descriptors.

An open file cannot be removed, renamed or replaced, nor can a folder that holds one be renamed. A file that DuckDB
reads cannot be opened for writing, since DuckDB shares it with FILE_SHARE_READ and FILE_SHARE_DELETE alone.
"""

import errno
import io
import os
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from specdb.store import locks, packed, store
from specdb.system import disk

DESCRIPTORS = Path("/proc/self/fd")


def open_under(place):
    found = set()
    for descriptor in DESCRIPTORS.iterdir():
        with suppress(OSError):
            found.add(descriptor.readlink())
    # On Windows it is filelock that removes a lock file, once it has closed it.
    return {path for path in found if path.is_relative_to(Path(place).absolute()) and not path.name.endswith(".lock")}


def simulate(monkeypatch):
    def refusing(real, places):
        def call(*arguments, **keywords):
            for place in places(*arguments, **keywords):
                if open_under(place):
                    raise PermissionError(errno.EACCES, "used by another process", str(place))
            return real(*arguments, **keywords)

        return call

    def removed(path, dir_fd=None):
        return [path if dir_fd is None else (DESCRIPTORS / str(dir_fd)).readlink() / path]

    def written(file, mode="r", *rest, **keywords):
        return [file] if str(file).endswith(".specdb") and set(mode) & set("wa+") else []

    monkeypatch.setattr(os, "replace", refusing(os.replace, lambda source, target: [source, target]))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink, removed))
    monkeypatch.setattr(io, "open", refusing(io.open, written))
    monkeypatch.setattr(disk, "time", SimpleNamespace(sleep=lambda seconds: None))
    for module in (disk, locks, packed, store):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
