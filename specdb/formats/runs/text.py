"""What MGF and MS2 share: a few lines that describe a spectrum, and many that are its peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import peaks, source
from specdb.system import resources
from specdb.system.paths import StrPath

if TYPE_CHECKING:
    from specdb.formats.scanning import Scanned


@dataclass
class Block:
    """A part of a file: its peaks, and its lines that are neither blank nor a peak."""

    texts: pa.StringArray  # trimmed
    lines: NDArray[np.int64]  # their numbers in the file
    peaks_above: NDArray[np.int64]  # for each of them, within the block
    mz: peaks.Values
    intensity: peaks.Values
    last_line: int

    def __add__(self, other: "Block") -> "Block":
        return Block(
            pa.concat_arrays([self.texts, other.texts]),
            np.concatenate([self.lines, other.lines]),
            np.concatenate([self.peaks_above, other.peaks_above + len(self.mz)]),
            np.concatenate([self.mz, other.mz]),
            np.concatenate([self.intensity, other.intensity]),
            other.last_line,
        )

    def split(self, row: int) -> tuple["Block", "Block"]:
        """What lies above one of `texts`, and the rest."""
        lines, above, peak = self.lines, self.peaks_above, self.peaks_above[row]
        return (
            Block(self.texts[:row], lines[:row], above[:row], self.mz[:peak], self.intensity[:peak], lines[row]),
            Block(
                self.texts[row:], lines[row:], above[row:] - peak, self.mz[peak:], self.intensity[peak:], self.last_line
            ),
        )


def blocks(path: StrPath, start: str) -> Iterator[tuple[Block, bool]]:
    """Blocks of whole spectra, and whether each ends the file. `start` matches a spectrum's first line in any case."""
    held: Block | None = None
    for block in _blocks_cut_anywhere(path):
        if held is not None:
            if row := _last_match(held.texts, start):
                whole, held = held.split(row)
                yield whole, False
            _check_size(path, held)
        held = block if held is None else held + block
    if held is not None:
        yield held, True


def _last_match(texts: pa.StringArray, pattern: str) -> int:
    for first in (max(len(texts) - 64, 0), 0):
        if len(rows := pc.indices_nonzero(pc.match_substring_regex(texts[first:], f"(?i)^(?:{pattern})"))):
            return first + int(rows[-1].as_py())
    return 0


def _check_size(path: StrPath, spectrum: Block) -> None:
    at = f"line {spectrum.lines[0] if len(spectrum.lines) else spectrum.last_line}"
    if len(spectrum.mz) > limits.PEAKS_A_SPECTRUM:
        raise input_error(path, peaks.too_many_peaks(), at=at)
    if spectrum.texts.nbytes + spectrum.lines.nbytes > limits.LINE_BYTES:
        raise input_error(path, f"a spectrum's text is longer than the limit of {limits.LINE_BYTES >> 20} MB", at=at)


def _blocks_cut_anywhere(path: StrPath) -> Iterator[Block]:
    line = 1
    for part in _scanned(path):
        if len(part.unreadable.numbers):
            cause = peaks.not_a_peak(part.unreadable.texts[0].as_py().encode())
            raise input_error(path, cause, at=f"line {line + part.unreadable.numbers[0]}")
        texts, numbers, above = part.others
        yield Block(texts, numbers + line, above, part.mz, part.intensity, line + part.line_count - 1)
        line += part.line_count


def _scanned(path: StrPath) -> Iterator["Scanned"]:
    """The threads read ahead, so a fault in reading waits its turn: the first error is the same with any number."""
    from specdb.formats.scanning import scan

    faults = []

    def texts() -> Iterator[bytes]:
        try:
            yield from source.text_blocks(path)
        except SpecdbError as error:
            faults.append(error)

    yield from resources.ordered_map(scan, texts())
    if faults:
        raise faults[0]
