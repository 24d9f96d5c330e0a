import csv

import pytest
from pyteomics import mass

import specdb
from tests.assays import lab

DIGEST = {"charges": [2, 3], "missed_cleavages": 1, "model": "adhoc"}


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    measured = [lab.spectrum(lab.GOOD[1], 3), lab.spectrum(lab.SHARED), lab.spectrum(lab.RAGGED + "R")]
    return lab.library(tmp_path_factory.mktemp("prm"), measured, predict=DIGEST)


def listed(path):
    return [f"{rows[0]['FullUniModPeptideName']}/{rows[0]['PrecursorCharge']}" for rows in lab.precursors(path)]


@pytest.mark.parametrize("name", ["ONE", "one", "P00001", "ONE_TEST", "sp|P00001|ONE_TEST"])
def test_a_measured_peptide_comes_first_unless_it_is_shared_or_not_fully_cleaved(lib, tmp_path, name):
    with specdb.open(lib) as library:
        assert library.export(tmp_path / "a.tsv", proteins=name, peptides_per_protein=2) == 2
    assert listed(tmp_path / "a.tsv") == [f"{lab.GOOD[1]}/3", f"{lab.GOOD[0]}/2"]


def test_flawed_peptides_follow_but_none_that_holds_an_earlier_one(lib, tmp_path):
    with specdb.open(lib) as library:
        library.export(tmp_path / "a.tsv", proteins="ONE", peptides_per_protein=5)
    found = listed(tmp_path / "a.tsv")
    assert set(found[2:]) == {f"{lab.UNSTABLE}/2", f"{lab.RAGGED}/2"}


def test_a_peptide_that_makes_no_assay_takes_no_place(lib, tmp_path):
    with specdb.open(lib) as library:
        library.export(
            tmp_path / "a.tsv", proteins="ONE", peptides_per_protein=1, series="y", fragment_charges=1, min_fragments=9
        )
    assert listed(tmp_path / "a.tsv") == [f"{lab.UNSTABLE}/2"]


def test_names_keep_their_order_and_each_shortfall_is_reported(cli, lib, tmp_path):
    done = cli("export", lib, tmp_path / "a.tsv", "--protein", "COPY, NOPE\nKIT", "--protein", "x' OR true --")
    assert [rows[0]["Genes"] for rows in lab.precursors(tmp_path / "a.tsv")] == ["ONE;TWO;COPY", "KIT", "KIT", "KIT"]
    for words in ("spectra: NOPE, x' OR true --.", "Fewer than 3 peptides suit: COPY.", "are listed: COPY."):
        assert words in done.stderr
    done = cli("export", lib, tmp_path / "b.tsv", "--protein", "NOPE")
    assert done.exit_code == 1 and "no usable peptide of NOPE" in done.stderr and not (tmp_path / "b.tsv").exists()


def test_an_inclusion_list_has_a_line_for_each_light_and_heavy_precursor(cli, lib, tmp_path):
    flags = "--protein TWO --peptides-per-protein 1 --heavy aqua --format inclusion"
    assert cli("export", lib, tmp_path / "a.csv", *flags.split()).exit_code == 0
    with (tmp_path / "a.csv").open(newline="") as file:
        light, heavy = csv.DictReader(file)
    assert (light["Compound"], light["z"], heavy["z"]) == ("TWO DAFLGSFLYEYSR/2", "2", "2")
    mz = mass.fast_mass("DAFLGSFLYEYSR", charge=2)
    assert [float(light["m/z"]), float(heavy["m/z"])] == pytest.approx([mz, mz + 10.008269 / 2], abs=1e-4)


def test_a_cysteine_that_escaped_alkylation_is_no_first_choice(tmp_path):
    bare = lab.spectrum("EYEATLEECAK", proteins=["P00001"], replicates=9)
    source = lab.write(tmp_path / "in.parquet", [bare, lab.spectrum(lab.GOOD[0], proteins=["P00001"], replicates=2)])
    specdb.convert(source, tmp_path / "a.tsv", proteins="P00001", peptides_per_protein=1)
    assert listed(tmp_path / "a.tsv") == [f"{lab.GOOD[0]}/2"]
