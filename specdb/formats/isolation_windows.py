"""The isolation windows of a DIA method, as OpenSWATH, Skyline and instrument software list them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.numbers import number
from specdb.formats.tables import key
from specdb.system.progress import log

_FIX = "Give a window a line, as its lowest and its highest m/z: 399.5 425.5."
# The headers of each column that is understood, by `key` and without a unit of m/z.
_HEADERS = {
    "start": "start|lower|loweroffset|windowlower|windowstart|q1start|startmass|min|low",
    "end": "end|stop|upper|upperoffset|windowupper|windowend|q1stop|endmass|max|high",
    "center": "|center|centre|target|mass|centermass|isolationcenter",
    "width": "width|windowwidth|isolationwidth|isolationwindow",
    "margin": "margin",
}


@dataclass(frozen=True, eq=False)
class Windows:
    """Ranges of m/z that include their ends, and may overlap."""

    starts: NDArray[np.float64]
    ends: NDArray[np.float64]

    def around(self, mz: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and highest m/z that any window isolates together with each m/z. NaN if none holds it."""
        by_start, by_end = np.argsort(self.starts), np.argsort(self.ends)
        highest = np.r_[np.nan, np.maximum.accumulate(self.ends[by_start])]
        lowest = np.r_[np.minimum.accumulate(self.starts[by_end][::-1])[::-1], np.nan]
        low = lowest[self.ends[by_end].searchsorted(mz, "left")]
        high = highest[self.starts[by_start].searchsorted(mz, "right")]
        is_held = mz <= high
        return np.where(is_held, low, np.nan), np.where(is_held, high, np.nan)


def read_windows(path: Path) -> Windows:
    """Named columns give starts and ends, or centres and widths. Otherwise the first two columns are start and end.

    A lone column holds centres, as in Skyline's isolation list, and the windows are then taken to touch.
    """
    rows = [(at, _cells(line)) for at, line in source.lines(path) if line.strip()]
    header = rows.pop(0)[1] if rows and not re.match(r"[-+.\d]", rows[0][1][0]) else []
    if not rows:
        raise input_error(path, "it lists no isolation window", fix=_FIX)
    names = [re.sub("^mz|(mz|da)$", "", key(name)) for name in header]
    places = {
        role: place
        for role, pattern in _HEADERS.items()
        for place, name in reversed(list(enumerate(names)))
        if header[place] and re.fullmatch(pattern, name)
    }

    def column(place: int) -> NDArray[np.float64]:
        values = []
        for at, cells in rows:
            try:
                values.append(number(cells[place] if place < len(cells) else ""))
            except ValueError as error:
                raise input_error(path, str(error), at=f"line {at}", fix=_FIX) from None
        return np.array(values)

    if {"start", "end"} <= places.keys():
        starts, ends = column(places["start"]), column(places["end"])
    elif {"center", "width"} <= places.keys():
        starts, ends = column(places["center"]) + np.outer([-0.5, 0.5], column(places["width"]))
    elif len(rows) > 1 and all(len(cells) == 1 for _, cells in rows):
        width = float(np.median(np.abs(np.diff(column(0)))))
        log.info(f"{path.name} lists only centres, so each window is taken to be {width:g} m/z wide.")
        starts, ends = column(0) - width / 2, column(0) + width / 2
    else:
        starts, ends = column(0), column(1)
    for (at, _), start, end in zip(rows, starts, ends, strict=True):
        if not 0 < start < end:
            raise input_error(path, f"{start:g} to {end:g} is no range of m/z", at=f"line {at}", fix=_FIX)
    margin = np.abs(column(places["margin"])) if "margin" in places else 0
    return Windows(starts - margin, ends + margin)


def _cells(line: str) -> list[str]:
    """A comma parts cells only where no tab or semicolon does; elsewhere it is a decimal mark."""
    separator = next((mark for mark in "\t;," if mark in line.strip()), None)
    return [cell.strip().strip('"') for cell in line.split(separator)]
