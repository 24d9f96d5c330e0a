"""Messages, gathered so that one which many runs or files share is printed once."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from specdb.formats.safe_text import printable
from specdb.system.progress import log

_NAMED = 3


@dataclass
class _Note:
    files: list[str] = field(default_factory=list)
    runs: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


class Notes:
    def __init__(self) -> None:
        self._notes: dict[tuple[str, bool, tuple[tuple[str, str], ...]], _Note] = {}

    def add(self, template: str, *, file: str = "", run: str = "", warn: bool = False, **fields: int | str) -> None:
        """Notes of one template and the same texts become one, with their {file} and {run} listed and counts summed."""
        texts = tuple((name, value) for name, value in fields.items() if isinstance(value, str))
        note = self._notes.setdefault((template, warn, texts), _Note())
        note.files.append(file)
        note.runs.append(run)
        note.counts.update({name: value for name, value in fields.items() if not isinstance(value, str)})

    def tell(self) -> None:
        for (template, warn, texts), note in self._notes.items():
            counts = {name: f"{count:,}" for name, count in note.counts.items()}
            message = template.format(file=listed(note.files), run=listed(note.runs), **counts, **dict(texts))
            (log.warning if warn else log.info)(printable(message))
        self._notes.clear()


def listed(names: Iterable[str]) -> str:
    """As in "a", "a and b" or "a, b, c and 17 more"."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _NAMED + 1:
        distinct[_NAMED:] = [f"{len(distinct) - _NAMED:,} more"]
    return " and ".join(filter(None, (", ".join(distinct[:-1]), *distinct[-1:])))
