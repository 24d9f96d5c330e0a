import errno

import numpy as np
import pyarrow as pa
import pytest

from specdb import SpecdbError
from specdb.spectra import cache as module
from specdb.spectra.cache import PeakCache


def spectra(rng, count):
    sizes = rng.choice([0, 1, 50, 30_000], count, p=[0.2, 0.2, 0.55, 0.05])
    lists = {name: [rng.random(size, np.float32) for size in sizes] for name in ("mz", "intensity")}
    return pa.table({"scan": np.arange(count)} | {k: pa.array(v, pa.list_(pa.float32())) for k, v in lists.items()})


def test_any_rows_come_back_as_they_went_in(monkeypatch):
    monkeypatch.setattr(module, "_WINDOW", 1 << 14)  # less than the longest spectrum
    rng, cache = np.random.default_rng(0), PeakCache()
    tables = [spectra(rng, count) for count in (0, 100, 1, 200)]
    cached = pa.concat_tables(
        cache.put(table, rng.permutation(len(table)) if i % 2 else None) for i, table in enumerate(tables)
    )
    assert "mz" not in cached.column_names
    for count in (0, 1, 500):
        rows = rng.integers(len(cached), size=count)
        assert cache.fetch(cached.take(rows)).equals(pa.concat_tables(tables).take(rows))


def test_a_full_disk_names_the_folder_and_the_way_out():
    class Full:
        def seek(self, _):
            pass

        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    cache = PeakCache()
    cache._file = Full()
    with pytest.raises(SpecdbError, match=r"No space left on device.*TMPDIR"):
        cache.put(spectra(np.random.default_rng(0), 10))
