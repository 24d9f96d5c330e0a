from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

import specdb
from tests.query import lab
from tests.query.lab import rows


@pytest.fixture
def own(place):
    with specdb.open(place / "imported") as library:
        yield library


@pytest.mark.parametrize("name", ["lib", "lib.specdb"])
def test_they_last_through_writes_and_end_with_the_library(tmp_path, name):
    def add(sequence):
        library.import_(lab.write_msp(tmp_path / "a.msp", {(sequence, 2): {147.11: 1}}), instrument_class="hcd")

    with specdb.open(tmp_path / name, create=True) as library:
        add("AAAK")
        library.sql('/* é */ CREATE TEMP TABLE "Old ones" AS SELECT peptide FROM consensus_spectra')
        library.sql('CREATE TEMP MACRO is_old(p) AS p IN (FROM "Old ones")')
        library.sql("CREATE TEMP VIEW new AS SELECT peptide FROM consensus_spectra WHERE NOT is_old(peptide)")
        add("GGGK")
        assert rows(library, "FROM new") == rows(library, "FROM new, x SELECT peptide", x={"a": [1]}) == [("GGGK",)]
        assert library.export(tmp_path / "old.msp", where="is_old(peptide)") == 1
        assert {("new",), ("old ones",)} < set(rows(library, "SHOW TABLES"))
    with specdb.open(tmp_path / name) as library, pytest.raises(specdb.SpecdbError, match="does not exist"):
        library.sql("FROM new")


def test_a_table_keeps_its_types_and_values(own):
    made = """SELECT 2::HUGEINT AS a, 'x'::ENUM('x', 'y') AS b, MAP {'k': [1.5::FLOAT]} AS "c ""d", uuid() AS e,
        {'f': 1} AS f, NULL AS g, '{}'::JSON AS h, [1, 2]::INTEGER[2] AS i, INTERVAL 1 DAY AS j"""
    shown = "SELECT typeof(COLUMNS(*)), COLUMNS(*)::VARCHAR FROM t"
    assert rows(own, f"CREATE TEMP TABLE t AS {made}; {shown}") == rows(own, shown)


def test_a_new_one_replaces_the_old_and_drop_ends_it(own):
    own.sql("CREATE TEMP TABLE t AS SELECT $n AS n", {"n": 1})
    own.sql("CREATE TEMPORARY TABLE t AS SELECT n + 1 AS n FROM t")
    own.sql("CREATE TEMP TABLE IF NOT EXISTS t AS SELECT 9 AS n")
    assert rows(own, "FROM t") == [(2,)] and rows(own, "FROM t", t=pa.table({"n": [7]})) == [(7,)]
    own.sql("CREATE TEMP VIEW v AS FROM t; DROP TABLE t;")
    own.sql("DROP TABLE IF EXISTS t; DROP VIEW v")
    for sql in ("FROM t", "DROP VIEW v"):
        with pytest.raises(specdb.SpecdbError, match="does not exist"):
            own.sql(sql)


def test_a_view_replaces_a_table_but_a_macro_stands_beside_it(own):
    own.sql("CREATE TEMP TABLE t (n INTEGER)")
    assert not rows(own, "FROM t")
    own.sql("CREATE TEMP VIEW t AS SELECT 2 AS n")
    own.sql("CREATE TEMP MACRO t(n) AS n + 1")
    assert rows(own, "SELECT t(n) FROM t") == [(3,)]


def test_a_pivot_is_kept(own):
    own.sql("CREATE TEMP TABLE t AS PIVOT (SELECT charge FROM consensus_spectra) ON charge")
    assert rows(own, 'SELECT "3" FROM t') == [(4,)]


def test_none_hides_the_librarys_own_table_from_later_calls(own, caplog):
    assert rows(own, "CREATE TEMP TABLE consensus_spectra AS SELECT 1; SELECT count(*) FROM consensus_spectra") == [
        (1,)
    ]
    assert len(own.sql("FROM consensus_spectra")) == len(lab.MEASURED) and "is taken" in caplog.text


def test_threads_share_them_and_each_call_sees_the_one_that_it_made(own):
    own.sql("CREATE TEMP TABLE base AS SELECT 100 AS n")
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda i: rows(own, f"CREATE TEMP TABLE t AS SELECT n + {i} FROM base; FROM t"), range(12))
    assert list(found) == [[(100 + i,)] for i in range(12)]
