"""What follows from an edit for built spectra, and that nothing brings a wrong one back."""

import shutil

import pytest
from pyteomics import mass

import specdb
from tests.query.test_editing import of, write
from tests.store.spectra import rows

WRONG, RIGHT, OTHER = "PEPTIDEK", "PEPTLDEK", "SAMPLEK"
SEEN = [(WRONG, 10), (WRONG, 20), (WRONG, 60), (OTHER, 5)]  # the height of the second peak, beside one of 100
ENTRIES = "SELECT peptide, replicates FROM consensus_spectra ORDER BY ALL"


def build(path, folder, ids="ids.ssl"):
    with specdb.open(path, create=True) as library:
        return library.build(folder / ids, folder / "run.mgf", instrument_class="hcd")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    scans = list(enumerate(SEEN, 1))
    spectrum = "BEGIN IONS\nSCANS={}\nPEPMASS={}\nCHARGE=2+\n147.113 100\n276.155 {}\nEND IONS\n"
    (folder / "run.mgf").write_text("".join(spectrum.format(n, mass.fast_mass(p, charge=2), y) for n, (p, y) in scans))
    for name, order in (("ids.ssl", scans), ("again.ssl", scans[::-1])):
        lines = ["file\tscan\tcharge\tsequence", *(f"run.mgf\t{n}\t2\t{p}" for n, (p, _) in order)]
        (folder / name).write_text("\n".join(lines) + "\n")
    build(folder / "old", folder)
    with specdb.open(folder / "old") as library:
        library.decoys()
    return folder


@pytest.fixture
def path(inputs, tmp_path):
    return shutil.copytree(inputs / "old", tmp_path / "lib")


def test_a_built_consensus_is_made_again_from_the_replicates_that_are_left(path):
    write(path, "DELETE FROM replicate_spectra WHERE scan = 1")
    assert rows(path, ENTRIES) == [(WRONG, 2), (OTHER, 1)]
    write(path, f"UPDATE replicate_spectra SET peptide = '{RIGHT}' WHERE scan = 2")
    ratio = "replicates, round(intensity[2] / intensity[1], 2)::DOUBLE"
    assert of(path, WRONG, ratio) + of(path, RIGHT, ratio) == [(1, pytest.approx(0.6)), (1, pytest.approx(0.2))]
    write(path, "DELETE FROM replicate_spectra WHERE scan IN (2, 3)")
    assert rows(path, ENTRIES) == [(OTHER, 1)] and specdb.check(path)["ok"]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (f"DELETE FROM consensus_spectra WHERE peptide = '{WRONG}'", [(OTHER, 1)]),
        (f"UPDATE consensus_spectra SET peptide = '{RIGHT}' WHERE peptide = '{WRONG}'", [(RIGHT, 3), (OTHER, 1)]),
        ("DELETE FROM replicate_spectra WHERE scan = 3", [(WRONG, 2), (OTHER, 1)]),
    ],
)
def test_no_build_or_merge_brings_the_wrong_spectra_back(inputs, path, tmp_path, edit, expected):
    write(path, edit)
    replicates = rows(path, everything := "SELECT peptide, scan FROM replicate_spectra ORDER BY ALL")
    with specdb.open(both := tmp_path / "both", create=True) as library:
        library.merge([inputs / "old", path])
    for ids in ("ids.ssl", "again.ssl"):
        assert build(path, inputs, ids)["skipped"] == 4
    with specdb.open(path) as library:
        library.merge(inputs / "old")
    for each in (path, both):
        assert rows(each, ENTRIES) == expected and rows(each, everything) == replicates and specdb.check(each)["ok"]


def test_removing_the_source_forgets_its_edits(inputs, path):
    write(path, "DELETE FROM consensus_spectra")
    with specdb.open(path) as library:
        library.remove("ids.ssl")
    build(path, inputs)
    assert rows(path, ENTRIES) == [(WRONG, 3), (OTHER, 1)]


def test_a_merge_keeps_both_of_two_edits_that_know_nothing_of_each_other(inputs, path, tmp_path):
    write(path, f"UPDATE consensus_spectra SET intensity = [1, 2] WHERE peptide = '{OTHER}'")
    other = shutil.copytree(inputs / "old", tmp_path / "other")
    write(other, f"UPDATE consensus_spectra SET intensity = [1, 3] WHERE peptide = '{OTHER}'")
    with specdb.open(both := tmp_path / "both", create=True) as library:
        library.merge([path, other])
    assert of(both, OTHER, "intensity") == [([1, 2],)] and ([1, 3],) in of(
        both, OTHER, "intensity", "replicate_spectra"
    )
