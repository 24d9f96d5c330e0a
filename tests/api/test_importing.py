import gc
import json
import re
import shlex

import pyarrow as pa
import pytest

import specdb
from specdb.formats.libraries import NeedsImportFlag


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


@pytest.mark.parametrize(
    ("flags", "words", "row"),
    [
        ("--origin predicted", "1 have the origin measured, not predicted", ("AC[Methyl]K", "predicted", "hcd")),
        ("--instrument-class etd", "the instrument class hcd, not etd", ("AC[Methyl]K", "measured", "etd")),
        ("--mod Methyl=Ethyl", "the peptide AC[Methyl]K, not AC[Ethyl]K", ("AC[Ethyl]K", "measured", "hcd")),
    ],
)
def test_importing_again_with_other_options_tells_how_to_correct(cli, tmp_path, flags, words, row):
    line = ["import", tmp_path / "my lib", msp(tmp_path / "a.msp", ("ACK/2", "Mods=1/1,C,Methyl Inst=hcd", 2)), "-q"]
    assert not cli(*line).stderr and not cli(*line, "--origin", "measured").stderr
    said = cli(*line, *flags.split()).stderr
    assert words in said
    assert cli(*shlex.split(re.search("`specdb (.*)`", said)[1], posix=True)).exit_code == 0
    cli(*line, *flags.split())
    assert table(line[1], "SELECT peptide, origin, instrument_class FROM hybrid_library") == [row]


PROSIT = (
    "RelativeIntensity,FragmentMz,ModifiedPeptide,LabeledPeptide,StrippedPeptide,PrecursorCharge,PrecursorMz,iRT,"
    "FragmentNumber,FragmentType,FragmentCharge,FragmentLossType\n1,147.11,_AAK_,AAK,AAK,2,145.097,3,1,y,1,noloss\n"
)


def transitions(**more):
    columns = {"ModifiedPeptide": "AAK", "PrecursorCharge": "2", "ProductMz": "147.11", "LibraryIntensity": "1"} | more
    return "\t".join(columns) + "\n" + "\t".join(columns.values()) + "\n"


@pytest.mark.parametrize(
    ("name", "text", "why"),
    [
        ("any.csv", PROSIT, "the columns that Prosit writes"),
        ("any.tsv", transitions(LabeledPeptide="AAK", proteotypicity="0.1"), "the columns that Prosit writes"),
        ("lib.predicted.tsv", transitions(QValue="0"), "the name that DIA-NN gives"),
        ("predict.speclib.tsv", transitions(), "the name that AlphaPeptDeep gives"),
        ("any.tsv", transitions(FileName="C:\\x\\lib.predicted.speclib"), "the column FileName"),
        ("report-lib.tsv", transitions(QValue="0"), None),
        ("speclib.tsv", transitions(LabeledPeptide="AAK", FileName="/my.predicted.libs/lib.csv"), None),
        ("lib.predicted.tsv", transitions(**{"Q.Value": "0.001"}), None),
        ("lib.predicted.tsv", transitions(FileName="/runs/a.raw"), None),
        ("lib.predicted.tsv", transitions(Origin="measured"), None),
    ],
    ids=lambda text: (text or "")[-25:],
)
def test_a_predictors_table_is_known_as_predicted(cli, tmp_path, name, text, why):
    (tmp_path / name).write_text(text, encoding="utf-8")
    said = cli("import", tmp_path / "lib", tmp_path / name).stderr
    assert table(tmp_path / "lib", "SELECT origin FROM hybrid_library") == [("predicted" if why else "measured",)]
    assert not why or (why in said and "--origin measured" in said)
    cli("import", tmp_path / "other", tmp_path / name, "--origin", "measured")
    assert table(tmp_path / "other", "SELECT origin FROM hybrid_library") == [("measured",)]


def test_a_skipped_decoy_is_named(cli, tmp_path):
    file = msp(tmp_path / "a.msp", ("AAK/2", "", 2), ("GGK/2", "Protein=rev_P1", 2))
    assert "The first is at line 7 (GGK, rev_P1)." in cli("import", tmp_path / "lib", file).stderr


def test_force_without_rejects_says_that_it_does_nothing(cli, tmp_path):
    file = msp(tmp_path / "a.msp", ("AAK/2", "", 2))
    assert "--force has no effect" in cli("import", tmp_path / "lib", file, "--force").stderr


def test_an_error_whose_way_out_is_a_flag_has_its_own_class(tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library, pytest.raises(NeedsImportFlag, match="--mod Cam="):
        library.import_(msp(tmp_path / "a.msp", ("ACK/2", "Mods=1/1,C,Cam", 2)))


def test_the_garbage_collector_is_left_alone(tmp_path, monkeypatch):
    for name in ("set_threshold", "disable", "freeze"):
        monkeypatch.setattr(gc, name, lambda *values: pytest.fail("the host's collector was changed"))
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(msp(tmp_path / "a.msp", ("AAK/2", "", 2)))


def test_the_list_of_rejects_never_replaces_the_file_that_is_imported(tmp_path):
    (path := tmp_path / "bad.msp").write_text(text := "Name: PEP!DEK/2\nNum peaks: 1\n100 1\n", encoding="utf-8")
    with specdb.open(tmp_path / "lib", create=True) as library, pytest.raises(specdb.SpecdbError, match="an input"):
        library.import_(path, skip_invalid=True, rejects=path, force=True)
    assert path.read_text(encoding="utf-8") == text
