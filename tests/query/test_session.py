import gzip
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import specdb
from specdb.query.session import Session
from specdb.store.store import Store
from tests.query import lab
from tests.query.lab import rows


def test_results_come_as_arrow_pandas_and_polars_and_outlive_the_library(place):
    with specdb.open(place / "imported") as library:
        result = library.sql("SELECT count(*) AS n FROM consensus_spectra WHERE charge = $z", {"z": 3})
    assert result.arrow() == pa.table({"n": [4]}) and repr(result) == "n\n-\n4\nRows: 1"
    assert result.pandas().equals(pd.DataFrame({"n": [4]})) and result.polars().equals(pl.DataFrame({"n": [4]}))


def test_the_connection_has_everything_and_both_follow_a_write(tmp_path):
    with specdb.open(tmp_path / "lib.specdb", create=True) as library:
        sql = "SELECT count(*), count(peptide_mass(peptide)) FROM hybrid_library"
        for count, sequence in enumerate(["AAAK", "GGGK"]):
            assert library.connection.sql(sql).fetchall() == rows(library, sql) == [(count, count)]
            library.import_(lab.write_msp(tmp_path / "a.msp", {(sequence, 2): {147.11: 1}}), instrument_class="hcd")
        assert library.connection is library.connection and rows(library, sql) == [(2, 2)]


def test_an_earlier_connection_does_not_keep_its_segments(tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(lab.write_msp(tmp_path / "a.msp", {("AAAK", 2): {147.11: 1}}), instrument_class="hcd")
        assert library.connection.sql("SELECT count(*) FROM hybrid_library").fetchall() == [(1,)]
        library.remove("a.msp")
        assert list(library.path.glob("consensus_spectra/*"))
        library.compact()
        assert not list(library.path.glob("consensus_spectra/*"))


def test_parameters_are_values_and_must_fit(library):
    assert rows(library, "SELECT ?, ? + 1", ["'; DROP VIEW models; --", 1]) == [("'; DROP VIEW models; --", 2)]
    assert rows(library, "SET VARIABLE a = $A; SELECT getvariable('a'), $b", {"a": 1, "b": 2}) == [(1, 2)]
    assert rows(library, "SELECT ?, ?", [np.int16(2), np.array([1.5], np.float32)]) == [(2, [1.5])]
    for parameters, message in [({}, r"needs a value for \$z"), ({"z": 1, "y": 2}, r"no parameter \$y")]:
        with pytest.raises(specdb.SpecdbError, match=message):
            library.sql("SELECT $z", parameters)


WRITES = [
    "DELETE FROM consensus_spectra",
    "INSERT INTO _neighbor_weights (name) VALUES ('x')",
    "WITH x AS (DELETE FROM _neighbor_weights RETURNING *) FROM x",
    "WITH x AS (UPDATE _neighbor_weights SET name = 'x' RETURNING *) FROM x",
    "WITH x AS (SELECT 1) DELETE FROM _neighbor_weights",
    "DROP VIEW hybrid_library",
    "DROP VIEW IF EXISTS memory.hybrid_library",
    "DROP MACRO hamming",
    "DROP TABLE IF EXISTS _neighbor_weights",
    "CREATE TABLE t AS SELECT 1",
    "CREATE TABLE t AS PIVOT consensus_spectra ON charge",
    "CREATE OR REPLACE MACRO hamming(a, b) AS 0",
    "SELECT 1; COPY (SELECT 1) TO '{file}'",
    "WITH x AS (COPY (SELECT 1) TO '{file}') FROM x",
    "EXPLAIN ANALYZE COPY (SELECT 1) TO '{file}'",
    "EXPLAIN ANALYZE WITH x AS (SELECT 1) DELETE FROM _neighbor_weights",
    "EXPLAIN (ANALYZE) DROP VIEW hybrid_library",
    "FROM \"query\" /**/ ('WITH x AS (CO' || 'PY (SELECT 1) TO ''{file}'') FROM x')",
    "EXPORT DATABASE '{folder}/out'",
    "ATTACH '{folder}/new.db'",
    "SET enable_external_access = true",
    "PRAGMA enable_profiling",
    "CHECKPOINT",
    "FROM enable_logging(storage = 'file', storage_path = '{file}')",
    "FROM enable_profiling(save_location = '{file}')",
    "FROM read_text('{folder}/private.csv')",
    "FROM '{folder}/private.csv'",
    "FROM glob('{folder}/*')",
]


@pytest.mark.parametrize("name", ["lib", "lib.specdb"])
def test_no_statement_writes_or_reads_a_file(place, tmp_path, name):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    path = (shutil.copy if "." in name else shutil.copytree)(place / name, tmp_path / name)
    (tmp_path / "private.csv").write_text("a\n1\n", encoding="utf-8")
    with specdb.open(path) as library:
        before, own_file = files(), next(path.rglob("*.parquet"), path)
        for sql in WRITES:
            with pytest.raises(specdb.SpecdbError, match=r"read-only|reads no file|locked"):
                library.sql(sql.format(file=own_file, folder=tmp_path))
        assert files() == before and len(library.sql("FROM hybrid_library")) > 400


def test_a_files_own_macros_and_views_are_not_run(place, tmp_path):
    with duckdb.connect(path := shutil.copy(place / "lib.specdb", tmp_path)) as stranger:
        stranger.execute("""CREATE OR REPLACE MACRO hamming(a, b) AS 99; DROP TABLE _neighbor_weights;
            CREATE VIEW _neighbor_weights AS SELECT error('ran') AS instrument_class, '' AS name""")
    with specdb.open(path) as library:
        assert rows(library, "SELECT hamming('A', 'C'), count(*) FROM learned_neighbors('ADEFGMTR', 2, 3)") == [(1, 3)]


def test_pages_a_time_limit_and_threads(place):
    session = Session(Store.open(place / "imported"))

    def page(offset):
        table, more = session.page("FROM range(20000)", offset=offset, rows=4)
        return table[0].to_pylist(), more

    with ThreadPoolExecutor(3) as pool:
        pages = list(pool.map(page, [8190, 19996, 20001]))
    assert pages == [([8190, 8191, 8192, 8193], True), ([19996, 19997, 19998, 19999], False), ([], False)]
    with pytest.raises(specdb.SpecdbError, match=r"stopped after 0\.1 seconds"):
        session.page("SELECT sum(hash(range)) FROM range(1000000000000)", seconds=0.1)
    with pytest.raises(specdb.SpecdbError, match=r"^late$"):
        session.page("SELECT if(range < 900000, 1, error('late')) FROM range(1000000)", offset=10**6)
    assert page(0)[1]
    session.close()


def test_tables_attach_from_files_and_from_memory(library, tmp_path):
    wanted = pa.table({"peptide": [lab.NOISY, "é"], "charge": [2, 2]})
    pq.write_table(wanted, tmp_path / "a[1].parquet")
    (tmp_path / "b.tsv.gz").write_bytes(
        gzip.compress(f"peptide\tcharge\r\n{lab.NOISY}\t2\r\né\t2\r\n".encode("utf-16"))
    )
    attach = {"a": tmp_path / "a[1].parquet", "b": str(tmp_path / "b.tsv.gz"), "c": wanted.to_pandas()}
    attach |= {"d": pl.DataFrame(wanted), "order": library.sql("FROM t", attach={"t": wanted})}
    joins = " ".join(f'JOIN "{name}" USING (peptide, charge)' for name in attach)
    assert rows(library, f"SELECT peptide FROM consensus_spectra {joins}", **attach) == [(lab.NOISY,)]


def test_libraries_and_results_attach_as_schemas(place, library, packed, results):
    sql = "SELECT peptide, charge, mz FROM {}hybrid(0.5) ORDER BY ALL"
    with specdb.open(place / "imported") as imported:
        for main, other in [(imported, library), (imported, packed), (packed, packed), (packed, imported)]:
            assert rows(main, sql.format("other."), other=other) == rows(other, sql.format(""))
    loaded = specdb.SearchResult.load(results)
    sql = "SELECT (SELECT count(*) FROM r), (SELECT count(*) FROM r.psms), (SELECT count(*) FROM s.proteins)"
    assert rows(library, sql, r=results, s=loaded) == [(len(loaded.psms), len(loaded.psms), len(loaded.proteins))]


OF_A_LIBRARY = [
    "{}precursor_window(500, '50Th')",
    f"{{}}spectra_of_peptide('{lab.UNMEASURED[0]}')",
    "{}spectra_of_protein('P1')",
    "{}spectra_with_modification('Oxidation')",
    "{}hamming_neighbors('ADEFGMTR', 2, 3)",
    "{}learned_neighbors('ADEFGMTR', 2, 3)",
    "{}neighbor_spectrum('ADEFGMTR', 2, model := 'hamming')",
    "{}cosine_search(500, 2, [147.113], [1], precursor_tol := '20Th')",
    "{}search_spectrum(500, 2, [147.113], [1], precursor_tol := '20Th')",
    "{}search_run('run')",
    "{}annotated_peaks",
]


def test_the_macros_of_an_attached_library_read_that_library(place, either, tmp_path):
    """Beside an empty library, from which they would get no row."""
    run = either.sql("FROM run LIMIT 20", attach={"run": place / "run.mgf"})
    hashes = "SELECT " + ", ".join(f"(SELECT sum(hash(t)) FROM {source} t)" for source in OF_A_LIBRARY)
    expected = rows(either, hashes.replace("{}", ""), run=run)
    with specdb.open(tmp_path / "empty", create=True) as empty:
        assert rows(empty, hashes.replace("{}", "other."), other=either, run=run) == expected and all(expected[0])


def test_a_fasta_file_attaches_as_its_proteins(library, tmp_path):
    path = tmp_path / "a.fasta"
    path.write_text(">sp|P1|A_HUMAN A OS=Homo sapiens GN=AB\nMPEP\nTIDEK\n>rev_CON__P2\nKEL\n", encoding="utf-8")
    assert rows(library, "SELECT accession, sequence, gene, organism, is_decoy FROM f", f=path) == [
        ("sp|P1|A_HUMAN", "MPEPTIDEK", "AB", "Homo sapiens", False),
        ("rev_CON__P2", "KEL", None, None, True),
    ]


def test_what_cannot_be_attached(place, library):
    cases = [("a b", place / "run.mgf"), ("models", place / "run.mgf"), ("a", place / "lab.msp"), ("a", place / "no")]
    for name, thing in [*cases, ("a", 5)]:
        with pytest.raises(specdb.SpecdbError, match=r"cannot attach|specdb import|no such file"):
            library.sql("SELECT 1", attach={name: thing})


def test_an_error_is_not_known_by_its_words(library):
    for words in ("Permission Error", "Connection closed", "Corrupt database file", "Out of Memory Error"):
        with pytest.raises(specdb.SpecdbError, match=f"^{words}$"):
            library.sql("SELECT error(?)", [words])


def test_a_library_of_measured_spectra_alone_has_the_same_hybrid_library(place):
    with specdb.open(place / "imported") as library, closing(Store.open(library.path)) as store:
        sql = "FROM hybrid_library ORDER BY peptide, charge, instrument_class"
        assert library.sql(sql).arrow() == store.query(sql)


def test_a_query_that_outgrows_its_memory_says_so(place, cli):
    try:
        done = cli("sql", place / "imported", "SELECT list(range) FROM range(50000000)", "--memory", "60MB")
    finally:
        specdb.configure()
    assert "Error: out of memory. Try a higher --memory" in done.stderr
