import gzip
import hashlib
import subprocess
import sys
import zlib

import numpy as np
import pytest

from specdb import limits
from specdb.errors import SpecdbError
from specdb.formats import source
from tests.formats.runs import samples

TEXT = "première €\n\nthird\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_is_decoded_wherever_a_block_ends(tmp_path, monkeypatch, encoding, end):
    path = tmp_path / "text"
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert source.head(path) == TEXT
    for size in range(4, 30):
        monkeypatch.setattr(source, "_BLOCK_BYTES", size)
        assert list(source.lines(path)) == [(1, "première €"), (2, ""), (3, "third")]


def test_files_of_two_encodings_joined(tmp_path, caplog):
    caplog.set_level("INFO", "specdb")
    (tmp_path / "text").write_bytes("é\n".encode() + "è\n".encode("utf-8-sig") + "à".encode("latin-1"))
    assert b"".join(source.text_blocks(tmp_path / "text")).decode() == "é\nè\nà\n"
    assert caplog.text.count("Windows-1252") == 1


def test_the_hash_is_that_of_the_content(tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(b"one ") + gzip.compress(b"two"))
    assert source.sha256(tmp_path / "packed") == hashlib.sha256(b"one two").hexdigest()


@pytest.mark.parametrize(
    ("path", "name"),
    [("a/b.mzML", "b"), ("b.1.MGF.gz", "b.1"), ("b_0.5ug", "b_0.5ug"), ("b.ms2", "b"), (".mgf", ".mgf"), ("b.gz", "b")],
)
def test_run_name(path, name):
    assert source.run_name(path) == name


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent", None, "no such file"),
        ("empty", b"", "the file is empty"),
        ("empty.gz", gzip.compress(b""), "the file is empty"),
        ("short.gz", gzip.compress(b"text " * 99)[:-9], "truncated"),
        ("flipped.gz", gzip.compress(b"text")[:-8] + bytes(8), "gzip data is damaged"),
        ("folder", "folder", "it is a folder"),
        ("run.raw", bytes(99), "does not start as one.*ThermoRawFileParser"),
        ("run.zip", b"PK\x03\x04", "zip archive"),
        ("zeros", b"text\n" + bytes(99), "zero bytes"),
        ("odd", "text".encode("utf-16")[:-1], "utf-16 text is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, content, cause):
    if content == "folder":
        (tmp_path / name).mkdir()
    elif content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(SpecdbError, match=f"{name}: .*{cause}"):
        list(source.lines(tmp_path / name))


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from specdb.errors import SpecdbError
from specdb.formats.fasta import read_fasta
from specdb.formats.runs import read_run
for path in sys.argv[1:]:
    try:
        print(sum(map(len, (read_fasta if path.endswith("fasta") else read_run)(path))))
    except SpecdbError as error:
        print(error)
print(*(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def oversized_files():
    """The name, the pieces and the expected cause of each."""
    megabyte, over = 2**20, (limits.LINE_BYTES >> 20) + 2
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    yield "line", [b"BEGIN IONS\nTITLE=", *[b"x" * megabyte] * over], "line is longer"
    yield "fasta", [b">a\n", *[b"M" * megabyte + b"\n"] * over], "entry is longer"
    yield "peaks", [b"BEGIN IONS\nPEPMASS=500\n", b"1 1\n" * 3 * limits.PEAKS_A_SPECTRUM], "1,000,000 peaks"
    yield "gzip", [gzip.compress(b"BEGIN IONS\n"), *[gzip.compress(b"\n" * megabyte)] * 4096], "250 times"
    yield "entities", [f'<!DOCTYPE mzML [<!ENTITY e0 "x">{entities}]><mzML>&e10;</mzML>'.encode()], "entities"
    yield "depth", [b"<mzML>", b"<a>" * megabyte], "nested deeper"
    yield "text", [b"<mzML><spectrum>", *[b"x" * megabyte] * over], "element is larger"
    yield "tags", [b"<mzML><spectrum>", b"<a/>" * 4 * megabyte], "element is larger"
    packer = zlib.compressobj()
    block = packer.compress(bytes(megabyte)) + packer.flush(zlib.Z_FULL_FLUSH)
    array = samples.array(514, samples.encoded(block + block[2:] * 5000), 523, 574)
    yield "zlib", [samples.mzml(samples.spectrum(peaks=array)).encode()], "1,000,000 peaks"
    ones = samples.encoded(np.ones(limits.PEAKS_A_SPECTRUM, "<f4").tobytes(), deflate=True)
    full = samples.spectrum(peaks=samples.array(514, ones, 521, 574) + samples.array(515, ones, 521, 574))
    yield "many-zlib", [samples.mzml(*[full] * 100).encode()], "250 times"


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path):
    causes = {}
    for name, pieces, cause in oversized_files():
        with (tmp_path / name).open("wb") as file:
            file.writelines(pieces)
        causes[tmp_path / name] = cause
    done = subprocess.run([sys.executable, "-c", CAPPED, *causes], capture_output=True, encoding="utf-8", check=True)
    *messages, peak_kilobytes = done.stdout.splitlines()
    for (path, cause), message in zip(causes.items(), messages, strict=True):
        assert cause in message.removeprefix(str(path))
        path.unlink()
    assert int(peak_kilobytes) < 700_000
