"""The table of records that an import or a build left out."""

import csv
import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from os import PathLike
from pathlib import Path

from specdb.errors import SpecdbError
from specdb.formats.libraries.entries import Reject
from specdb.formats.safe_text import no_formula
from specdb.system import atomic
from specdb.system.progress import log


def listing(
    library: Path, skip_invalid: bool, path: str | PathLike[str] | None, force: bool
) -> AbstractContextManager[Callable[[Reject], None] | None]:
    """What takes each bad record, or None where the first one is to stop the write."""
    if path and not skip_invalid:
        raise SpecdbError("--rejects lists what --skip-invalid leaves out: give both.")
    if force and not path:
        log.warning("--force has no effect without --rejects: it only replaces that file.")
    return _rejects_file(Path(path or _free_name(library)), force) if skip_invalid else nullcontext()


def _free_name(library: Path) -> Path:
    """`LIB.rejects.tsv` beside the library, with a number if an earlier import took that name."""
    library = library.resolve()
    names = (f"{library.name}.rejects{f'-{n}' if n > 1 else ''}.tsv" for n in itertools.count(1))
    return next(path for path in map(library.with_name, names) if not path.exists())


@contextmanager
def _rejects_file(path: Path, force: bool) -> Iterator[Callable[[Reject], None]]:
    """A function that adds a row. The file appears only if there is one."""
    atomic.refuse_overwrite(path, force)
    count, writer = 0, None
    with ExitStack() as stack:

        def add(reject: Reject) -> None:
            nonlocal count, writer
            if writer is None:
                staged = stack.enter_context(atomic.output(path, force=force))
                file = stack.enter_context(staged.open("w", encoding="utf-8", errors="replace", newline=""))
                writer = csv.writer(file, delimiter="\t", lineterminator="\n")
                writer.writerow(["file", "record", "name", "cause"])
                log.warning(f"{reject.path.name}, {reject.record}: {reject.cause}.")
            writer.writerow(no_formula(str(cell)) for cell in reject)
            count += 1

        yield add
    if count:
        log.warning(f"Invalid spectra left out: {count:,}. They are listed in {path}.")
