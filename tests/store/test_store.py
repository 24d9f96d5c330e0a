import json
import subprocess
import sys

import duckdb
import pandas as pd
import polars as pl
import pytest

import specdb
from specdb import SpecdbError
from specdb.store import compaction, segments, transaction
from specdb.store import measured as measured_module
from specdb.store.store import Store
from specdb.system import resources
from tests.store import spectra
from tests.store.spectra import add, append, measured, predicted, rows, sequence, table


def test_more_replicates_win_then_more_peaks_then_the_earlier(tmp_path):
    first = [measured("AAAK", 9), measured("CCCK", 2), measured("DDDK", 3), measured("DDDK", 3)]
    assert add(tmp_path, "a", first) == (3, 1)
    second = [measured("AAAK", 1, replicates=2), measured("CCCK", 4), measured("DDDK", 3)]
    assert add(tmp_path, "b", [*second, measured("DDDK", 1, instrument_class="iontrap")]) == (1, 3)
    sql = "SELECT peptide[1], name, source_record FROM {} JOIN sources USING (source_id) ORDER BY ALL"
    kept = [("A", "b", "000"), ("C", "b", "001"), ("D", "a", "002"), ("D", "b", "003")]
    assert rows(tmp_path, sql.format("consensus_spectra")) == kept
    others = [("A", "a", "000"), ("C", "a", "001"), ("D", "a", "003"), ("D", "b", "002")]
    assert rows(tmp_path, sql.format("replicate_spectra")) == others


def test_the_same_source_twice_is_no_write(folder):
    before = spectra.contents(folder, skip=())
    assert add(folder, "lab.msp", [measured("AAAK")]) == (0, 0)
    assert spectra.contents(folder, skip=()) == before


def test_a_failed_first_write_leaves_nothing(path):
    store = Store.open(path.parent / "new" / path.name, create=True)
    with pytest.raises(KeyError), store.write("import", {}) as tx:
        tx.append("consensus_spectra", table("consensus_spectra", [measured("AAAK")]))
        assert len(tx.query("FROM consensus_spectra")) == 1
        raise KeyError
    assert list(path.parent.iterdir()) == []


def test_a_failed_first_write_leaves_an_empty_folder_empty(tmp_path):
    with pytest.raises(KeyError), Store.open(tmp_path, create=True).write("import", {}) as tx:
        tx.append("consensus_spectra", table("consensus_spectra", [measured("AAAK")]))
        tx.query("FROM consensus_spectra")
        raise KeyError
    assert list(tmp_path.iterdir()) == []


def test_rows_beyond_memory_are_spilled_sorted_and_found_by_range(path, monkeypatch):
    for module in (segments, transaction, measured_module):
        monkeypatch.setattr(module, "segment_bytes", lambda: 2**18)
    made = [measured(sequence(i * 7919 % 10**6)) for i in range(6000)]
    store = Store.open(path, create=True)
    with store.write("import", {}) as tx:
        batches = table("consensus_spectra", made).to_batches(500)
        assert measured_module.add_measured(tx, batches) == (6000, 0)
        assert len(tx.state.parts["consensus_spectra"]) > 2
    low, high = sorted(row["precursor_mz"] for row in made)[1000:3001:2000]
    expected = sorted(row["peptide"] for row in made if low <= row["precursor_mz"] <= high)
    found = [p for batch in store.scan("consensus_spectra", ["peptide"], (low, high)) for p in batch[0].to_pylist()]
    assert sorted(found) == expected
    specdb.Library(store).compact()
    stored = store.query("SELECT precursor_mz FROM consensus_spectra")[0].to_pylist()
    assert stored == sorted(row["precursor_mz"] for row in made)


def test_many_small_appends_leave_few_segments(tmp_path):
    store = Store.open(tmp_path, create=True)
    for i in range(30):
        with store.write("predict", {}) as tx:
            tx.append("stored_predictions", table("stored_predictions", [predicted(sequence(i))]))
    assert len(list(tmp_path.glob("stored_predictions/*"))) < 9
    assert rows(tmp_path, "SELECT count(DISTINCT peptide), count(*) FROM predicted_spectra") == [(30, 30)]
    specdb.Library(store).compact()
    assert len(list(tmp_path.glob("stored_predictions/*"))) == 1


def test_deleting_a_target_deletes_its_decoy(filled):
    with Store.open(filled).write("remove", {}) as tx:
        assert tx.delete("stored_predictions", "confidence >= ?", [25 / 64]) == 10
    assert rows(filled, "SELECT count(*) FROM decoy_spectra GROUP BY origin ORDER BY origin") == [(20,), (10,)]


def test_later_writes_make_predictions_and_decoys_stale_until_they_are_remade(folder):
    def stale(instrument_class=None):
        return Store.open(folder).stale(instrument_class)

    assert stale() == set()
    add(folder, "trap", [measured("AAAK", instrument_class="iontrap")])
    assert stale() == {"decoys"}
    add(folder, "beam", [measured("AAAK")])
    append(folder, "predict", stored_predictions=[predicted("CCCK")])
    assert (stale("hcd"), stale("iontrap")) == ({"decoys", "predictions"}, {"decoys"})
    with Store.open(folder).write("predict", {}) as tx:
        tx.delete("stored_predictions")
        tx.append("stored_predictions", table("stored_predictions", [predicted("CCCK")]))
    assert stale() == {"decoys"}
    append(folder, "decoys", stored_decoys=[spectra.decoy_of(predicted("CCCK"))])
    assert stale() == set()


def test_undo_takes_back_the_last_write_and_then_itself(filled, cli):
    before = spectra.contents(filled)
    add(filled, "more", [measured(sequence(3), 9), measured("AAAK")])
    after = spectra.contents(filled)
    assert "`import`" in cli("undo", filled).stderr
    assert (spectra.contents(filled), spectra.info(filled)["stale"]) == (before, [])
    cli("undo", filled)
    assert (spectra.contents(filled), spectra.info(filled)["stale"]) == (after, ["decoys", "predictions"])
    cli("compact", filled)
    assert "no write to undo" in cli("undo", filled).stderr
    assert spectra.contents(filled) == after


def test_writes_that_continue_are_undone_together(folder):
    before = spectra.contents(folder)
    store = Store.open(folder)
    for i in range(3):
        with store.write("predict", {}, continues=i > 0) as tx:
            tx.append("stored_predictions", table("stored_predictions", [predicted(sequence(100 + i))]))
    specdb.Library(store).undo()
    assert spectra.contents(folder) == before


@pytest.mark.parametrize("name", ["it's [a] lib", "charge=9", "bibliothèque.specdb"])
def test_odd_names(tmp_path, name):
    add(tmp_path / name, "a", [measured("AAAK")])
    assert Store.open(tmp_path / name).connect([]).sql("SELECT charge FROM hybrid_library").fetchall() == [(2,)]


def test_what_is_no_library_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine", encoding="utf-8")
    (tmp_path / "empty.specdb").touch()
    duckdb.connect(tmp_path / "other.specdb").close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for target in (tmp_path, *before):
        with pytest.raises(SpecdbError, match="not a specdb library"):
            specdb.open(target, create=True)
    with pytest.raises(SpecdbError, match="no library here"):
        specdb.open(tmp_path / "absent")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_locked_connection_reads_only_the_named_files(filled, tmp_path):
    for name in ("named.csv", "other.csv"):
        (tmp_path / name).write_text("a\n1\n", encoding="utf-8")
    connection = Store.open(filled).connect([tmp_path / "named.csv"])
    assert connection.sql(f"SELECT count(*) FROM hybrid_library, '{tmp_path / 'named.csv'}'").fetchall() == [(70,)]
    for sql in (f"FROM '{tmp_path / 'other.csv'}'", "SET enable_external_access = true", "DELETE FROM proteins"):
        with pytest.raises(duckdb.Error):
            connection.execute(sql)


def test_duckdb_keeps_to_the_budget(folder, monkeypatch):
    monkeypatch.setattr(resources, "_threads", 3)
    monkeypatch.setattr(resources, "_memory", 2**30)
    assert rows(folder, "SELECT current_setting('threads'), current_setting('memory_limit')") == [(3, "512.0 MiB")]


def test_measured_segments_are_short_and_do_not_overlap_so_an_edit_rewrites_few_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "MEASURED_ROWS", 10)
    spectra.add(path := tmp_path / "lib", "lab", [measured(sequence(7 * i)) for i in range(95)])
    with specdb.open(path) as library:
        before = library._store.snapshot.parts["consensus_spectra"]
        assert {segment.rows for segment in before} == {9, 10} and not compaction.untidy(before)
        library.sql("DELETE FROM consensus_spectra WHERE source_record = '050'", write=True)
        after = library._store.snapshot.parts["consensus_spectra"]
        assert len({segment.path for segment in after} - {segment.path for segment in before}) == 1
        library.pack(tmp_path / "packed.specdb")
    held = rows(tmp_path / "packed.specdb", "SELECT precursor_mz FROM consensus_spectra")
    assert len(held) == 94 and held == sorted(held)


def test_polars_and_pandas_read_the_segments(folder):
    listed = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))["tables"]
    for name, expected in spectra.contents(folder).items():
        files = [folder / segment["file"] for segment in listed[name]]
        assert len(pl.read_parquet(files)) == len(pd.read_parquet(files)) == len(expected)
    first = pl.read_parquet(folder / listed["consensus_spectra"][0]["file"])
    assert first["mz"][0].to_list() == [100, 107, 114, 121]


def test_info_counts_rows_and_loads_no_compiler(packed):
    command = [sys.executable, "-X", "importtime", "-m", "specdb", "info", packed, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    counts = json.loads(done.stdout)["counts"]
    assert [counts[name] for name in ("consensus_spectra", "decoy_spectra", "hybrid_library")] == [20, 40, 70]
    assert "duckdb" in done.stderr
    assert "numba" not in done.stderr and "sklearn" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["a\\b[1]", "caf\udce9", "why?.specdb"])
def test_a_path_that_duckdb_misreads_is_refused_before_any_write(tmp_path, name):
    with pytest.raises(SpecdbError, match="path"):
        add(tmp_path / name, "a", [measured("AAAK")])
    assert not list(tmp_path.iterdir())
