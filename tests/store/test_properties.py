"""The store and merge against plain Python models."""

import tempfile
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import specdb
from specdb.store.segments import in_order
from specdb.store.store import Store
from tests.store.spectra import add, measured, rows, sequence, table

numbers = st.lists(st.integers(0, 30), max_size=8)
changes = st.one_of(st.tuples(st.just("append"), numbers), st.tuples(st.just("delete"), st.integers(2, 4)))
steps = st.one_of(
    st.tuples(st.sampled_from(["commit", "commit", "fail"]), st.lists(changes, min_size=1, max_size=4)),
    st.tuples(st.sampled_from(["undo", "compact"]), st.just([])),
)


def scans(reader):
    return Counter(reader.query("SELECT scan FROM replicate_spectra")[0].to_pylist())


def change(store, model, planned, fail):
    """Apply the changes to both. Gives the new model, and whether any row came or went."""
    touched = False
    with store.write("test", {}) as tx:
        for kind, value in planned:
            if kind == "append":
                touched |= bool(value)
                model = model + Counter(value)
                tx.append(
                    "replicate_spectra", table("replicate_spectra", [measured(sequence(n), scan=n) for n in value])
                )
            else:
                gone = Counter({n: count for n, count in model.items() if n % value == 0})
                assert tx.delete("replicate_spectra", "scan % ? = 0", [value]) == gone.total()
                touched |= bool(gone)
                model = model - gone
            assert scans(tx) == model
        if fail:
            raise InterruptedError
    return model, touched


@pytest.mark.parametrize(("name", "examples"), [("lib", 10), ("lib.specdb", 3)])
def test_the_store_follows_a_plain_model(name, examples):
    @settings(derandomize=True, deadline=None, max_examples=examples, database=None)
    @given(st.lists(steps, min_size=3, max_size=6))
    def run(plan):
        with tempfile.TemporaryDirectory() as place:
            store = Store.open(Path(place) / name, create=True)
            library, previous = specdb.Library(store), Counter()
            model, _ = change(store, previous, [("append", [1, 2, 2, 6])], fail=False)
            for step, planned in plan:
                if step == "commit":
                    new, touched = change(store, model, planned, fail=False)
                    model, previous = new, model if touched else previous
                elif step == "compact":
                    library.compact()
                    previous = None
                elif step == "undo" and previous is not None:
                    library.undo()
                    model, previous = previous, model
                else:
                    with pytest.raises(specdb.SpecdbError):
                        library.undo() if step == "undo" else change(store, model, planned, fail=True)
                assert scans(store) == model
            store.close()
            assert Counter(n for (n,) in rows(store.path, "SELECT scan FROM replicate_spectra")) == model

    run()


IONS = ["AAAK", "CCCK", "DDDK", "EEEK"]
edits = st.tuples(st.sampled_from(["delete", "rename", "insert", "bad", "undo"]), *[st.sampled_from(IONS)] * 2)


def edited(model, kind, first, second, peaks):
    """The SQL, and what it makes of a model: the peak counts of each ion's spectra. The largest is the consensus."""
    rest = {ion: counts for ion, counts in model.items() if ion != first}
    if kind == "delete":
        return f"DELETE FROM consensus_spectra WHERE peptide = '{first}'", rest
    if kind == "rename":
        joined = sorted(rest.get(second, []) + model.get(first, []))
        sql = f"UPDATE consensus_spectra SET peptide = '{second}' WHERE peptide = '{first}'"
        return sql, rest | ({second: joined} if joined else {})
    values = f"'{first}', 2, range({peaks}, 0, -1), range({peaks})"
    sql = f"INSERT INTO consensus_spectra (peptide, charge, mz, intensity) VALUES ({values})"
    return sql, rest | {first: sorted([*model.get(first, []), peaks])}


@pytest.mark.parametrize(("name", "examples"), [("lib", 3), ("lib.specdb", 2)])
def test_edits_follow_a_plain_model(name, examples):
    @settings(derandomize=True, deadline=None, max_examples=examples, database=None)
    @given(st.lists(edits, min_size=4, max_size=4, unique=True))
    def run(plan):
        with tempfile.TemporaryDirectory() as place:
            model, previous = {"AAAK": [1, 6], "CCCK": [2, 3], "DDDK": [9]}, {}
            add(path := Path(place) / name, "lab", [measured(ion, n) for ion in model for n in model[ion]])
            with specdb.open(path) as library:
                for step, (kind, *ions) in enumerate(plan):
                    sql, new = edited(model, kind, *ions, peaks=4 + step)
                    if kind == "undo":
                        library.undo()
                        model, previous = previous, model
                    elif kind == "bad":
                        with pytest.raises(specdb.SpecdbError, match="charge"):
                            library.sql(f"{sql}; UPDATE consensus_spectra SET charge = 0", write=True)
                    else:
                        library.sql(sql, write=True)
                        model, previous = new, previous if new == model else model
                    held = "SELECT peptide, len(mz) FROM {} ORDER BY ALL"
                    assert rows(path, held.format("consensus_spectra")) == sorted((i, model[i][-1]) for i in model)
                    others = sorted((ion, n) for ion in model for n in model[ion][:-1])
                    assert rows(path, held.format("replicate_spectra")) == others
            assert specdb.check(path)["ok"]

    run()


spectrum = st.tuples(st.sampled_from(["AAAK", "CCCK"]), st.sampled_from(["hcd", "iontrap"]), *[st.integers(1, 2)] * 2)


@settings(derandomize=True, deadline=None, max_examples=6, database=None)
@given(st.lists(st.lists(spectrum, min_size=2, max_size=6), min_size=2, max_size=3))
def test_merge_keeps_every_spectrum_once_and_the_best_of_each_ion(libraries):
    best, everything = {}, []
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name) / str(i) for i in range(len(libraries))]
        for path, spectra in zip(paths, libraries, strict=True):
            add(path, path.name, [measured(p, peaks, 2, kind, replicates=n) for p, kind, n, peaks in spectra])
            for record, (peptide, kind, *rank) in enumerate(spectra):
                everything.append((path.name, record))
                if (peptide, kind) not in best or rank > best[peptide, kind][0]:
                    best[peptide, kind] = rank, everything[-1]
        with specdb.open(Path(name) / "out", create=True) as out:
            out.merge([*paths, paths[0]])
        sql = "SELECT name, source_record::INTEGER FROM {} JOIN sources USING (source_id)"
        kept, others = (rows(out.path, sql.format(t)) for t in ("consensus_spectra", "replicate_spectra"))
    assert sorted(kept) == sorted(place for _, place in best.values())
    assert sorted(kept + others) == everything


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.integers(0, 20)), max_size=5), st.integers(1, 4))
def test_merging_sorted_streams_sorts(streams, size):
    def pieces(keys):
        return (pa.table({"precursor_mz": keys[start : start + size]}) for start in range(0, len(keys), size))

    merged = [key for piece in in_order(pieces(sorted(keys)) for keys in streams) for key in piece[0].to_pylist()]
    assert merged == sorted(key for keys in streams for key in keys)
