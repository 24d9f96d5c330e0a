"""Derived columns change in place."""

from contextlib import closing

import pyarrow.compute as pc
import pytest

import specdb
from specdb.arrays.tables import with_columns
from specdb.store.store import Store
from tests.store import spectra


@pytest.mark.parametrize("least_time", [0, 4])
def test_only_the_chosen_rows_change_nothing_goes_stale_and_undo_takes_it_back(path, least_time):
    before = spectra.contents(spectra.fill(path))
    with closing(Store.open(path)) as store, store.write("test", {}) as tx:
        for factor in (2, 3):  # the second meets what the first has written

            def change(rows, factor=factor):
                return with_columns(rows, irt=pc.multiply(rows["retention_time"], factor))

            assert tx.amend("consensus_spectra", "retention_time >= ?", change, [least_time]) == 20 - 2 * least_time
    expected = [
        row | {"irt": 3 * row["retention_time"] if row["retention_time"] >= least_time else None}
        for row in before["consensus_spectra"]
    ]
    assert spectra.contents(path) == before | {"consensus_spectra": expected}
    with specdb.open(path) as library:
        assert (library.info()["stale"], library.check()["ok"]) == ([], True)
        library.undo()
    assert spectra.contents(path) == before
