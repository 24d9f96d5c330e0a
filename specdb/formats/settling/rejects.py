"""Invalid records on their way to the user, so that one message lists all of a file's unknown modifications."""

from collections.abc import Callable

from specdb.errors import SpecdbError
from specdb.formats.modifications import UnknownModification
from specdb.formats.safe_text import printable
from specdb.formats.settling.settler import Settler


class Rejects:
    """`reject` takes a record's place, name and cause, and may raise. An unknown name defers all to `finish`."""

    def __init__(self, reject: Callable[[str, str, str], None]) -> None:
        self._reject = reject
        self._held: list[tuple[str, str, str | list[str]]] = []  # with a cause, or the unknown texts

    def add(self, record: str, name: str, cause: str | SpecdbError) -> None:
        if isinstance(cause, UnknownModification):
            self._held.append((record, name, cause.texts))
        elif self._held:
            self._held.append((record, name, str(cause)))
        else:
            self._reject(record, printable(name), printable(str(cause)))

    def finish(self, settler: Settler) -> None:
        """At the end of the file. The first record's cause names the unknown modifications of all."""
        held, self._held = self._held, []
        everything = [text for _, _, cause in held if isinstance(cause, list) for text in cause]
        for at, (record, name, cause) in enumerate(held):
            said = cause if isinstance(cause, str) else str(settler.unknown_error(cause if at else everything))
            self.add(record, name, said)
