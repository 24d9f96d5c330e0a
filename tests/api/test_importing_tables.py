"""`import_` of tables in memory."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyteomics import mass

import specdb
from tests.store import spectra
from tests.store.spectra import rows

COLUMNS = {
    "peptide": ["PEPM(UniMod:35)K", "AAAK"],
    "charge": [2, 1],
    "mz": [[300.5, 200.25], [100.0]],
    "intensity": [[3, 2], [1]],
    "retention_time": [None, 12.5],
    "plate": ["A1", "B2"],
}


def imported(path, tables, **options):
    with specdb.open(path, create=True) as library:
        return library.import_(tables, instrument_class="hcd", **options)


def test_a_table_is_read_as_a_file_is_and_only_once_whichever_package_holds_it(tmp_path):
    path, table = tmp_path / "lib", pa.table(COLUMNS)
    frame = pd.DataFrame(COLUMNS, index=[7, 3]).astype({"plate": "category"})
    assert imported(path, frame) == {"read": 2, "stored": 2, "merged": 0, "skipped": 0}
    sql = "SELECT peptide, precursor_mz, mz, intensity, retention_time, attributes FROM consensus_spectra ORDER BY 1"
    assert rows(path, sql) == [
        ("AAAK", pytest.approx(mass.fast_mass("AAAK", charge=1)), [100], [1], 12.5, [("plate", "B2")]),
        ("PEPM[Oxidation]K", pytest.approx(mass.fast_mass("PEPMK", charge=2) + 15.994915 / 2), [200.25, 300.5], [2, 3],
            None, [("plate", "A1")]),
    ]  # fmt: skip
    again = [pl.DataFrame(COLUMNS), pa.concat_tables([table[:1], table[1:]]), table.select(table.column_names[::-1])]
    assert imported(path, again) == {"read": 6, "stored": 0, "merged": 0, "skipped": 6}
    assert imported(path, pa.table(COLUMNS | {"intensity": [[3, 2], [9]]}))["merged"] == 2
    assert rows(path, "SELECT count(DISTINCT name), min(format) FROM sources") == [(2, "table")]


@pytest.mark.parametrize("form", ["arrow", "pandas", "polars"])
def test_the_rows_of_a_query_import_as_their_parquet_file_does(tmp_path, form):
    with specdb.open(spectra.fill(tmp_path / "lib")) as library:
        answer = library.sql("FROM consensus_spectra UNION ALL BY NAME FROM replicate_spectra")
    pq.write_table(answer.arrow(), file := tmp_path / "rows.parquet")
    imported(tmp_path / "from_file", file)
    imported(tmp_path / "from_table", getattr(answer, form)())
    for table in ("consensus_spectra", "replicate_spectra"):
        sql = f"SELECT * EXCLUDE (source_id) FROM {table} ORDER BY source_record"
        assert rows(tmp_path / "from_table", sql) == rows(tmp_path / "from_file", sql) != []


def test_a_transition_list(tmp_path):
    transitions = pl.DataFrame(
        {"ModifiedPeptide": "_AAAK_", "PrecursorCharge": 2, "FragmentMz": [218.1, 147.1], "RelativeIntensity": [2, 1]}
    )
    assert imported(tmp_path / "lib", transitions, origin="measured")["stored"] == 1
    assert rows(tmp_path / "lib", "SELECT peptide, intensity FROM consensus_spectra") == [("AAAK", [1, 2])]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (COLUMNS | {"peptide": ["AAAK", "A[Nonsense]K"]}, "table-.*row 2.*Nonsense"),
        (COLUMNS | {"charge": [2, 2.5]}, "column charge"),
        (COLUMNS | {"mz": ["1", "2"]}, "column mz"),
        ({"peptide": ["AAAK"]}, "neither the columns peptide, charge, mz, intensity"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, columns, words):
    with pytest.raises(specdb.SpecdbError, match=words):
        imported(tmp_path / "lib", pa.table(columns))
    assert not (tmp_path / "lib").exists()
