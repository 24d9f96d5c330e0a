"""`sql(write=True)` on measured spectra. Masses come from pyteomics."""

import json
import logging

import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from pyteomics import mass

import specdb
from specdb.cli.main import main
from tests.store import spectra
from tests.store.spectra import add, contents, measured, rows, sequence

A, B, C, NEW = sequence(0), sequence(1), sequence(2), "PEPTIDEK"
OXYGEN = 15.994915


@pytest.fixture(params=["lib", "lib.specdb"])
def path(request, tmp_path):
    return spectra.fill(tmp_path / request.param)


@pytest.fixture
def folder(tmp_path):
    return spectra.fill(tmp_path / "lib")


def write(path, sql, parameters=None, **attach):
    with specdb.open(path) as library:
        answer = library.sql(sql, parameters, attach=attach, write=True).arrow()
    return [tuple(row.values()) for row in answer.to_pylist()]


def of(path, peptide, columns, table="consensus_spectra"):
    return rows(path, f"SELECT {columns} FROM {table} WHERE peptide = '{peptide}' ORDER BY ALL")


def test_a_deleted_entry_takes_its_replicates_and_decoy_along_is_logged_and_undone(path):
    before = contents(path)
    sql = "DELETE FROM consensus_spectra WHERE peptide = $wrong"
    assert write(path, sql, {"wrong": A}) == [("delete", "consensus_spectra", 1)]
    assert not of(path, A, "1") and not of(path, A, "1", "replicate_spectra")
    assert not rows(path, f"FROM stored_decoys WHERE target = '{A}'")
    [(command, parameters)] = rows(path, "SELECT command, parameters FROM history ORDER BY version DESC LIMIT 1")
    assert command == "sql" and json.loads(parameters) == {"sql": sql, "parameters": {"wrong": A}, "attach": {}}
    assert spectra.info(path)["stale"] == ["decoys", "predictions"]
    with specdb.open(path) as library:
        assert library.undo() == "sql"
    assert contents(path) == before and spectra.info(path)["stale"] == []


def test_the_forms_of_duckdb_and_each_statement_sees_the_one_before(folder, tmp_path):
    (tmp_path / "wrong.csv").write_text(f"peptide\n{sequence(3)}\n{sequence(3)}\n{sequence(4)}\n")
    scores = pa.table({"peptide": [B, C], "score": [7, 8]}).to_reader()
    script = """
        SET VARIABLE least = 8;
        DELETE FROM consensus_spectra c USING wrong w WHERE c.peptide = w.peptide; -- twice in the file
        WITH given AS (FROM scores) UPDATE consensus_spectra AS c SET score = g.score FROM given g
            WHERE g.peptide = c.peptide;
        CREATE TEMP TABLE best AS SELECT peptide FROM hybrid_library WHERE score >= getvariable('least');
        DELETE FROM main."Consensus_Spectra" WHERE peptide IN (FROM best);
        DELETE FROM consensus_spectra WHERE (peptide, charge) IN (SELECT peptide, charge FROM spectra_of_peptide($p))
    """
    counts = write(folder, script, {"p": sequence(5)}, wrong=tmp_path / "wrong.csv", scores=scores)
    assert [(action, count) for action, _, count in counts] == [("delete", 2), ("update", 2), *[("delete", 1)] * 2]
    assert rows(folder, "SELECT count(*), max(score), (SELECT count(*) FROM history) FROM consensus_spectra") == [
        (16, 7, 3)
    ]


def test_a_last_query_gives_its_rows_and_a_temporary_table_of_an_earlier_call_is_known(folder):
    with specdb.open(folder) as library:
        library.sql(f"CREATE TEMP TABLE wrong AS SELECT '{B}' AS peptide")
        sql = "DELETE FROM consensus_spectra WHERE peptide IN (FROM wrong); SELECT count(*) n FROM consensus_spectra"
        assert library.sql(sql, write=True).arrow().to_pylist() == [{"n": 19}]
        assert len(library.sql("FROM consensus_spectra")) == 19


def test_a_new_peptide_brings_its_sequence_precursor_proteins_and_replicates(folder):
    labels = "annotations = ['b1', 'b2', 'y1', 'y2'], proteins = ['OLD'], attributes = MAP {'Gene': 'G', 'Note': 'n'}"
    write(folder, f"UPDATE consensus_spectra SET {labels} WHERE peptide = '{A}'")
    assert of(folder, A, "proteins, reported_proteins") == [(["OLD"], ["OLD"])]
    write(folder, f"UPDATE consensus_spectra SET peptide = 'PEPM[UNIMOD:35]K', charge = 3 WHERE peptide = '{A}'")
    precursor = pytest.approx(mass.fast_mass("PEPMK", charge=3) + OXYGEN / 3, abs=1e-5)
    columns = "sequence, charge, precursor_mz, annotations, proteins, reported_proteins, len(mz)"
    for table, peaks in (("consensus_spectra", 4), ("replicate_spectra", 2)):
        assert of(folder, "PEPM[Oxidation]K", columns, table) == [("PEPMK", 3, precursor, None, None, None, peaks)]
    assert of(folder, "PEPM[Oxidation]K", "attributes") == [([("Note", "n")],)]
    assert not of(folder, A, "1", "replicate_spectra")
    assert specdb.check(folder)["ok"]


def test_peaks_are_sorted_with_their_labels_and_old_labels_go_only_with_other_mz(folder):
    where = f"WHERE peptide = '{B}'"
    write(folder, f"UPDATE consensus_spectra SET mz = [300, 200], intensity = [3, 2], annotations = ['c', 'b'] {where}")
    write(folder, f"UPDATE consensus_spectra SET intensity = [2 * i FOR i IN intensity] {where}")
    assert of(folder, B, "mz, intensity, annotations") == [([200, 300], [4, 6], ["b", "c"])]
    assert spectra.info(folder)["stale"] == ["decoys", "predictions"]  # though no count has changed
    write(folder, f"UPDATE consensus_spectra SET mz = mz[:1], intensity = intensity[:1] {where}")
    assert of(folder, B, "mz, intensity, annotations") == [([200], [4], None)]


def test_landing_on_another_ion_follows_the_one_rule_and_a_swap_is_a_swap(path):
    everything = "SELECT source_record FROM consensus_spectra UNION ALL SELECT source_record FROM replicate_spectra"
    before = sorted(rows(path, everything))
    swap = f"peptide = CASE peptide WHEN '{A}' THEN '{B}' ELSE '{A}' END WHERE peptide IN ('{A}', '{B}')"
    write(path, f"UPDATE consensus_spectra SET {swap}")
    assert of(path, A, "source_record") == [("001",)] and of(path, B, "source_record") == [("000",)]
    assert rows(path, "SELECT peptide FROM replicate_spectra") == [(B,)]
    write(path, f"UPDATE consensus_spectra SET peptide = '{C}', replicates = 5 WHERE peptide = '{B}'")
    assert of(path, C, "source_record") == [("000",)]
    assert of(path, C, "source_record", "replicate_spectra") == [("002",), ("020",)]
    assert sorted(rows(path, everything)) == before


def test_a_cross_section_follows_the_mobility_and_the_charge(folder):
    def mason_schamp(mobility, charge):
        ion = mass.fast_mass(B, charge=charge) * charge
        return pytest.approx(1059.6 * charge * mobility / (ion * 28.013 / (ion + 28.013)) ** 0.5, rel=1e-3)

    for setting, expected in (("ion_mobility = 0.9", (0.9, 2)), ("ion_mobility = 1", (1, 2)), ("charge = 3", (1, 3))):
        write(folder, f"UPDATE consensus_spectra SET {setting} WHERE peptide = '{B}'")
        assert of(folder, B, "ccs") == [(mason_schamp(*expected),)]


def test_irt_follows_the_time(tmp_path):
    standards = {"LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79,
        "TPVISGGPYEYR": 28.71, "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62,
        "GTFIIDPGGVIR": 70.52, "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100}  # fmt: skip
    timed = [measured(p, retention_time=30 + irt / 2, rt_scale="minutes") for p, irt in standards.items()]
    add(path := tmp_path / "lib", "standards", [*timed, measured(NEW, retention_time=40, rt_scale="minutes")])
    for time in (45, 55):
        write(path, "UPDATE consensus_spectra SET retention_time = ? WHERE peptide = ?", [time, NEW])
        assert of(path, NEW, "irt") == [(pytest.approx(2 * (time - 30), abs=0.5),)]
    write(path, f"UPDATE consensus_spectra SET retention_time = 77, rt_scale = 'irt' WHERE peptide = '{NEW}'")
    write(path, "INSERT INTO consensus_spectra (peptide, charge, mz, intensity, irt) VALUES ('AAAK', 2, [9], [1], 5)")
    assert of(path, NEW, "irt") + of(path, "AAAK", "irt, retention_time, rt_scale") == [(77,), (5, 5, "irt")]
    write(path, "UPDATE consensus_spectra SET retention_time = 6 WHERE peptide = 'AAAK'")
    assert of(path, "AAAK", "irt") == [(6,)]


def test_inserted_rows_are_completed_and_have_a_source_that_can_be_removed(folder):
    before = contents(folder)
    frame = pd.DataFrame({"charge": [2], "peptide": ["AC(UniMod:4)K"], "mz": [[2.0, 1.0]], "intensity": [[5, 6]]})
    script = f"""INSERT INTO consensus_spectra BY NAME FROM frame;
        INSERT INTO consensus_spectra SELECT * REPLACE (3 AS charge, ['P9'] AS proteins) FROM consensus_spectra
            WHERE peptide = '{B}';
        INSERT INTO replicate_spectra (peptide, charge, mz, intensity) VALUES ('{NEW}', 2, [1], [1])"""
    assert [count for *_, count in write(folder, script, frame=frame)] == [1, 1, 1]
    columns = "sequence, instrument_class, mz, intensity, source_record"
    assert of(folder, "AC[Carbamidomethyl]K", columns) == [("ACK", "hcd", [1, 2], [6, 5], "row 1")]
    precursor = pytest.approx(mass.fast_mass(B, charge=3))
    assert of(folder, B, "charge, precursor_mz, proteins")[1] == (3, precursor, ["P1", "P9"])  # the FASTA gives P1
    assert of(folder, NEW, "charge") == [(2,)]  # an ion with no other spectrum
    assert specdb.check(folder)["ok"]
    with specdb.open(folder) as library:
        for name in ("insert-3", "insert-3-2", "insert-3-3"):
            library.remove(name)
    after = contents(folder)
    assert after["sources"] == before["sources"] and len(after["consensus_spectra"]) == 20


INSERT = "INSERT INTO consensus_spectra (peptide, charge, mz, intensity) VALUES ('AAAK', 2, [1], [1]), "
REFUSED = {
    "UPDATE consensus_spectra SET precursor_mz = 500": "peptide and charge",
    "UPDATE consensus_spectra SET sequence = 'AAK'": "Set peptide",
    "UPDATE consensus_spectra SET irt = 5": "Set retention_time",
    "UPDATE consensus_spectra SET source_id = 'x'": "came from",
    "UPDATE consensus_spectra SET chrage = 2": "Did you mean charge",
    "UPDATE consensus_spectra SET peptide = 'PEP[Nonsense]K'": "Nonsense",
    "UPDATE consensus_spectra SET peptide = NULL": "peptide is NULL",
    "UPDATE consensus_spectra SET charge = charge - 2": "charge is 0",
    "UPDATE consensus_spectra SET charge = 'two'": "two",
    "UPDATE consensus_spectra SET instrument_class = 'HCD'": "one of hcd",
    "UPDATE consensus_spectra SET retention_time = 'inf'": "finite",
    "UPDATE consensus_spectra SET mz = mz[2:]": "differ in length",
    "UPDATE consensus_spectra SET annotations = ['y1']": "annotations",
    "UPDATE consensus_spectra SET score = s FROM range(2) t(s)": "two different values",
    INSERT + "('CCK', 2, [1], [-1])": r"row 2 \(CCK/2\).*intensity",
    INSERT + "('CCK', 2, [1, NULL], [1, 1])": "row 2",
    INSERT + "('CCK', 2, NULL, NULL)": "no peaks",
    "INSERT OR REPLACE INTO consensus_spectra FROM consensus_spectra": "no keys",
    "DELETE FROM consensus_spectra RETURNING *": "RETURNING",
    "DELETE FROM hybrid_library": "consensus_spectra",
    "DELETE FROM predicted_spectra": "specdb predict",
    "DELETE FROM history": "specdb undo",
    "DELETE FROM nothing": "no table",
    "DROP TABLE consensus_spectra": "keeps its columns",
    "CREATE VIEW mine AS FROM sources": "CREATE VIEW",
    "DELETE FROM consensus_spectra; DELETE FROM sources": "statement 2.*specdb remove",
    "DELETE FROM consensus_spectra; SELECT error('late')": "late",
}


def test_a_bad_edit_is_refused_whole(folder):
    before = contents(folder, skip=())
    with specdb.open(folder) as library:
        for sql, words in REFUSED.items():
            with pytest.raises(specdb.SpecdbError, match=f"{words}.*Nothing was changed"):
                library.sql(sql, write=True)
        with pytest.raises(specdb.SpecdbError, match=r"read-only.*--write"):
            library.sql("DELETE FROM consensus_spectra")
    assert contents(folder, skip=()) == before


def test_a_write_touches_no_other_file(path, tmp_path):
    (secret := tmp_path / "other.csv").write_text("a\n1\n")
    other = spectra.fill(tmp_path / "other.specdb")
    files = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    with specdb.open(path) as library:
        for sql in (
            f"CREATE TABLE t AS FROM '{secret}'",
            f"DELETE FROM consensus_spectra WHERE charge IN (FROM read_csv('{secret}'))",
            f"COPY sources TO '{secret}'",
            f"CREATE TABLE t AS WITH c AS (COPY sources TO '{other}') SELECT 1",
            f"WITH c AS (COPY sources TO '{other}') DELETE FROM consensus_spectra",
            f"ATTACH '{tmp_path}/new.duckdb'",
            f"EXPORT DATABASE '{tmp_path}/out'",
            "DELETE FROM other.consensus_spectra",
            "CREATE TABLE other.t (a INTEGER)",
        ):
            with pytest.raises(specdb.SpecdbError):
                library.sql(sql, attach={"other": other}, write=True)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == files


def test_an_edit_that_changes_nothing_is_no_write(folder, caplog):
    with caplog.at_level(logging.INFO):
        assert write(folder, "UPDATE consensus_spectra SET charge = 2; DELETE FROM replicate_spectra WHERE false") == [
            ("update", "consensus_spectra", 20),
            ("delete", "replicate_spectra", 0),
        ]
    assert "no write" in caplog.text and rows(folder, "SELECT count(*) FROM history") == [(2,)]


def test_the_command_prints_the_count(folder):
    arguments = ["sql", str(folder), "--write", "DELETE FROM consensus_spectra WHERE retention_time < $t", "-p", "t=1"]
    result = CliRunner().invoke(main, [*arguments, "--format", "csv"])
    assert result.stdout == "action,table,rows\ndelete,consensus_spectra,2\n"


def test_a_negative_mobility_is_only_a_voltage(folder):
    write(folder, "UPDATE consensus_spectra SET ion_mobility = 0.9")
    with pytest.raises(specdb.SpecdbError, match="mobility_unit must be 'V'"):
        write(folder, "UPDATE consensus_spectra SET ion_mobility = -45")
    write(folder, "UPDATE consensus_spectra SET ion_mobility = -45, mobility_unit = 'V'")
    assert of(folder, B, "ion_mobility, ccs") == [(-45, None)]
