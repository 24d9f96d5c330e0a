"""Builds from simulated runs, whose peaks pyteomics computes."""

import json
import logging

import numpy as np
import pytest
from pyteomics import mass

import specdb
from specdb import SpecdbError
from specdb.consensus import updating

PEPTIDES = ["LVNELTEFAK", "AEFVEVTK", "YLYEIAR", "HLVDEPQNLIK", "DAFLGSFLYEYSR", "QTALVELLK", "LGEYGFQNALIVR"]
HEADER = "run\tscan\tcharge\tprecursor_mz\tpeptide\tproteins\tis_decoy\tscore\tq_value\n"


def mz(peptide):
    return mass.fast_mass(peptide, charge=2) + 57.021464 / 2 * peptide.count("C")


def peaks(peptide, seed):
    ladder = sorted(mass.fast_mass(peptide[i:], ion_type="y", charge=1) for i in range(1, len(peptide)))
    heights = np.random.default_rng(seed).uniform(90, 110, len(ladder))
    return "".join(f"{position:.4f} {height:.2f}\n" for position, height in zip(ladder, heights, strict=True))


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def run_file(folder, name, peptides=PEPTIDES, minutes=lambda i: 10 + i):
    """Scans count from 101. Each spectrum has a noise peak of its own."""
    seed = sum(name.encode())
    spectra = (
        f"BEGIN IONS\nTITLE=t{i}\nSCANS={101 + i}\nPEPMASS={mz(p)}\nCHARGE=2+\nRTINSECONDS={60 * minutes(i)}\n"
        f"{peaks(p, [seed, i])}{1900 + seed % 97 + i / 7:.3f} 5\nEND IONS\n"
        for i, p in enumerate(peptides)
    )
    return write(folder / f"{name}.mgf", "".join(spectra))


def id_file(folder, name, peptides=PEPTIDES, first_scan=101):
    rows = (
        f"{name}\t{first_scan + i}\t2\t{mz(p)}\t{p}\tP{name}\tfalse\t{50 - i}\t0.001\n" for i, p in enumerate(peptides)
    )
    return write(folder / f"{name}.tsv", HEADER + "".join(rows))


def pin(folder, name, *matches):
    """Matches are (scan, label, score), of the peptide in that scan."""
    rows = (f"a_{scan}_2_1\t{label}\t{scan}\t{score}\t{PEPTIDES[scan - 101]}\tP\n" for scan, label, score in matches)
    return write(folder / name, "SpecId\tLabel\tScanNr\tXcorr\tPeptide\tProteins\n" + "".join(rows))


@pytest.fixture
def library(tmp_path, caplog):
    caplog.set_level(logging.INFO, "specdb")
    with specdb.open(tmp_path / "lib", create=True) as opened:
        yield opened


def rows(library, table="consensus_spectra", order="peptide"):
    return library._store.query(f"FROM {table} ORDER BY {order}").to_pylist()


def add(library, folder, name, peptides=PEPTIDES, **options):
    options = {"instrument_class": "hcd"} | options
    return library.build(id_file(folder, name, peptides), run_file(folder, name, peptides), **options)


def test_the_command_takes_lists_and_repeated_flags(tmp_path, cli):
    ids, runs = [id_file(tmp_path, name) for name in "abc"], [run_file(tmp_path, name) for name in "abc"]
    path = tmp_path / "lib.specdb"
    result = cli("build", path, "--ids", *ids[:2], f"--spectra={runs[0]}", *runs[1:], "--ids", ids[2], "--json")
    assert json.loads(result.stdout) == {"read": 21, "stored": 7, "merged": 14, "skipped": 0}
    with specdb.open(path) as library:
        assert len(rows(library, "replicate_spectra")) == 21
        for row in rows(library):
            assert (row["replicates"], row["proteins"]) == (3, ["Pa", "Pb", "Pc"])
            assert row["precursor_mz"] == pytest.approx(mz(row["peptide"]))
            assert len(row["mz"]) == len(row["peptide"]) - 1  # the noise has no quorum
            assert 0.98 < row["quality"] < 1

    shown = cli("show", path, "YLYEIAR/2").stdout
    assert shown.startswith("YLYEIAR/2\n") and shown.count("peaks:") == 1
    assert [line.split()[2] for line in shown.splitlines()[-6:]] == [f"y{n}" for n in range(1, 7)]
    assert cli("show", path, "YLYEIAR", "--replicates").stdout.count("peaks:") == 4
    assert "no spectrum of YLYEIAR/3. It has YLYEIAR/2." in cli("show", path, "YLYEIAR/3").stderr


def test_the_same_files_add_nothing_even_when_renamed(tmp_path, library, caplog):
    add(library, tmp_path, "a")
    before = rows(library), rows(library, "replicate_spectra")
    renamed = (tmp_path / "a.mgf").rename(tmp_path / "é b.txt")
    other = run_file(tmp_path, "other", PEPTIDES[::-1])
    counts = library.build(tmp_path / "a.tsv", [other, renamed], instrument_class="hcd")
    assert counts == {"read": 7, "stored": 0, "merged": 0, "skipped": 7}
    assert (rows(library), rows(library, "replicate_spectra")) == before
    assert 'run "a" is taken to be é b.txt' in caplog.text


def test_swapped_names_are_told_by_the_precursors(tmp_path, library):
    ids = [id_file(tmp_path, "a", PEPTIDES[:3]), id_file(tmp_path, "b", PEPTIDES[3:6])]
    library.build(ids, [run_file(tmp_path, "b", PEPTIDES[:3]), run_file(tmp_path, "a", PEPTIDES[3:6])])
    found = {row["peptide"]: row["run"] for row in rows(library, "replicate_spectra")}
    assert found == dict(zip(PEPTIDES, "bbbaaa", strict=False))


def test_appending_equals_building_at_once_and_leaves_other_ions_alone(tmp_path, library, monkeypatch):
    monkeypatch.setattr(updating, "_BATCH_ROWS", 3)
    add(library, tmp_path, "a", representative="peaks")
    untouched = [row for row in rows(library) if row["peptide"] not in PEPTIDES[:3]]
    assert add(library, tmp_path, "b", PEPTIDES[:3]) == {"read": 3, "stored": 0, "merged": 3, "skipped": 0}
    assert [row for row in rows(library) if row["replicates"] == 1] == untouched
    with specdb.open(tmp_path / "once", create=True) as once:
        once.build(sorted(tmp_path.glob("*.tsv")), tmp_path.glob("*.mgf"), instrument_class="hcd")
        assert [(r["mz"], r["intensity"]) for r in rows(once)] == [(r["mz"], r["intensity"]) for r in rows(library)]


def test_another_representative_is_made_from_the_replicates(tmp_path, library):
    add(library, tmp_path, "a", PEPTIDES[:1])
    add(library, tmp_path, "b", PEPTIDES[:1])
    add(library, tmp_path, "b", PEPTIDES[:1], representative="intensity")
    replicates = rows(library, "replicate_spectra", "list_sum(intensity) DESC")
    assert (len(replicates), rows(library)[0]["intensity"]) == (2, replicates[0]["intensity"])


def test_an_imported_consensus_lives_on_with_its_weight(tmp_path, library):
    text = f"Name: YLYEIAR/2\nComment: Nreps=10/10\nNum peaks: 7\n{peaks('YLYEIAR', 0)}1500 50\n"
    library.import_(write(tmp_path / "old.msp", text), instrument_class="hcd")
    [imported] = rows(library)
    for name in "ab":
        add(library, tmp_path, name, ["YLYEIAR"])
    [merged], replicates = rows(library), rows(library, "replicate_spectra", "replicates DESC")
    assert (merged["replicates"], merged["mz"][-1]) == (12, 1500)
    assert [row["replicates"] for row in replicates] == [10, 1, 1]
    assert (replicates[0]["intensity"], replicates[0]["source_id"]) == (imported["intensity"], imported["source_id"])


def test_instrument_classes_are_never_mixed(tmp_path, library):
    text = "Raw file\tScan number\tModified sequence\tCharge\tFragmentation\tMass analyzer\tPEP\tMasses\tIntensities\n"
    for scan, words in enumerate(["HCD\tFTMS", "CID\tITMS", "CID\tFTMS", "ETD\tITMS"]):
        text += f"r\t{scan}\t_YLYEIAR_\t2\t{words}\t0.001\t175.1;246.2\t10;2{scan}\n"
    library.build(write(tmp_path / "msms.txt", text))
    assert {row["instrument_class"]: row["replicates"] for row in rows(library)} == {"hcd": 1, "iontrap": 2, "etd": 1}


@pytest.mark.parametrize("first_scan", [0, 1])
def test_a_scan_that_is_really_a_position_is_joined_as_one(tmp_path, library, first_scan):
    library.build(id_file(tmp_path, "a", first_scan=first_scan), run_file(tmp_path, "a"))
    assert [row["peptide"] for row in rows(library, "replicate_spectra", "scan")] == PEPTIDES


def test_an_index_that_is_really_a_scan_is_joined_as_one(tmp_path, library):
    head = "MTD\tmzTab-version\t1.0.0\nMTD\tms_run[1]-location\tfile:///a.mgf\n"
    head += "PSH\tsequence\tPSM_ID\taccession\tmodifications\tcharge\texp_mass_to_charge\tspectra_ref\n"
    lines = (f"PSM\t{p}\t{i}\tP\tnull\t2\t{mz(p)}\tms_run[1]:index={i}\n" for i, p in enumerate(PEPTIDES, 101))
    library.build(write(tmp_path / "a.mzTab", head + "".join(lines)), run_file(tmp_path, "a"), fdr=1)
    assert [row["peptide"] for row in rows(library, "replicate_spectra", "scan")] == PEPTIDES


def test_matches_that_do_not_join_are_counted_and_explained(tmp_path, library, caplog):
    ids = id_file(tmp_path, "a")
    write(
        ids, ids.read_text(encoding="utf-8").replace("\tAEFVEVTK", "\tAEFVEVTKK") + "b\t1\t2\t9\tAAK\tP\tfalse\t1\t0\n"
    )
    counts = library.build(ids, run_file(tmp_path, "a", [*PEPTIDES[:5], "GGGGK"]))
    assert counts == {"read": 8, "stored": 4, "merged": 0, "skipped": 4}
    for words, line in [("disagrees with their peptide", 3), ("differs from", 7), ("not in a.mgf", 8), ('run "b"', 9)]:
        assert any(words in message and f"line {line}." in message for message in caplog.messages)


def test_the_wrong_run_is_refused_though_one_precursor_agrees(tmp_path, library):
    with pytest.raises(SpecdbError, match=r"do not fit a.mgf \(7 are in it, 1 with the same precursor\)"):
        library.build(id_file(tmp_path, "a"), run_file(tmp_path, "a", PEPTIDES[::-1]))
    with pytest.raises(SpecdbError, match=r'no spectra. Give its runs \("a"\) with --spectra'):
        library.build(tmp_path / "a.tsv")
    assert not library.path.exists()


def test_q_values_come_from_competition_with_a_separate_decoy_file(tmp_path, library):
    run = run_file(tmp_path, "a")
    targets = pin(tmp_path, "t.pin", *((101 + i, 1, 10 - i) for i in range(7)))
    decoys = pin(tmp_path, "d.pin", (101, -1, 1), (106, -1, 5.5))
    with pytest.raises(SpecdbError, match=r"neither q-values nor decoys.*--score-cutoff X.*--fdr 1"):
        library.build(targets, run)
    with pytest.raises(SpecdbError, match=r"at least 100 targets.*--fdr 0.2 keeps 5"):
        library.build([targets, decoys], run)
    assert library.build([targets, decoys], run, fdr=1) == {"read": 9, "stored": 6, "merged": 0, "skipped": 3}
    found = {row["scan"]: row["q_value"] for row in rows(library, "replicate_spectra")}
    assert found == pytest.approx({**dict.fromkeys(range(101, 106), 1 / 5), 107: 2 / 6})


def test_a_cutoff_points_the_way_of_its_score(tmp_path, library):
    run, ids = run_file(tmp_path, "a"), pin(tmp_path, "t.pin", *((101 + i, 1, 10 - i) for i in range(7)))
    assert library.build(ids, run, score_cutoff=9)["stored"] == 2
    write(ids, ids.read_text(encoding="utf-8").replace("Xcorr", "evalue"))
    library.build(ids, run, score_cutoff=4)
    assert [row["scan"] for row in rows(library, "replicate_spectra", "scan")] == [101, 102, 107]


def test_without_decoys_the_fdr_is_the_mean_error_probability(tmp_path, library):
    text = "Spectrum\tPeptide\tCharge\tProbability\tAssigned Modifications\n"
    text += "".join(f"a.{101 + i}.{101 + i}.2\t{PEPTIDES[i]}\t2\t{p}\t\n" for i, p in enumerate([1, 1, 0.976, 0.9]))
    library.build(write(tmp_path / "psm.tsv", text), run_file(tmp_path, "a"))
    assert [row["q_value"] for row in rows(library, "replicate_spectra", "scan")] == pytest.approx([0, 0, 0.008])


def test_an_unwritten_fixed_modification_is_seen_in_the_precursors(tmp_path, library):
    peptides = ["YICDNQDTISSK", "CCTESLVNR", "YLYEIAR"]
    text = "file\tscan\tcharge\tsequence\n" + "".join(f"a.mgf\t{101 + i}\t2\t{p}\n" for i, p in enumerate(peptides))
    library.build(write(tmp_path / "a.ssl", text), run_file(tmp_path, "a", peptides))
    expected = {(p, p.replace("C", "C[Carbamidomethyl]")) for p in peptides}
    assert {(row["sequence"], row["peptide"]) for row in rows(library)} == expected


def test_searches_that_contradict_each_other_lose_the_spectrum(tmp_path, library):
    first = id_file(tmp_path, "a", PEPTIDES[:2]).rename(tmp_path / "first.tsv")
    counts = library.build([first, id_file(tmp_path, "a", [PEPTIDES[0], "EAFVEVTK"])], run_file(tmp_path, "a"))
    assert (counts["skipped"], [row["peptide"] for row in rows(library)]) == (3, PEPTIDES[:1])


def test_a_bad_record_stops_the_build_unless_it_may_be_skipped(tmp_path, library):
    ids, run = id_file(tmp_path, "a"), run_file(tmp_path, "a")
    write(ids, ids.read_text(encoding="utf-8").replace("YLYEIAR", "YLYEIAR[Odd]"))
    with pytest.raises(
        SpecdbError, match=r'a.tsv, line 4 \(YLYEIAR\[Odd\]\): unknown modification "Odd".*--skip-invalid'
    ):
        library.build(ids, run)
    assert not library.path.exists()
    assert library.build(ids, run, skip_invalid=True) == {"read": 7, "stored": 6, "merged": 0, "skipped": 1}
    assert "\tline 4\t" in (tmp_path / "lib.rejects.tsv").read_text(encoding="utf-8")
    assert library.build(ids, run, mods={"Odd": "Deamidated"})["stored"] == 1


def test_a_decoy_by_name_is_named_and_the_user_can_correct_it(cli, tmp_path):
    ids = id_file(tmp_path, "a")
    write(ids, ids.read_text().replace("Pa", "NL4-3_Rev", 1).replace("Pa", "zzP", 2))
    files = ["--ids", ids, "--spectra", run_file(tmp_path, "a"), "--json"]
    done = [
        cli("build", tmp_path / f"lib{number}", *files, *flags)
        for number, flags in enumerate([[], ["--decoy-tag", "zz"], ["--decoy-tag", "none"], ["--decoy-tag", "yy"]])
    ]
    assert [json.loads(each.stdout)["skipped"] for each in done] == [1, 2, 0, 0]
    assert "such as NL4-3_Rev are taken as decoys" in done[0].stderr and "--decoy-tag marks nothing" in done[3].stderr


@pytest.mark.parametrize(("options", "count"), [({"instrument_class": "iontrap"}, 7), ({"score_cutoff": 47}, 3)])
def test_a_second_build_says_what_stays_of_the_first(library, tmp_path, caplog, options, count):
    add(library, tmp_path, "a")
    add(library, tmp_path, "a", representative="dot")
    assert "earlier build" not in caplog.text
    add(library, tmp_path, "a", **options)
    assert f"an earlier build stored {count} of its matches" in caplog.text and "`specdb remove " in caplog.text


@pytest.mark.parametrize(("decoy_probability", "stored"), [(0.98, 3), (0.9995, 1)])
def test_a_few_matches_stand_on_their_probabilities_unless_a_decoy_is_as_sure(
    library, tmp_path, decoy_probability, stored
):
    matches = [("P1", 1), ("P2", 0.999), ("P3", 0.998), ("zz_P4", decoy_probability)]
    queries = "".join(
        f'<spectrum_query start_scan="{101 + i}" assumed_charge="2"><search_result>'
        f'<search_hit peptide="{PEPTIDES[i]}" protein="{protein}"><analysis_result>'
        f'<peptideprophet_result probability="{probability}"/></analysis_result></search_hit></search_result>'
        "</spectrum_query>"
        for i, (protein, probability) in enumerate(matches)
    )
    text = (
        '<msms_pipeline_analysis><analysis_summary analysis="peptideprophet">'
        '<peptideprophet_summary options="DECOY=zz_"/></analysis_summary>'
        f'<msms_run_summary base_name="a">{queries}</msms_run_summary></msms_pipeline_analysis>'
    )
    counts = library.build(write(tmp_path / "a.pep.xml", text), run_file(tmp_path, "a"))
    assert (counts["stored"], counts["skipped"]) == (stored, 4 - stored)


def test_mobilities_are_averaged_within_one_unit(tmp_path, library):
    for name, mobility in zip("abc", (0.8, 0.9, 31.0), strict=True):
        run = run_file(tmp_path, name, ["YLYEIAR"])
        write(run, run.read_text(encoding="utf-8").replace("CHARGE", f"ION_MOBILITY={mobility}\nCHARGE"))
        library.build(id_file(tmp_path, name, ["YLYEIAR"]), run, instrument_class="hcd")
    [merged], replicates = rows(library), rows(library, "replicate_spectra", "ion_mobility")
    assert [row["mobility_unit"] for row in replicates] == ["1/K0", "1/K0", "ms"]
    assert (merged["ion_mobility"], merged["mobility_unit"]) == (pytest.approx(0.85), "1/K0")
    assert merged["ccs"] == pytest.approx(replicates[0]["ccs"] * 0.85 / 0.8, abs=0.02)
