"""`Plot`: an annotated spectrum, or two mirrored."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from specdb.errors import input_error
from specdb.system import atomic
from specdb.system.paths import StrPath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from specdb.report.peaks import Peaks

# Without dates, the same plot gives the same file.
_METADATA: dict[str, dict[str, None]] = {".svg": {"Date": None}, ".png": {}, ".pdf": {"CreationDate": None}}


@dataclass(frozen=True, eq=False)
class Plot:
    """An annotated spectrum, or two mirrored. It shows itself in a notebook."""

    title: str
    _peptide: str = field(repr=False)
    _sides: "dict[str, Peaks]" = field(repr=False)  # by name; the first points up

    @cached_property
    def figure(self) -> "Figure":
        """The matplotlib figure, to change before `save`."""
        from specdb.report.drawing import draw

        return draw(self.title, self._peptide, self._sides)

    def save(self, out: StrPath, *, force: bool = False) -> None:
        """Write SVG or PDF, whose text can be edited, or PNG at 300 dpi. The format follows the suffix."""
        suffix = check_name(Path(out), force)
        with atomic.output(Path(out), force=force) as staged:
            staged.write_bytes(self._bytes(suffix))

    def _repr_svg_(self) -> str:
        return self._bytes(".svg").decode()

    def _bytes(self, suffix: str) -> bytes:
        import matplotlib

        stream = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "specdb", "pdf.fonttype": 42}):
            self.figure.savefig(stream, format=suffix[1:], dpi=300, metadata=_METADATA[suffix])
        return stream.getvalue()


def check_name(path: Path, force: bool) -> str:
    """The suffix of a file that a plot may be written to."""
    if path.suffix.lower() not in _METADATA:
        raise input_error(path, "a plot is SVG, PNG or PDF", fix="End its name in .svg, .png or .pdf.")
    atomic.refuse_overwrite(path, force)
    return path.suffix.lower()
