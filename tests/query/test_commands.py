import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from specdb.query.statements import words_of

ROOT = Path(__file__).parents[2]


@pytest.fixture
def sql(cli, place):
    return lambda *arguments, **options: cli("sql", place / "imported", *arguments, **options)


def test_json_is_an_array_of_objects_without_nan(sql):
    query = "SELECT 1 AS a, sum(2) AS a, ['-inf'::FLOAT, 0.5] AS \"l'\", 'NaN \"é\\' AS t, MAP {'k': NULL} AS m"
    expected = [{"a": 1, "a_1": 2, "l'": [None, 0.5], "t": 'NaN "é\\', "m": {"k": None}}]
    assert json.loads(sql(query, "--format", "json").stdout) == expected
    assert json.loads(sql("FROM range(0)", "--format", "json").stdout) == []
    assert json.loads(sql("FROM range(20000)", "--format", "json").stdout) == [{"range": i} for i in range(20000)]


@pytest.mark.parametrize(("form", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_cells_stay_text_in_a_spreadsheet(sql, form, delimiter):
    texts = ["=1+1", " @x", "-", "+1", "\t=1", 'a,"b"\n', "", "x"]
    query = "SELECT unnest($t) AS \"=t\", -1.5 AS n, ['=a', 'b'] AS l, NULL AS none"
    printed = sql(query, "-p", f"t={json.dumps(texts)}", "--format", form).stdout
    header, *found = csv.reader(io.StringIO(printed), delimiter=delimiter)
    assert header == ["'=t", "n", "l", "none"] and {tuple(row[1:]) for row in found} == {("-1.5", "'=a;b", "")}
    assert [row[0] for row in found] == ["'" + text for text in texts[:5]] + texts[5:]


def test_tsv_quotes_only_what_needs_it(sql, tmp_path):
    sql("SELECT ['P1', 'P2'] AS a, 'x, y' AS b, 'x;=1' AS c", "--out", tmp_path / "a.tsv")
    assert (tmp_path / "a.tsv").read_text(encoding="utf-8") == 'a\tb\tc\nP1;P2\tx, y\t"x;=1"\n'


def test_the_table_aligns_and_cannot_steer_the_terminal(sql):
    printed = sql("SELECT * FROM (VALUES (chr(27) || '[2J', 5), (NULL, 100)) t(a, n)").stdout
    assert printed == "a       n\n----  ---\n [2J    5\nNULL  100\n"


def test_the_query_comes_from_an_argument_a_file_or_stdin(sql, tmp_path):
    query, options = "-- Why?\nSELECT $n + 1 AS n, $t AS t;", ["-p", "n=1", "-p", "t=007", "--format", "csv"]
    (tmp_path / "q.sql").write_text(query, encoding="utf-8-sig")
    for done in (sql(query, *options), sql("--file", tmp_path / "q.sql", *options), sql(*options, stdin=query)):
        assert done.stdout == "n,t\n2,007\n"
    assert sql("--formt").exit_code == sql("SELECT 1", "-p", "n").exit_code == 2


def test_output_files_appear_whole_and_never_in_the_library(sql, place, tmp_path):
    out = tmp_path / "rows.parquet"
    assert sql("SELECT mz FROM consensus_spectra WHERE charge = 3", "--out", out).exit_code == 0
    assert "--force" in sql("SELECT 1", "--out", out).stderr
    assert sql("SELECT error('no')", "--out", out, "--force").stderr == "Error: no\n"
    assert len(pq.read_table(out)) == 4 and list(tmp_path.iterdir()) == [out]
    assert "part of the library" in sql("SELECT 1", "--out", place / "imported/manifest.json", "--force").stderr


@pytest.mark.parametrize("query", ["SELECT 1,\nFROM FROM", "SELECT nothing", "/* */", "SELECT '\udcff'"])
def test_a_bad_query_is_one_line(sql, query):
    done = sql(query, "--format", "csv")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (1, "", 1)


def test_a_semicolon_in_text_or_a_comment_ends_nothing():
    for unfinished in ("SELECT 'é;\n", "SELECT 1 -- ;\n", "SELECT /* ;\n", 'SELECT "a;\n'):
        assert words_of(unfinished)[-1] != ";"
    assert words_of("SELECT 'é'; -- done\n")[-1] == ";"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal and readline")
def test_the_shell_keeps_tables_survives_errors_and_saves_its_history(place, tmp_path):
    pytest.importorskip("readline")
    keyboard, terminal = os.openpty()
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path), "TERM": "dumb"}
    command = [sys.executable, "-m", "specdb", "sql", place / "imported"]
    lines = [
        "CREATE TEMP TABLE t AS",
        "SELECT 6 * 7 AS n;",
        "SELEC;",
        "FROM range(9000000);",
        ".format json",
        "FROM t;",
        ".quit",
    ]
    with subprocess.Popen(
        command, stdin=terminal, stdout=terminal, stderr=terminal, env=environment, cwd=ROOT
    ) as shell:
        os.close(terminal)
        screen = b""
        for count, line in enumerate(lines):
            while screen.count(b"> ") <= count:
                screen += os.read(keyboard, 4096)
            os.write(keyboard, f"{line}\n".encode())
        assert shell.wait(60) == 0
    os.close(keyboard)
    assert b"Error: line 1: Parser Error" in screen and b"More rows" in screen and b'[{"n":42}]' in screen
    assert "SELEC;" in next(tmp_path.rglob("sql_history")).read_text(encoding="utf-8")


def test_the_reference_page_is_what_schema_prints(cli, place):
    page = (ROOT / "docs/schema.md").read_text(encoding="utf-8")
    assert cli("schema").stdout == page, "Run: specdb schema > docs/schema.md"
    entry = cli("schema", place / "imported", "--name", "learned_neighbors").stdout
    assert entry.startswith("### learned_neighbors") and entry in page
    assert "Choose one of" in cli("schema", "--name", "nothing").stderr


LOADED = """
import sys
from specdb.cli.main import main
for arguments in (["--help"], ["info", sys.argv[1]], ["sql", sys.argv[1], sys.argv[2]]):
    main(arguments, standalone_mode=False)
    assert not {"numba", "sklearn"} & sys.modules.keys(), arguments
"""


def test_help_info_and_pure_sql_load_neither_numba_nor_scikit_learn(place):
    command = [sys.executable, "-c", LOADED, place / "lib.specdb", "FROM learned_neighbors('ADEFGMTR', 2, 3)"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert "consensus_spectra" in done.stdout and "precursor_mz" in done.stdout
