"""The iRT of spectra whose times were edited, or that come together from copies of a library."""

import shutil

import pyarrow as pa
import pytest

import specdb
from tests.alignment.test_aligning import IRTS, STANDARDS, A, B, add, build, column, library, long, methods, short, true
from tests.compatibility import samples

__all__ = ["library"]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("retention_time = 12.5, rt_scale = 'irt'", (12.5, "irt", 12.5)),
        ("retention_time = 22", (22, "minutes", pytest.approx(50, abs=0.1))),
        ("retention_time = 22, rt_scale = 'unknown'", (22, "unknown", None)),
        ("retention_time = NULL", (None, None, None)),
        ("retention_time = 0", (0, "minutes", None)),
    ],
)
def test_a_time_that_is_set_on_a_built_consensus_stands_alone(setting, expected, tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as built:
        for name in "ab":
            build(built, name, [A[0], *STANDARDS], lambda p, name=name: short(p) + 1e-3 * (name == "b"))
        built.sql(f"UPDATE consensus_spectra SET {setting} WHERE peptide = ?", [A[0]], write=True)
        assert tuple(column(built, name)[A[0]] for name in ("retention_time", "rt_scale", "irt")) == expected
        built.align(reference="b")
        built.align(reference="a")
        assert tuple(column(built, name)[A[0]] for name in ("retention_time", "rt_scale", "irt")) == expected


def test_new_times_for_many_spectra_say_that_the_map_is_the_old_one(library, caplog):
    add(library, "a.msp", [*A, *STANDARDS], lambda p: 60 * short(p))
    library.sql("UPDATE consensus_spectra SET retention_time = 700 WHERE peptide = ?", [A[0]], write=True)
    assert "specdb align" not in caplog.text
    library.sql("UPDATE consensus_spectra SET retention_time = retention_time / 60", write=True)
    assert "specdb align" in caplog.text
    library.align()
    assert column(library, "irt")[A[1]] == true(A)[A[1]]


def test_a_merge_leaves_one_map_for_a_source_that_its_copies_aligned_differently(library, tmp_path):
    add(library, "a.msp", [*A, *STANDARDS], short)
    library.subset(tmp_path / "part", where="length(sequence) = 9")
    table = tmp_path / "shifted.csv"
    table.write_text("peptide,irt\n" + "".join(f"{p},{irt + 30}\n" for p, irt in STANDARDS.items()), "utf-8")
    library.align(standards=table)
    with specdb.open(tmp_path / "part") as part:
        part.merge(library.path)
        assert column(part, "irt") == true(A, STANDARDS)


def test_a_merge_takes_the_map_of_a_source_that_could_not_be_aligned_here(library, tmp_path):
    add(library, "b.msp", B, long)
    library.subset(tmp_path / "part", where="length(sequence) = 9")
    table = tmp_path / "own.csv"
    table.write_text("peptide,irt\n" + "".join(f"{p},{IRTS[p]}\n" for p in B), "utf-8")
    library.align(standards=table)
    with specdb.open(tmp_path / "part") as part:
        part.merge(library.path)
        assert column(part, "irt") == true(B)


def test_a_table_with_only_an_irt_is_listed_as_a_source_of_times(library, caplog):
    row = {"peptide": A[0], "charge": 2, "mz": [175.119], "intensity": [1], "irt": 33.0}
    library.import_(pa.Table.from_pylist([row | {"genes": ["ALB"], "reported_genes": ["ALB"]}]), instrument_class="hcd")
    assert [column(library, name)[A[0]] for name in ("retention_time", "rt_scale", "irt")] == [33, "irt", 33]
    assert list(methods(library).values()) == ["given"]
    assert "no place" not in caplog.text


def test_sql_on_columns_that_a_version_1_library_lacks_says_how_to_fill_them(tmp_path, caplog):
    with specdb.open(shutil.copytree(samples.HERE / "format-1" / samples.FOLDER, tmp_path / "old")) as old:
        old.sql("SELECT peptide FROM consensus_spectra WHERE rt_scale = 'irt'")
        assert "specdb align" not in caplog.text
        old.sql("SELECT irt FROM consensus_spectra")
        old.subset(tmp_path / "part", where="is_proteotypic IS NULL")
        assert caplog.text.count("specdb align") == 2
