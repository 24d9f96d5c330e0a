"""What MGF and MS2 share: a few lines that describe a spectrum, and many that are its peaks."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from specdb import limits, ragged
from specdb.errors import input_error
from specdb.formats import peaks, source
from specdb.formats.runs.spectra import Chunk, Spectrum

_INDENT = re.compile(rb"^[ \t]+", re.MULTILINE)
_STARTS_A_PEAK = np.zeros(256, bool)
_STARTS_A_PEAK[list(b"0123456789.+-")] = True


class TextRun(ABC):
    """A reader that is shown only the lines that are not peaks. The peaks are parsed a block at a time."""

    def __init__(self, path: source.FilePath) -> None:
        self.path = path
        self.current: Spectrum | None = None
        self.count = 0
        self._closed: list[Spectrum] = []
        self._ends = [0]  # of the closed spectra, among the peaks held
        self._held = 0
        self._mz = self._intensity = np.zeros(0, np.float32)

    @abstractmethod
    def take(self, text: str, line: int) -> None:
        """Read a line that is neither blank nor a peak. A fault is a ValueError."""

    @abstractmethod
    def finish(self) -> None:
        """The file has ended."""

    def open(self, line: int) -> Spectrum:
        self.current = Spectrum(self.count, line)
        self.count += 1
        return self.current

    def close(self) -> None:
        if self.current is not None:
            self._closed.append(self.current)
            self._ends.append(self._held)
            self.current = None

    def chunks(self) -> Iterator[Chunk]:
        line = 1
        for block in source.text_blocks(self.path):
            line += self._read_block(block, line)
            if self._closed:
                yield self._chunk()
            if self.current is not None and self._held > limits.PEAKS_A_SPECTRUM:
                raise input_error(self.path, peaks.too_many_peaks(), at=f"line {self.current.line}")
        self.finish()
        if self._closed:
            yield self._chunk()

    def _read_block(self, block: bytes, first_line: int) -> int:
        starts, initials = _line_starts(block)
        if ((initials == ord(" ")) | (initials == ord("\t"))).any():
            block = _INDENT.sub(b"", block)
            starts, initials = _line_starts(block)
        is_peak = _STARTS_A_PEAK[initials]
        others = np.flatnonzero(~is_peak & (initials != ord("\n")))
        peak_lines = np.flatnonzero(is_peak)
        ahead = np.searchsorted(peak_lines, others).tolist()
        taken, line, take = 0, first_line, self.take
        edges = starts[np.flatnonzero(np.diff(is_peak, prepend=False, append=False))].tolist()
        view = memoryview(block)
        text = b"".join([view[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)])
        parsed = peaks.parse_lines(text)
        if len(parsed.unreadable):
            bad = peak_lines[parsed.unreadable[0]]
            cause = peaks.not_a_peak(block[starts[bad] : starts[bad + 1]])
            raise input_error(self.path, cause, at=f"line {first_line + bad}")
        spans = zip(
            (others + first_line).tolist(), starts[others].tolist(), starts[others + 1].tolist(), ahead, strict=True
        )
        try:
            for number, start, stop, before in [*spans, (0, 0, 0, len(peak_lines))]:
                if before > taken:
                    if self.current is None:
                        line = first_line + peak_lines[taken]
                        raise ValueError("a peak stands outside any spectrum")
                    self._held += before - taken
                    taken = before
                if line := number:
                    take(block[start:stop].decode().strip(), line)
        except ValueError as error:
            raise input_error(self.path, str(error), at=f"line {line}") from None
        self._mz = np.concatenate([self._mz, parsed.mz])
        self._intensity = np.concatenate([self._intensity, parsed.intensity])
        return len(initials)

    def _chunk(self) -> Chunk:
        end = self._ends[-1]
        chunk = Chunk(self._closed, self._mz[:end], self._intensity[:end], np.array(self._ends, np.int64))
        self._mz, self._intensity, self._held = self._mz[end:], self._intensity[end:], self._held - end
        self._closed, self._ends = [], [0]
        return chunk


def _line_starts(block: bytes) -> tuple[ragged.Offsets, NDArray[np.uint8]]:
    """Where each line starts and the last one ends, and the first byte of each."""
    data = np.frombuffer(block, np.uint8)
    starts = np.append(0, np.flatnonzero(data == ord("\n")) + 1)
    return starts, data[starts[:-1]]
