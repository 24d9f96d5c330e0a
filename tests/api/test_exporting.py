import pytest

import specdb
from specdb.store import exporting
from tests.formats.libraries import made

ROWS = sorted((row for row in made.spectra(30) if not row["is_decoy"]), key=lambda row: row["precursor_mz"])
MEASURED = [row for row in ROWS if row["origin"] == "measured"]


def peptides(rows):
    return [row["peptide"] for row in rows]


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    with specdb.open(folder / "lib", create=True) as library:
        library.import_(made.write(ROWS, folder, "parquet"))
        library.decoys()
    return folder / "lib"


@pytest.mark.parametrize("name", sorted(set(made.FILES.values())))
def test_the_suffix_chooses_the_format_and_decoys_stay_decoys(cli, lib, tmp_path, name):
    result = cli("export", lib, tmp_path / name, "--predictions", "--decoys")
    assert result.exit_code == 0, result.output
    back = made.read(tmp_path / name)
    assert peptides(row for row in back if not row["is_decoy"]) == peptides(ROWS)
    assert len(back) == 2 * len(ROWS)


def test_slices_lose_nothing_and_keep_every_column(lib, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_SLICE", 7)
    with specdb.open(lib) as library:
        assert library.export(tmp_path / "x.parquet") == len(MEASURED)
    for row, again in zip(MEASURED, made.read(tmp_path / "x.parquet"), strict=True):
        # An import derives these two, for some of the rows.
        derived = {"precursor_mz": pytest.approx(row["precursor_mz"]), "irt": again["irt"], "ccs": again["ccs"]}
        assert {name: again[name] for name in row} == row | derived


def test_decoys_follow_the_targets_that_a_condition_chooses(cli, lib, tmp_path):
    chosen = MEASURED[0]
    result = cli("export", lib, tmp_path / "x.msp", "--decoys", "--where", f"sequence = '{chosen['sequence']}' -- one")
    back = made.read(tmp_path / "x.msp")
    assert sorted((r["is_decoy"], r["peptide"] == chosen["peptide"]) for r in back) == [(False, True), (True, False)]
    assert "Wrote 2 spectra" in result.stderr


def test_predictions_are_left_out_aloud_unless_nothing_else_is_chosen(cli, lib, tmp_path):
    assert "--predictions" in cli("export", lib, tmp_path / "x.msp").stderr
    assert peptides(made.read(tmp_path / "x.msp")) == peptides(MEASURED)
    cli("export", lib, tmp_path / "x.msp", "--force", "--where", "origin = 'predicted'")
    assert len(made.read(tmp_path / "x.msp")) == len(ROWS) - len(MEASURED)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["x.doc"], "--format"),
        (["x.blib.gz"], "gzipped"),
        (["x.msp", "--format", "nist"], "no format"),
        (["x.msp", "--where", "colour = 2"], "colour"),
        (["x.msp", "--where", "true); SELECT (1"], "several statements"),
        (["x.msp", "--where", "charge = 9"], "no spectrum meets"),
        (["there.ms2"], "there.ssl: it exists"),
    ],
)
def test_a_bad_request_writes_nothing(cli, lib, tmp_path, arguments, cause):
    (tmp_path / "there.ssl").touch()
    result = cli("export", lib, tmp_path / arguments[0], *arguments[1:], "-q")
    assert result.exit_code == 1 and cause in result.stderr and len(result.stderr.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["there.ssl"]
