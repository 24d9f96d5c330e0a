"""Tables of a user's own, through every command that carries a library's rows."""

import json
import shutil

import duckdb
import polars as pl
import pytest

import specdb
from specdb.store import schema
from tests.query.test_editing import write
from tests.store import spectra

TYPED = """SELECT i AS precursor_mz, -1 AS rowid,
    (10 - i)::HUGEINT * 1e20::HUGEINT AS "a ""sum", 1.25::DECIMAL(5, 2) AS fee,
    'b'::ENUM('a', 'b') AS grade, INTERVAL 90 MICROSECONDS AS wait, DATE '2020-02-29' AS day, '[1]'::JSON AS doc,
    TIMESTAMPTZ '2020-01-01 10:00:00+02' AS seen, '2020-01-01'::TIMESTAMP_S AS second, [1, 2]::FLOAT[2] AS pair,
    {'a b': [MAP {'k': '00000000-0000-0000-0000-00000000000a'::UUID}]} AS deep, NULL::BLOB AS nothing
    FROM (VALUES (3), (NULL), (1)) t(i)"""


@pytest.fixture(params=["lib", "lib.specdb"])
def path(request, tmp_path):
    spectra.add(tmp_path / request.param, "lab", [spectra.measured("AAAK"), spectra.measured("CCCK", charge=3)])
    return tmp_path / request.param


def described(ask, relation):
    """The columns with their types, and the rows as text in their order."""
    return ask(f"SELECT column_name, column_type FROM (DESCRIBE {relation})"), ask(
        f"SELECT COLUMNS(*)::VARCHAR FROM {relation}"
    )


def stock(connection):
    return lambda sql: connection.sql(sql).fetchall()


def ours(path, **attach):
    def ask(sql):
        with specdb.open(path) as library:
            return [tuple(row.values()) for row in library.sql(sql, attach=attach).arrow().to_pylist()]

    return ask


def test_types_and_order_last_through_every_copy(path, tmp_path):
    expected = described(stock(duckdb.connect()), f"({TYPED})")
    assert write(path, f"CREATE TABLE Typed AS {TYPED}") == [("create", "Typed", 3)]
    copies = [tmp_path / name for name in ("packed.specdb", "unpacked", "subset", "merged.specdb", "rescued")]
    with specdb.open(path) as library, specdb.open(copies[3], create=True) as merged:
        library.compact()
        library.pack(copies[0])
        library.unpack(copies[1])
        library.subset(copies[2], where="charge = 2")
        merged.merge(path)
        assert library.check(rescue=copies[4]) == {"ok": True, "problems": [], "lost": {}}
        assert library.info()["user_tables"] == {"Typed": 3}
    for each in (path, *copies):
        assert described(ours(each), "typed") == expected
    assert described(ours(copies[1], other=path), "other.typed") == expected
    with duckdb.connect(copies[0], read_only=True) as connection:
        assert described(stock(connection), "typed") == expected
    with duckdb.connect() as connection:
        assert described(stock(connection.execute(f"ATTACH '{copies[0]}' AS x (READ_ONLY)")), "x.typed") == expected


def test_each_kind_of_statement_is_undone_and_redone(path):
    def state():
        tables = spectra.info(path)["user_tables"]
        return {name: ours(path)(f"FROM {name}") for name in tables}

    steps = {
        "CREATE TABLE notes (peptide VARCHAR, n INTEGER); CREATE TABLE kept AS SELECT 1": {"notes": []},
        "INSERT INTO notes SELECT peptide, charge FROM consensus_spectra ORDER BY 1; DELETE FROM notes WHERE n = 3;"
        "UPDATE NOTES SET n = n + 5; ALTER TABLE notes RENAME TO seen": {"seen": [("AAAK", 7)]},
        "CREATE OR REPLACE TABLE seen AS SELECT n / 2 FROM seen": {"seen": [(3.5,)]},
        "DROP TABLE seen; DROP TABLE IF EXISTS seen; CREATE TABLE IF NOT EXISTS kept (b INTEGER)": {},
    }
    before = {}
    for sql, tables in steps.items():
        write(path, sql)
        for expected in (before, tables | {"kept": [(1,)]}):
            with specdb.open(path) as library:
                library.undo()
            assert state() == expected
        before = expected
    assert spectra.info(path)["stale"] == []


def test_a_table_comes_from_a_frame_of_its_own_name_and_steers_an_edit_in_the_same_write(path):
    script = """CREATE TABLE wrong AS FROM wrong;
        CREATE TABLE wide AS PIVOT consensus_spectra ON charge GROUP BY method;
        DELETE FROM consensus_spectra WHERE peptide IN (FROM user_tables.wrong); INSERT INTO wrong VALUES ('DDK')"""
    write(path, script, wrong=pl.DataFrame({"peptide": ["AAAK"]}))
    assert ours(path)("FROM wrong UNION ALL SELECT peptide FROM consensus_spectra") == [("AAAK",), ("DDK",), ("CCCK",)]
    assert ours(path)('SELECT "2", "3" FROM wide') == [(1, 1)]


def test_a_column_of_nulls_takes_text(tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.sql("BEGIN; CREATE TABLE t AS SELECT NULL AS note, [] AS tags; COMMIT", write=True)
    assert write(tmp_path / "lib", "UPDATE t SET note = 'n', tags = ['a']; FROM t") == [("n", ["a"])]


def test_what_a_library_cannot_keep_is_refused(tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.sql("CREATE TABLE mine (a INTEGER)", write=True)
        for sql, words in {
            "CREATE TABLE Sources (a INTEGER)": "reserved",
            "CREATE OR REPLACE TABLE annotated_peaks (a INTEGER)": "reserved",
            "CREATE TABLE user_tables.hybrid_library (a INTEGER)": "reserved",
            "ALTER TABLE mine RENAME TO proteins": "reserved",
            "CREATE TABLE mine (b INTEGER)": "already exists",
            "CREATE TABLE t (a INTEGER PRIMARY KEY)": "constraint",
            "CREATE TABLE t (a INTEGER, b AS (a + 1))": "computed",
            "CREATE TABLE t AS SELECT union_value(a := 1) AS u": "Cast it",
            "CREATE TEMP TABLE mine AS SELECT 2": "taken",
            "CREATE TEMP TABLE t AS SELECT 2; DELETE FROM t": "temporary",
        }.items():
            with pytest.raises(specdb.SpecdbError, match=words):
                library.sql(sql, write=True)
        with pytest.raises(specdb.SpecdbError, match="read-only"):
            library.sql("DROP TABLE mine")
        assert library.info()["user_tables"] == {"mine": 0}


def test_a_merge_keeps_both_tables_of_a_name_and_can_be_repeated(path, tmp_path):
    write(path, "CREATE TABLE notes AS SELECT 1 AS a; CREATE TABLE same AS FROM range(3)")
    with specdb.open(other := tmp_path / "other", create=True) as library:
        library.sql("CREATE TABLE Notes AS SELECT 2 AS a; CREATE TABLE same AS FROM range(2, -1, -1)", write=True)
    with specdb.open(path) as library:
        library.merge([other, other])
        assert library.info()["user_tables"] == {"notes": 1, "Notes_2": 1, "same": 3}
    assert ours(path)("FROM notes, notes_2 AS b(b)") == [(1, 2)]


def test_a_later_release_may_take_the_name(path, tmp_path, monkeypatch):
    write(path, "CREATE TABLE notes AS SELECT 'mine' AS a")
    migrations = shutil.copytree(schema.DATA / "schema", tmp_path / "schema")
    (migrations / "999_notes.sql").write_text("CREATE TABLE notes (peptide VARCHAR);\n", encoding="utf-8")
    later = schema.read_schema(migrations)
    monkeypatch.setattr(schema, "current", lambda: later)
    write(path, "INSERT INTO user_tables.notes VALUES ('too')")
    assert ours(path)("FROM notes") == [] and ours(path)("FROM user_tables.notes") == [("mine",), ("too",)]
    write(path, "ALTER TABLE user_tables.notes RENAME TO my_notes")
    assert ours(path)("FROM my_notes") == [("mine",), ("too",)]


def test_damage_is_found_and_the_other_tables_are_rescued(tmp_path):
    with specdb.open(path := tmp_path / "lib", create=True) as library:
        library.sql("CREATE TABLE hit AS FROM range(500); CREATE TABLE spared AS SELECT 1", write=True)
    [segment] = json.loads((path / "manifest.json").read_text())["user_tables"]["hit"]["segments"]
    spectra.flip(path / segment["file"], 100)
    with pytest.raises(specdb.SpecdbError, match="damaged"):
        ours(path)("FROM hit")
    report = specdb.check(path, rescue=tmp_path / "new")
    assert "user_tables.hit" in report["problems"][0] and report["lost"] == {"user_tables.hit": 500}
    assert ours(tmp_path / "new")("FROM spared") == [(1,)]


def test_none_of_a_files_own_sql_is_run(tmp_path):
    with specdb.open(path := tmp_path / "lib.specdb", create=True) as library:
        library.sql("CREATE TABLE notes AS SELECT 1 AS a", write=True)
    with duckdb.connect(path) as connection:
        connection.execute("CREATE OR REPLACE VIEW notes AS SELECT 666; CREATE VIEW user_tables.v AS SELECT 666")
    assert ours(path)("FROM notes") == [(1,)] and spectra.info(path)["user_tables"] == {"notes": 1}
    with duckdb.connect(path) as connection:
        connection.execute("CREATE TABLE user_tables.computed (a INTEGER, b AS (a + 666))")
    with pytest.raises(specdb.SpecdbError, match="altered"):
        specdb.open(path)
