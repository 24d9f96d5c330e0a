import tempfile

import pytest

import specdb
from tests.assays import lab
from tests.formats.libraries import made

ROWS = made.spectra(30)
DIGEST = ["--model", "adhoc", "--charges", "2", "--missed-cleavages", "0", "--variable-mod", "none"]


@pytest.fixture(autouse=True)
def no_library_stays(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.glob("*/*.library"))


def kept(rows):
    names = ("peptide", "charge", "origin", "is_decoy", "proteins", "rt_scale", "mz", "intensity")
    return sorted(([row[name] for name in names] + [round(row["retention_time"], 6)] for row in rows), key=str)


def test_predictions_decoys_repeats_times_and_intensities_come_through(cli, tmp_path):
    targets = [row for row in ROWS if not row["is_decoy"]]
    repeats = [
        row | {"retention_time": 7.0, "origin": origin} for row in targets[:4] for origin in ("measured", "predicted")
    ]
    source = made.write(ROWS + repeats, tmp_path, "msp")
    assert cli("convert", source, tmp_path / "out.mgf").exit_code == 0
    assert kept(made.read(tmp_path / "out.mgf")) == kept(ROWS + repeats)
    done = cli("convert", source, tmp_path / "out.tsv")
    assert len(made.read(tmp_path / "out.tsv")) == len(ROWS) and "Left out: 8 further spectra" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"x.msp", "out.mgf", "out.tsv"}


def test_a_decoy_without_a_marked_protein_stays_a_decoy_in_a_blib(tmp_path):
    spectra = [lab.spectrum(lab.GOOD[0], is_decoy=False), lab.spectrum(lab.GOOD[1], is_decoy=True, proteins=["P1"])]
    specdb.convert(lab.write(tmp_path / "in.parquet", spectra), tmp_path / "out.blib")
    assert [(row["is_decoy"], row["proteins"]) for row in made.read(tmp_path / "out.blib")][1] == (True, ["DECOY_P1"])


def test_with_rules_it_writes_what_import_decoys_and_export_do(cli, tmp_path):
    source, flags = made.write(ROWS, tmp_path, "msp"), ["--assay", "--decoys", "--predictions", "--where", "charge < 4"]
    cli("import", tmp_path / "lib", source)
    cli("decoys", tmp_path / "lib")
    cli("export", tmp_path / "lib", tmp_path / "a.tsv", *flags)
    done = cli("convert", source, tmp_path / "b.tsv", *flags)
    assert f"skipped {sum(row['is_decoy'] for row in ROWS)} of 30" in done.stderr
    cli("convert", tmp_path / "lib", tmp_path / "c.tsv", *flags)
    assert len({(tmp_path / name).read_text() for name in ("a.tsv", "b.tsv", "c.tsv")}) == 1


def test_bad_records_are_listed_beside_the_output(cli, tmp_path):
    source = lab.write(tmp_path / "in.parquet", [lab.spectrum(lab.GOOD[0]), lab.spectrum(lab.GOOD[1]) | {"charge": 0}])
    assert "--skip-invalid" in cli("convert", source, tmp_path / "a.msp").stderr
    assert "Wrote 1 spectra" in cli("convert", source, tmp_path / "a.msp", "--skip-invalid").stderr
    assert lab.GOOD[1] in (tmp_path / "a.msp.rejects.tsv").read_text()


def test_a_fasta_is_predicted_and_a_library_only_teaches(cli, tmp_path):
    fasta = lab.write_fasta(tmp_path)
    assert cli("convert", fasta, tmp_path / "a.tsv", "--assay", *DIGEST).exit_code == 0
    plain = lab.by_peptide(tmp_path / "a.tsv")
    assert plain.keys() == {*lab.STANDARDS, *lab.GOOD, lab.SHARED, lab.UNSTABLE, lab.RAGGED, "DAFLGSFLYEYSR"}
    measured = [*lab.standards(20, 0.3, instrument_class="iontrap", proteins=["ELSEWHERE"]), lab.spectrum("VVSSVVSR")]
    source = lab.write(tmp_path / "lab.parquet", measured)
    assert cli("convert", fasta, tmp_path / "b.tsv", "--assay", "--decoys", "--tune", source, *DIGEST).exit_code == 0
    firsts = [rows[0] for rows in lab.precursors(tmp_path / "b.tsv")]
    assert len(firsts) == 2 * len(plain) and {row["InstrumentClass"] for row in firsts} == {"iontrap"}
    for row in (row for row in firsts if row["decoy"] == "0"):
        assert (row["Origin"], row["UniprotID"]) == ("predicted", plain[row["PeptideSequence"]][0]["UniprotID"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.parquet in.parquet --force", "an input of this command"),
        ("in.parquet proteins.fasta --format msp", "exists already"),
        ("absent.msp a.tsv", "absent.msp"),
        ("in.parquet a.tsv --where charge=9", "in.parquet: no spectrum meets"),
        ("proteins.fasta a.tsv --where colour=9", "colour"),
        ("proteins.fasta a.tsv --windows absent.txt", "absent.txt"),
        ("proteins.fasta a.tsv --tune in.parquet --origin predicted", "no measured spectra"),
    ],
)
def test_a_bad_request_is_refused_before_any_prediction(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    inputs = {lab.write_fasta(tmp_path), lab.write(tmp_path / "in.parquet", [lab.spectrum(lab.GOOD[0])])}
    done = cli("convert", *arguments.split())
    assert done.exit_code == 1 and cause in done.stderr.splitlines()[-1] and "Digested" not in done.stderr
    assert set(tmp_path.iterdir()) == inputs


def test_flags_for_another_kind_of_input_say_so(cli, tmp_path):
    source = lab.write(tmp_path / "in.parquet", [lab.spectrum(lab.GOOD[0])])
    done = cli("convert", source, tmp_path / "a.msp", "--charges", "2", "--tune", source)
    assert "--tune, --charges have no effect unless a FASTA" in done.stderr
