import json

import pyarrow as pa
import pytest

import specdb


def msp(path, *spectra):
    """Each spectrum is a name, a comment and a number of peaks."""
    records = (
        f"Name: {name}\nComment: {comment}\nNum peaks: {count}\n" + "".join(f"{100 + i} 5\n" for i in range(count))
        for name, comment, count in spectra
    )
    path.write_text("\n".join(records), encoding="utf-8")
    return path


def table(lib, sql):
    with specdb.open(lib) as library:
        return [tuple(row.values()) for row in library._store.query(sql).to_pylist()]


def counts(result):
    assert result.exit_code == 0, result.output
    found = json.loads(result.stdout)
    assert found["read"] == found["stored"] + found["merged"] + found["skipped"]
    return found["stored"], found["merged"], found["skipped"]


@pytest.mark.parametrize("name", ["lib", "lib.specdb"])
def test_every_spectrum_is_accounted_for(cli, tmp_path, name):
    lib = tmp_path / name
    file = msp(tmp_path / "a.msp", ("AAK/2", "", 2), ("AAK/2", "", 3), ("KAA/2", "Remark=DECOY", 2), ("/2", "", 1))
    result = cli("import", lib, file, "--json")
    assert counts(result) == (1, 1, 2)
    assert "taken as hcd" in result.stderr and "decoys" in result.stderr
    assert table(lib, "SELECT peptide, len(mz) FROM hybrid_library") == [("AAK", 3)]
    assert table(lib, "SELECT len(mz), source_record FROM replicate_spectra") == [(2, "line 1")]
    assert counts(cli("import", lib, file, "--json")) == (0, 0, 4)


def test_a_bad_record_stops_every_file(cli, tmp_path):
    good, bad = msp(tmp_path / "a.msp", ("AAK/2", "", 2)), msp(tmp_path / "b.msp", ("ACK/2", "Mods=1/1,C,Cam", 2))
    result = cli("import", tmp_path / "lib", good, bad, "-q")
    assert result.exit_code == 1 and len(result.stderr.splitlines()) == 1
    assert 'b.msp, line 1 (ACK/2): unknown modification "Cam"' in result.stderr
    assert sorted(tmp_path.iterdir()) == [good, bad]


def test_rejects_are_listed_and_can_be_imported_later(cli, tmp_path):
    lib = tmp_path / "lib"
    file = msp(tmp_path / "a.msp", ("AAK/2", "", 2), ("ACK/2", "Mods=1/1,C,Cam", 2), ("=1+1", "", 1))
    assert counts(cli("import", lib, file, "--skip-invalid", "--json")) == (1, 0, 2)
    rejects = [line.split("\t") for line in (tmp_path / "lib.rejects.tsv").read_text(encoding="utf-8").splitlines()]
    assert [row[1:3] for row in rejects] == [["record", "name"], ["line 7", "ACK/2"], ["line 13", "'=1+1"]]
    assert counts(cli("import", lib, file, "--skip-invalid", "--mod", "Cam=Carbamidomethyl", "--json")) == (1, 0, 2)
    assert table(lib, "SELECT peptide FROM hybrid_library ORDER BY 1") == [("AAK",), ("AC[Carbamidomethyl]K",)]
    assert (tmp_path / "lib.rejects-2.tsv").exists()


def test_a_prediction_never_outranks_a_measurement(cli, tmp_path):
    lib = tmp_path / "lib"
    first = msp(tmp_path / "a.msp", ("AAK/2", "", 9), ("GGK/2", "CE=10", 4), ("GGK/2", "CE=28", 5))
    assert counts(cli("import", lib, first, "--origin", "predicted", "--json")) == (2, 1, 0)
    second = msp(tmp_path / "b.msp", ("AAK/2", "", 2), ("GGK/2", "Spec=Predicted CE=30", 6))
    assert counts(cli("import", lib, second, "--json")) == (1, 1, 0)
    rows = table(lib, "SELECT peptide, origin, len(mz) FROM hybrid_library ORDER BY 1")
    assert rows == [("AAK", "measured", 2), ("GGK", "predicted", 5)]


def test_an_imported_prediction_replaces_a_computed_one(tmp_path):
    computed = {"peptide": "AAK", "sequence": "AAK", "charge": 2, "precursor_mz": 145.1, "instrument_class": "hcd"}
    with specdb.open(tmp_path / "lib", create=True) as library:
        with library._store.write("predict", {}) as tx:
            tx.append("stored_predictions", pa.Table.from_pylist([computed | {"ions": [1], "levels": [9]}]))
        library.import_(msp(tmp_path / "a.msp", ("AAK/2", "", 2)), origin="predicted")
    assert table(tmp_path / "lib", "SELECT model FROM predicted_spectra") == [("imported",)]


def test_the_user_overrides_the_instrument_class(cli, tmp_path):
    cli("import", tmp_path / "lib", msp(tmp_path / "a.msp", ("AAK/2", "Inst=it", 2)), "--instrument-class", "etd")
    assert table(tmp_path / "lib", "SELECT instrument_class FROM consensus_spectra") == [("etd",)]


@pytest.mark.parametrize(
    "content, cause", [(None, "no such file"), ("", "empty"), (">P1\nAAK\n", "FASTA"), ("<mzML/>", "specdb build")]
)
def test_a_file_of_the_wrong_kind_gets_one_line(cli, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.msp").write_text(content, encoding="utf-8")
    result = cli("import", tmp_path / "lib", tmp_path / "a.msp")
    assert result.exit_code == 1 and cause in result.stderr and len(result.stderr.splitlines()) == 1
    assert not (tmp_path / "lib").exists()


def test_a_bad_cell_of_a_transition_list_spoils_only_its_spectrum(cli, tmp_path):
    rows = ["ACDK\t2\t218.59\t147.1\t5", "AEDK\t2\t231.61\t147.1\t5", "AEDK\t2\t23l.61\t262.1\t9"]
    header = "ModifiedPeptide\tPrecursorCharge\tPrecursorMz\tProductMz\tLibraryIntensity"
    (path := tmp_path / "list.tsv").write_text("\n".join([header, *rows]), encoding="utf-8")
    said = cli("import", tmp_path / "lib", path).stderr
    assert "line 4 (AEDK): '23l.61' in column PrecursorMz is not a number" in said
    counts = json.loads(cli("import", tmp_path / "lib", path, "--skip-invalid", "--json").stdout)
    assert counts == {"read": 2, "stored": 1, "merged": 0, "skipped": 1}
