"""The one place that opens input: it unpacks, decodes and bounds a file, and words what is wrong with it."""

import codecs
import hashlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from zlib_ng import gzip_ng, zlib_ng

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import vendors
from specdb.system.paths import StrPath
from specdb.system.progress import log

_BLOCK_BYTES = 2**22
# A small file may pack at any ratio, since it cannot do harm.
_FREE_UNPACKED_BYTES = 16 * 2**20

_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7z",
    b"BZh9": "bzip2",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RUN_SUFFIX = re.compile(r"(?<=.)(\.(mzml|mzxml|mgf|ms2|raw|wiff2?|d|xml|txt))?(\.gz)?$", re.IGNORECASE)
# Windows-1252 is Latin-1 with printable signs in place of most control codes.
_ESCAPED_BYTES = {0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)}


@contextmanager
def open_binary(path: StrPath) -> Iterator[BinaryIO]:
    """The content of a file, unpacked if it is gzipped."""
    with _open_file(Path(path)) as file:
        packed = file.peek(2).startswith(b"\x1f\x8b")
        stream = io.BufferedReader(_Unpacked(path, file)) if packed else file
        _refuse_by_content(path, stream.peek(32))
        yield cast(BinaryIO, stream)


def head(path: StrPath, size: int = 65536) -> str:
    """The decoded start of a file, to tell its format by. That of a binary file is whatever its bytes spell."""
    with open_binary(path) as stream:
        data = stream.read(size)
    wide = _wide_encoding(data)
    decoder = codecs.getincrementaldecoder(wide or "utf-8")("replace" if wide else "surrogateescape")
    text = decoder.decode(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else text.translate(_ESCAPED_BYTES)


def text_blocks(path: StrPath) -> Iterator[bytes]:
    """The text as UTF-8 in large blocks of whole lines, each of which ends with one "\\n"."""
    pending: list[bytes] = []
    for chunk in _unix_chunks(path):
        first, last = chunk.find(b"\n"), chunk.rfind(b"\n") + 1
        if sum(map(len, pending)) + (first if last else len(chunk)) > limits.LINE_BYTES:
            raise input_error(path, f"a line is longer than the limit of {limits.LINE_BYTES >> 20} MB")
        if last:
            yield b"".join([*pending, memoryview(chunk)[:last]])
            pending = []
        pending.append(chunk[last:])
    if rest := b"".join(pending).rstrip(b"\x1a"):  # DOS's end-of-file mark
        yield rest + b"\n"


def lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Each line without its end, numbered from 1."""
    number = 1
    for block in text_blocks(path):
        texts = block[:-1].decode().split("\n")
        yield from enumerate(texts, number)
        number += len(texts)


def utf8_chunks(path: StrPath, size: int) -> Iterator[bytes]:
    """The text as UTF-8 without byte-order marks, cut between characters."""
    with open_binary(path) as stream:
        data = stream.read(size)
        wide = _wide_encoding(data)
        decoder = codecs.getincrementaldecoder(wide or "utf-8")("strict" if wide else "surrogateescape")
        told = bool(re.match(rb"<\?xml[^>]*(8859-1|1252)", data))
        while data or decoder.getstate()[0]:
            if wide or not data.isascii() or decoder.getstate()[0]:
                try:
                    text = decoder.decode(data, final=not data).replace("\ufeff", "")
                except UnicodeError:
                    raise input_error(path, f"its {wide} text is damaged or truncated") from None
                try:
                    data = text.encode()
                except UnicodeEncodeError:
                    # Only the bytes that are not UTF-8 change, so a file joined from both kinds reads right.
                    data = text.translate(_ESCAPED_BYTES).encode()
                    if not told:
                        log.info("%s is not UTF-8: its accented letters were read as Windows-1252.", path)
                    told = True
            if b"\0" in data:
                raise input_error(path, "it holds zero bytes, so it is damaged or is not a text file")
            yield data
            data = stream.read(size)


def sha256(path: StrPath) -> str:
    """The hash of the content, which is the same for a file and its gzipped copy."""
    digest = hashlib.sha256()
    for file in files_of(path):
        with _faults_worded(file), open_binary(path) if file == Path(path) else file.open("rb") as stream:
            while chunk := stream.read(_BLOCK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def files_of(path: StrPath) -> list[Path]:
    """The file itself, or those that hold the data of a timsTOF folder."""
    path = Path(path)
    return [path / name for name in vendors.TIMSTOF_FILES] if vendors.is_timstof(path) else [path]


def run_name(path: StrPath) -> str:
    """The name of a run's file without its format and .gz suffixes."""
    return _RUN_SUFFIX.sub("", Path(path).name, count=1)


def truncated(path: StrPath, sign: str, *, at: str | None = None) -> SpecdbError:
    """The error for a file that was cut short."""
    return input_error(path, f"the file is truncated: {sign}", at=at, fix="Copy, download or convert it again.")


def refuse_bomb(path: StrPath, unpacked: int, packed: int) -> None:
    """Stop if `packed` bytes of the file have given more `unpacked` bytes than real data does."""
    if unpacked > _FREE_UNPACKED_BYTES + limits.DECOMPRESSION_RATIO * packed:
        cause = f"it unpacks to more than the limit of {limits.DECOMPRESSION_RATIO} times its size"
        raise input_error(path, cause, fix="If you trust it, save it without compression.")


class _Unpacked(io.RawIOBase):
    """A gzip stream whose faults are ours, and that stops at a decompression bomb."""

    def __init__(self, path: StrPath, file: io.BufferedReader) -> None:
        self._path, self._file, self._gzip = path, file, gzip_ng.GzipNGFile(fileobj=file)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._gzip.read(min(len(buffer), _BLOCK_BYTES))
        except EOFError:
            raise truncated(self._path, "its gzip data ends early") from None
        except (OSError, zlib_ng.error) as error:  # type: ignore[misc]
            raise input_error(self._path, f"its gzip data is damaged ({error})", fix="Copy it again.") from None
        refuse_bomb(self._path, self._gzip.tell(), self._file.tell())
        buffer[: len(data)] = data
        return len(data)


def _open_file(path: Path) -> io.BufferedReader:
    with _faults_worded(path):
        if path.exists() and (found := vendors.vendor_of(path)):
            raise _vendor_error(path, *found)
        if path.is_dir():
            raise input_error(path, "it is a folder, not a file", fix="Name the files in it.")
        if path.exists() and not path.is_file():
            raise input_error(path, "it is a pipe or a device, not a file", fix="Save it as a file first.")
        return path.open("rb")


@contextmanager
def _faults_worded(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise input_error(path, "there is no such file", fix="Check the path.") from None
    except OSError as error:
        raise input_error(path, f"it cannot be read ({error.strerror})") from None


def _vendor_error(path: Path, vendor: vendors.Vendor, whole: Path) -> SpecdbError:
    what, fix = "part of " * (whole != path) + vendor.description, f"to mzML with {vendor.conversion(whole)}"
    if vendors.is_timstof(whole):
        return input_error(path, f"it is {what}", fix=f"Give {whole.name} where a run is wanted, or convert it {fix}")
    return input_error(path, f"it is {what}, which specdb cannot read", fix=f"Convert it {fix}")


def _refuse_by_content(path: StrPath, start: bytes) -> None:
    if not start:
        raise input_error(path, "the file is empty")
    if Path(path).suffix.lower() == ".raw" and b"\0\0" in start[:32] and not start.startswith(vendors.THERMO_MAGIC):
        fix = f"Copy it again, or convert it to mzML with {vendors.THERMO.conversion(Path(path))}"
        raise input_error(path, "it is named like a Thermo raw file, but does not start as one", fix=fix)
    if start.startswith(b"version https://git-lfs"):
        raise input_error(path, "it is a Git LFS pointer, not the data", fix="Fetch the data with `git lfs pull`.")
    for magic, name in _ARCHIVES.items():
        if start.startswith(magic):
            fix = "Unpack it first (only gzip is read as it is), or save a workbook as text."
            raise input_error(path, f"it is a {name} archive", fix=fix)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 by the byte-order mark, or UTF-16 by the zero in every other byte of Latin text."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:512:2], start[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _unix_chunks(path: StrPath) -> Iterator[bytes]:
    """The UTF-8 text with every line end as "\\n"."""
    after_return = False
    for chunk in utf8_chunks(path, _BLOCK_BYTES):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
