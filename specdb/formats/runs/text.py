"""What MGF and MS2 share: a few lines that describe a spectrum, and many that are its peaks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import peaks, source
from specdb.formats.runs.spectra import Chunk, Spectrum
from specdb.paths import StrPath

# A line that is neither blank nor a peak: its trimmed text, its number, and how many peaks the file has above it.
Line = tuple[str, int, int]


class TextRun(ABC):
    """A reader that is shown only the lines that are not peaks. The peaks are parsed a block at a time."""

    def __init__(self, path: StrPath) -> None:
        self.path = path
        self.current: Spectrum | None = None
        self.count = 0
        self._closed: list[Spectrum] = []
        self._ends = [0]  # of the closed spectra, among the file's peaks

    @abstractmethod
    def take(self, lines: Iterable[Line]) -> None:
        """Read the lines of one block."""

    @abstractmethod
    def finish(self, peaks_above: int) -> None:
        """The file has ended."""

    def open(self, line: int, peaks_above: int) -> Spectrum:
        if peaks_above != self._ends[-1]:
            raise self.error("the peaks above this line belong to no spectrum", line)
        self.current = Spectrum(self.count, line)
        self.count += 1
        return self.current

    def close(self, spectrum: Spectrum, peaks_above: int) -> None:
        self._closed.append(spectrum)
        self._ends.append(peaks_above)
        self.current = None

    def error(self, cause: object, line: int) -> SpecdbError:
        return input_error(self.path, str(cause), at=f"line {line}")

    def chunks(self) -> Iterator[Chunk]:
        from specdb.formats.runs.scanning import scan

        line, total = 1, 0
        mz = intensity = np.zeros(0, np.float32)
        for block in source.text_blocks(self.path):
            part = scan(block)
            if part.unreadable:
                raise self.error(peaks.not_a_peak(part.unreadable[1]), line + part.unreadable[0])
            numbers, above = (part.text_lines + line).tolist(), (part.peaks_above + total).tolist()
            self.take(zip(part.texts, numbers, above, strict=True))
            line, total = line + part.line_count, total + len(part.mz)
            mz, intensity = np.concatenate([mz, part.mz]), np.concatenate([intensity, part.intensity])
            if self._closed:
                yield (chunk := self._chunk(mz, intensity))
                mz, intensity = mz[len(chunk.mz) :], intensity[len(chunk.mz) :]
            if len(mz) > limits.PEAKS_A_SPECTRUM:
                raise self.error(peaks.too_many_peaks(), self.current.line if self.current else line - 1)
        self.finish(total)
        if total != self._ends[-1]:
            raise self.error("the last peaks belong to no spectrum", line - 1)
        if self._closed:
            yield self._chunk(mz, intensity)

    def _chunk(self, mz: peaks.Values, intensity: peaks.Values) -> Chunk:
        offsets = np.array(self._ends, np.int64) - self._ends[0]
        spectra, self._closed, self._ends = self._closed, [], self._ends[-1:]
        return Chunk(spectra, mz[: offsets[-1]], intensity[: offsets[-1]], offsets)
