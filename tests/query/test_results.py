import shutil

import pyarrow.parquet as pq
import pytest

import specdb


def test_every_table_of_a_search_is_there_without_a_library(results, cli):
    for name in ("psms", "peptides", "proteins", "spectra"):
        expected = pq.read_table(results / f"{name}.parquet")
        assert specdb.query_results(results, f"FROM {name}").arrow().to_pydict() == expected.to_pydict()
    counted = cli("sql", results, "SELECT count(*) AS n FROM psms JOIN r.spectra USING (run, scan)",
        "--attach", f"r={results}", "--format", "tsv")  # fmt: skip
    assert counted.stdout == f"n\n{len(expected)}\n"


def test_macros_work_and_a_library_attaches(results, library):
    loaded = specdb.SearchResult.load(results)
    sql = """SELECT max(abs(peptide_mz(p.peptide, p.charge) - h.precursor_mz))
        FROM psms p JOIN lib.hybrid_library h USING (peptide, charge)"""
    assert specdb.query_results(loaded, sql, attach={"lib": library}).arrow()[0][0].as_py() < 1e-6
    with pytest.raises(specdb.SpecdbError, match="hybrid_library does not exist"):
        specdb.query_results(loaded, "FROM spectra_of_peptide('AAAK')")


def test_output_may_lie_in_the_folder_but_replaces_none_of_its_tables(results, cli, tmp_path):
    folder = shutil.copytree(results, tmp_path / "results")
    assert cli("sql", folder, "FROM psms", "--out", folder / "mine.csv").exit_code == 0
    assert cli("sql", folder, "SELECT 1", "--out", folder / "spectra.parquet", "--force").exit_code == 1
    assert (folder / "spectra.parquet").read_bytes() == (results / "spectra.parquet").read_bytes()
