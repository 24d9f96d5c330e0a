import os
import socket

import pytest

import specdb
from specdb import SpecdbError
from specdb.search import sweep
from specdb.system import cluster

distributed = pytest.importorskip("distributed")


def test_a_local_cluster_gives_the_results_of_one_process(sample, hybrid, tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(sample.msp)
        library.predict(fasta=sample.fasta, charges=(2, 3), scheduler="local")
        library.decoys(scheduler="local")
        assert library.search(sample.runs).psms.equals(hybrid.search(sample.runs).psms)


def test_a_search_outlives_a_worker(sample, hybrid, tmp_path, monkeypatch):
    expected, obituary = hybrid.search(sample.runs).psms, tmp_path / "died"

    def dies_once(shared, queries):
        if not obituary.exists():
            obituary.touch()
            os._exit(1)
        kind, source, plan = shared
        return kind(queries, source, plan).search()

    monkeypatch.setattr(sweep, "_search_block", dies_once)
    assert hybrid.search(sample.runs, scheduler="local").psms.equals(expected)
    assert obituary.exists()


def test_a_scheduler_that_does_not_answer(sample, hybrid, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(SpecdbError, match="no Dask scheduler answers"):
            hybrid.search(sample.runs, scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
