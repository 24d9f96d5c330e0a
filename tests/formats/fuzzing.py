"""Seeded mutations of a small file, to show that a parser raises only SpecdbError and never hangs.

    outcomes = fuzz(lambda path: list(read_run(path)), SAMPLE, tmp_path / "run.mgf")

SPECDB_FUZZ=20000 sets the number of inputs for each sample, for a long run.
"""

import faulthandler
import gzip
import os
import random
import re
import sys
from collections import Counter

from specdb.errors import SpecdbError

SECONDS_AN_INPUT = 60
TOKENS = [
    *(b"", b"0", b"-1", b"1e999", b"1e39", b"nan", b"inf", b"-0", b"9" * 30, b"70000", b"1.2.3", b"1,5", b"0x10", b"."),
    *(b"\n", b"\r", b"\t", b" ", b"\0", b"\xff", b"\xc3", b"\xef\xbb\xbf", "é٣²\u2028".encode(), b"A" * 300),
    *(bytes([sign]) for sign in b"\"'<>&=/\\[](){},;:|+-#*%"),
]


def mutate(data, rng):
    """`data` with one to three faults."""
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        data = rng.choice(_MUTATIONS)(data or b"\n", rng)
    return data


def fuzz(read, sample, path, count=150, seed=0):
    """Call `read(path)` on mutations of the bytes `sample`, and count the inputs "read" and "refused".

    `read` must consume its reader. After a failure, the input that caused it is at `path`.
    """
    path.write_bytes(sample)
    read(path)  # a sample that is refused whole would test nothing
    outcomes = Counter()
    for number in range(int(os.environ.get("SPECDB_FUZZ", count))):
        rng = random.Random(f"{seed}:{number}")
        data = mutate(sample, rng)
        path.write_bytes(mutate(gzip.compress(data, mtime=0), rng) if number % 25 == 24 else data)
        faulthandler.dump_traceback_later(SECONDS_AN_INPUT, exit=True, file=sys.__stderr__)
        try:
            read(path)
            outcomes["read"] += 1
        except SpecdbError as error:
            assert "\n" not in str(error), f"input {number} gave a message of several lines: {error}"
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"on mutation {number} of seed {seed}, kept at {path}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
    return outcomes


def _flip(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]


def _truncate(data, rng):
    return data[: rng.randrange(len(data))]


def _cut(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + data[at + rng.choice((1, 2, 4, 16, 64)) :]


def _insert(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.choice(TOKENS) + data[at:]


def _replacing(pattern):
    """Put a token, or another match, in place of a match. That keeps the layout, so the parser gets further."""

    def replace(data, rng):
        matches = list(re.finditer(pattern, data))
        if not matches:
            return _insert(data, rng)
        match = rng.choice(matches)
        new = rng.choice(TOKENS) if rng.random() < 0.7 else rng.choice(matches)[0]
        return data[: match.start()] + new + data[match.end() :]

    return replace


def _move_lines(data, rng):
    lines = data.splitlines(keepends=True)
    at = rng.randrange(len(lines))
    line = lines[at] if rng.random() < 0.4 else lines.pop(at)
    if rng.random() < 0.6:
        lines.insert(rng.randrange(len(lines) + 1), line)
    return b"".join(lines)


_MUTATIONS = [
    *(_flip, _truncate, _cut, _insert, _move_lines, _move_lines),
    *map(_replacing, (rb"\d+(?:\.\d+)?", rb"\d+(?:\.\d+)?", rb"[A-Za-z_]+", rb'(?<==")[^"]*')),
]
