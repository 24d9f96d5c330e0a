import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import specdb
from specdb import SpecdbError
from specdb.search import sweep
from specdb.system import cluster

distributed = pytest.importorskip("distributed")

ROOT = Path(specdb.__file__).parents[1]
_SERVE = """
import asyncio
from distributed import Scheduler, Worker
local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
async def serve():
    async with {} as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""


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


def test_a_local_cluster_serves_no_web_page():
    import psutil

    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {c.laddr for process in processes for c in process.net_connections() if c.status == "LISTEN"}

    before = listening()
    with cluster.working_on("local"):
        info, ports = cluster._client.get().scheduler_info(-1), listening() - before
    own = [info["address"], *info["workers"], *(worker["nanny"] for worker in info["workers"].values())]
    assert {f"tcp://{host}:{port}" for host, port in ports} == set(own)


@pytest.fixture
def servers(tmp_path):
    """Start a scheduler on the loopback interface, and workers that import the specdb of a given folder."""
    started = []

    def start(code, folder=ROOT):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        started.append(process := subprocess.Popen([sys.executable, "-c", _SERVE.format(code)], text=True, **options))
        return process, process.stdout.readline().strip()

    scheduler, address = start("Scheduler(port=0, **local)")
    yield scheduler, address, lambda folder=ROOT: start(f"Worker({address!r}, nthreads=1, **local)", folder)[0]
    for process in started:
        process.kill()
        process.communicate()


def other_specdb(folder, kind):
    package = folder / kind / "specdb"
    if kind == "edited":
        shutil.copytree(ROOT / "specdb", package, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("schema", "sql"):
            shutil.copytree(ROOT / name, package.parent / name)
        with (package / "limits.py").open("a", encoding="utf-8") as file:
            file.write("CHARGE = 99\n")
    else:
        package.mkdir(parents=True)
        code = {"released": "__version__ = '0.1.0'", "none": "raise ModuleNotFoundError('specdb')"}[kind]
        (package / "__init__.py").write_text(code, encoding="utf-8")
    return package.parent


@pytest.mark.parametrize(("kind", "has"), [("edited", r"specdb \S+ \(code"), ("released", "specdb 0"), ("none", "no ")])
def test_a_worker_of_another_specdb_is_refused_whenever_it_joins(servers, tmp_path, kind, has):
    _, address, start_worker = servers
    ours = start_worker()
    with cluster.working_on(address):
        results = cluster.spread(pow, 2, range(9))
        assert next(results) == 1
        start_worker(other_specdb(tmp_path, kind))
        ours.kill()
        with pytest.raises(SpecdbError, match=f"worker that joined last has {has}"):
            list(results)
    with pytest.raises(SpecdbError, match=rf"worker tcp://\S+ has {has}"), cluster.working_on(address):
        pass


def test_a_scheduler_that_has_no_workers_or_dies(servers, monkeypatch, tmp_path):
    for name in ("_WORKER_SECONDS", "_POLL_SECONDS"):
        monkeypatch.setattr(cluster, name, 0.2)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    scheduler, address, start_worker = servers
    with pytest.raises(SpecdbError, match="has no workers"), cluster.working_on(address):
        pass
    for cause in ("has no workers", "was lost"):
        worker = start_worker()
        with pytest.raises(SpecdbError, match=cause), cluster.working_on(address):
            with pytest.raises(FileNotFoundError):
                list(cluster.spread(open, tmp_path / "missing", ["r"]))
            for _ in cluster.spread(pow, 2, range(50)):
                (scheduler if cause == "was lost" else worker).kill()


_LOSES_ITS_SCHEDULER = """
import os, sys, time
from specdb.cli.main import main
from specdb.system import cluster
from specdb.workflow import predicting
fill = predicting.fill
def late(*arguments):
    os.kill(int(sys.argv[1]), 9)
    while cluster._client.get().status == "running":
        time.sleep(0.01)
    return fill(*arguments)
predicting.fill = late
main(sys.argv[2:])
"""


def test_a_lost_scheduler_is_one_line_of_the_command(servers, sample, tmp_path):
    scheduler, address, start_worker = servers
    start_worker()
    words = ["predict", tmp_path / "lib", "--fasta", sample.fasta, "--model", "adhoc", "--scheduler", address, "-q"]
    done = subprocess.run([sys.executable, "-c", _LOSES_ITS_SCHEDULER, str(scheduler.pid), *words], capture_output=True)
    assert done.returncode == 1 and done.stderr.startswith(b"Error: the connection") and done.stderr.count(b"\n") == 1


def test_a_search_on_a_cluster_prints_nothing_of_its_own(sample, hybrid, capfd):
    hybrid.search(sample.runs, scheduler="local")
    assert "arrow" not in capfd.readouterr().err
