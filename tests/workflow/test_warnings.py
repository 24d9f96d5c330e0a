"""Warnings belong to their search, and a search leaves the host's process as it was."""

import logging
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import specdb
from specdb.system import progress, resources
from specdb.workflow import searching
from tests.workflow import sample as simulated


def test_two_searches_at_once_keep_their_own_warnings(sample, tmp_path, monkeypatch):
    def together(*arguments):
        both.wait(60)
        result = conclude(*arguments)
        both.wait(60)
        return result

    both, conclude = threading.Barrier(2), searching.conclude
    monkeypatch.setattr(searching, "conclude", together)
    few = simulated.write_mgf(tmp_path / "few.mgf", [p for p in sample.truth.values() if p][:40], random.Random(0))
    with ThreadPoolExecutor(2) as pool:
        sound, small = pool.map(lambda runs: specdb.run(runs, fasta=sample.fasta), [sample.runs, few])
    assert (len(sound.summary["warnings"]), len(small.summary["warnings"])) == (0, 1)


def test_a_silenced_logger_loses_no_warning_and_is_left_alone(sample, hybrid, monkeypatch, caplog):
    def watched(*arguments):
        assert logger.handlers == handlers and not logger.filters
        return conclude(*arguments)

    logger, conclude = logging.getLogger("specdb"), searching.conclude
    handlers = list(logger.handlers)
    caplog.set_level(logging.ERROR, "specdb")
    monkeypatch.setattr(searching, "conclude", watched)
    assert "iontrap" in hybrid.search(sample.runs, instrument_class="iontrap").summary["warnings"][0]


def test_a_saved_runs_warnings_are_given_again(sample, hybrid, tmp_path):
    odd = "BEGIN IONS\nPEPMASS=500\nCHARGE=2+\n200 1\nEND IONS\n"
    (tmp_path / "odd.mgf").write_text(sample.runs[0].read_text(encoding="utf-8") + odd, encoding="utf-8")
    hybrid.search(tmp_path / "odd.mgf", out=tmp_path / "out")
    (warning,) = hybrid.search(sample.runs[1], out=tmp_path / "out", append=True).summary["warnings"]
    assert warning.startswith("odd: 1 of 201 MS2 spectra have under 3 peaks")


def test_warnings_of_worker_threads_are_collected_and_logged_once(monkeypatch, caplog):
    monkeypatch.setattr(resources, "_threads", 2)
    with progress.collected_warnings() as warnings:
        list(resources.ordered_map(lambda n: progress.log.warning("%d%% of it", n), [5, 6]))
        progress.log.warning("5% of it")
    assert sorted(warnings) == sorted(caplog.messages) == ["5% of it", "6% of it"]
