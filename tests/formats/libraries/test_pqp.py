import sqlite3
from contextlib import closing

import pytest

from specdb.errors import SpecdbError
from specdb.formats.libraries import pqp
from tests.formats.libraries import made

ROWS = [row | {"is_decoy": False, "proteins": ["P2", "P1"]} for row in made.spectra(4)]


def edited(folder, script, rows=ROWS):
    path = made.write(rows, folder, "pqp")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


def test_the_charges_of_a_peptide_share_its_rows(tmp_path):
    rows = [ROWS[0] | {"genes": ["G"]}, ROWS[1] | {"is_decoy": True, "proteins": ["DECOY_P1"]}, ROWS[0] | {"charge": 5}]
    with closing(sqlite3.connect(made.write(rows, tmp_path, "pqp"))) as database:

        def table(name):
            return database.execute(f"SELECT * FROM {name}").fetchall()

        assert table("PRECURSOR_PEPTIDE_MAPPING") == [(0, 0), (1, 1), (2, 0)]
        assert table("PROTEIN") == [(0, "DECOY_P1", 1), (1, "P1", 0), (2, "P2", 0)]
        assert table("PEPTIDE_PROTEIN_MAPPING") == [(0, 2), (0, 1), (1, 0)]
        assert (table("GENE"), table("PEPTIDE_GENE_MAPPING")) == ([(0, "G", 0), (1, "NA", 1)], [(0, 0), (1, 1)])


def test_a_drift_time_and_a_loss_come_back_and_a_voltage_does_not(tmp_path, caplog):
    peaks = {"mz": [200.0, 300.0], "intensity": [1.0, 2.0], "annotations": ["y4-H2O^2", "b3"]}
    rows = [ROWS[0] | peaks | {"ion_mobility": 2.5, "mobility_unit": "ms"}]
    rows += [ROWS[1] | {"ion_mobility": -45.0, "mobility_unit": "V", "retention_time": None, "rt_scale": None}]
    first, second = made.read(made.write(rows, tmp_path, "pqp"))
    assert (first["ion_mobility"], first["mobility_unit"], first["annotations"]) == (2.5, "ms", ["y4-H2O^2", "b3"])
    assert (second["ion_mobility"], second["retention_time"]) == (None, None)
    assert "no 1/K0 (1)" in caplog.text


@pytest.mark.parametrize("rows", [1, 7, sum(len(row["mz"]) for row in ROWS)])
def test_a_precursor_stays_whole_across_chunks(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(pqp, "_ROWS", rows)
    assert [row["mz"] for row in made.read(edited(tmp_path, ""))] == [row["mz"] for row in ROWS]


def test_an_old_file_has_no_genes_annotations_or_drift_times(tmp_path):
    script = """DROP TABLE GENE; DROP TABLE PEPTIDE_GENE_MAPPING; DROP TABLE SPECDB_PRECURSOR; DROP TABLE VERSION;
        ALTER TABLE PRECURSOR DROP LIBRARY_DRIFT_TIME; ALTER TABLE TRANSITION DROP ANNOTATION"""
    for row, again in zip(ROWS, made.read(edited(tmp_path, script)), strict=True):
        assert [again[name] for name in ("peptide", "annotations", "proteins")] == [
            row[name] for name in ("peptide", "annotations", "proteins")
        ]


def test_transitions_that_are_not_detecting_are_left_out(tmp_path, caplog):
    path = edited(tmp_path, "UPDATE TRANSITION SET DETECTING = 0, LIBRARY_INTENSITY = -1 WHERE ID = 0")
    assert made.read(path)[0]["mz"] == ROWS[0]["mz"][1:]
    assert "not detecting" in caplog.text


@pytest.mark.parametrize(
    "script, message",
    [
        ("DROP TABLE TRANSITION", "no table TRANSITION"),
        ("DELETE FROM TRANSITION_PRECURSOR_MAPPING WHERE PRECURSOR_ID = 2", "precursor 2 .*no transition"),
        ("UPDATE TRANSITION SET PRODUCT_MZ = 'x' WHERE ID = 0", "precursor 0 "),
        ("UPDATE PRECURSOR SET LIBRARY_RT = 'late' WHERE ID = 1", "precursor 1 .*LIBRARY_RT is no number"),
        (
            """DELETE FROM PRECURSOR_PEPTIDE_MAPPING; INSERT INTO PRECURSOR_COMPOUND_MAPPING VALUES (0, 0);
            INSERT INTO COMPOUND VALUES (0, 'Caffeine', '', '', '', 0)""",
            r"\(Caffeine\): it is a small molecule",
        ),
    ],
)
def test_a_fault_is_named(tmp_path, script, message):
    with pytest.raises(SpecdbError, match=message):
        made.read(edited(tmp_path, script))
