"""Flip one bit at a time in a library, and see that it is found or changes nothing.

    python benchmarks/damage.py LIB [--flips 300] [--seed 0]

LIB is copied to both containers first, and is not touched.
"""

import argparse
import random
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import pyarrow as pa

import specdb
from specdb.store.store import Store


def answers(path: Path) -> list[pa.Table]:
    """Every stored table, as DuckDB reads it."""
    with closing(Store.open(path)) as store:
        return [store.query(f"FROM {table}") for table in store.snapshot.parts]


def outcome(path: Path, expected: list[pa.Table]) -> str:
    try:
        return "harmless" if answers(path) == expected else "WRONG ANSWER"
    except specdb.SpecdbError:
        return "refused"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path)
    parser.add_argument("--flips", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance = random.Random(options.seed)
    wrong = 0
    with tempfile.TemporaryDirectory() as name, specdb.open(options.library) as library:
        library.unpack(folder := Path(name) / "lib")
        library.pack(packed := Path(name) / "lib.specdb")
        for path, files in ((folder, sorted(folder.rglob("*.*"))), (packed, [packed])):
            expected = answers(path)
            outcomes: Counter[str] = Counter()
            for file in chance.choices(files, k=options.flips):
                sound = file.read_bytes()
                flipped = bytearray(sound)
                flipped[chance.randrange(len(sound))] ^= 1 << chance.randrange(8)
                file.write_bytes(flipped)
                outcomes[outcome(path, expected)] += 1
                file.write_bytes(sound)
            print(f"{path.name:<12}{dict(sorted(outcomes.items()))}", flush=True)
            wrong += outcomes["WRONG ANSWER"]
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main()
