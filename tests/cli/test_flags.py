"""No flag is dropped: repeated ones combine or are warned of, and one without effect says so."""

import json

import click
import pytest

import specdb
from tests.cli.parsing import COMMANDS, parse

PREDICT = ("predict", "new", "--model", "adhoc", "--instrument-class", "hcd")
SINGLE = [
    (name, option.opts[-1])
    for name, command in COMMANDS.items()
    for option in command.params
    if isinstance(option, click.Option) and not (option.multiple or option.is_flag)
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one.fasta").write_text(">P1\nAAGGAAGKLLNNLLNEVVSSVVSR\n")
    (tmp_path / "ions.txt").write_text("LVNELTEFAK/2\n")
    yield tmp_path
    specdb.configure()


def predicted():
    with specdb.open("new") as library:
        rows = library.sql("SELECT DISTINCT sequence, charge FROM hybrid_library").arrow()
    return set(rows["sequence"].to_pylist()), set(rows["charge"].to_pylist())


def test_of_two_values_for_a_flag_of_one_the_last_counts_with_a_warning(cli, folder):
    for name, flag in SINGLE:
        warning = f'{flag} got 2 different values. Only the last counts, "2".'
        assert warning in cli(name, flag, "1", f"{flag}=2", "--help").stderr
    assert parse("specdb run a --out x --fdr 0.05 --fdr 0.02").params["fdr"] == 0.02


def test_a_switch_and_its_opposite_are_warned_of(cli, folder):
    assert "--rescore and --no-rescore got 2" in cli("search", "--rescore", "--no-rescore", "--help").stderr


def test_the_same_value_twice_passes():
    assert parse("specdb run a --out x --fdr 0.05 --semi --fdr 0.05 --semi -q --quiet").params["fdr"] == 0.05


def test_lists_of_numbers_combine():
    given = parse("specdb run a --out x --isotope-errors=-1,0 --isotope-errors 0-2").params
    assert given["isotope_errors"] == (-1, 0, 1, 2)


@pytest.mark.parametrize("way", ["flags", "settings", "python"])
def test_enzymes_and_charges_combine(cli, folder, way):
    settings = {"enzyme": ["trypsin", "glu-c"], "charges": [2, 3], "missed_cleavages": 0}
    (folder / "settings.json").write_text(json.dumps(settings))
    flags = ["--enzyme", "trypsin", "--enzyme", "glu-c", "--charges", "2", "--charges", "3", "--missed-cleavages", "0"]
    if way == "python":
        with specdb.open("new", create=True) as library:
            library.predict(fasta="one.fasta", model="adhoc", instrument_class="hcd", **settings)
    else:
        done = cli(*PREDICT, "--fasta", "one.fasta", *(flags if way == "flags" else ["--settings", "settings.json"]))
        assert "Enzyme: trypsin+glu-c," in done.stderr and "Warning" not in done.stderr
    assert predicted() == ({"AAGGAAGK", "LLNNLLNE", "VVSSVVSR"}, {2, 3})


def test_the_log_gives_the_modifications_in_force(cli, folder):
    done = cli(*PREDICT, "--fasta", "one.fasta", "--fixed-mod", "TMT6plex@K", "--fixed-mod", "TMT6plex@N-term")
    assert "Fixed modifications: TMT6plex@K, TMT6plex@N-term. Variable modifications: Oxidation@M" in done.stderr
    assert "Warning" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--peptides ions.txt --fixed-mod TMT6plex@K --semi", "--semi, --fixed-mod have no effect without --fasta"),
        ("--peptides ions.txt --decoy-tag rev_", "--decoy-tag has no effect without --fasta"),
        ("--fasta one.fasta --skip-invalid", "--skip-invalid has no effect without --peptides"),
        ("--fasta one.fasta --enzyme none --missed-cleavages 1", "--missed-cleavages has no effect with --enzyme none"),
        ("--fasta one.fasta --variable-mod Phospho@S --max-variable-mods 0", "--variable-mod has no effect with"),
        ("--fasta one.fasta --variable-mod none --max-variable-mods 1", "--max-variable-mods has no effect without"),
        ("--fasta one.fasta --fixed-mod Dimethyl@K --fixed-mod TMT6plex@KR", "TMT6plex@KR displaces Dimethyl@K"),
    ],
)
def test_a_flag_without_effect_says_so(cli, folder, flags, words):
    done = cli(*PREDICT, *flags.split())
    assert done.exit_code == 0 and words in done.stderr


def test_a_name_with_two_meanings_is_refused(cli, folder):
    assert "two meanings" in cli("import", "new", "x.msp", "--mod", "Cam=Acetyl", "--mod", "cam=Phospho").stderr
