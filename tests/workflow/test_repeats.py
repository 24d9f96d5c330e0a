"""Circular and repeated input is noticed by its content."""

import gzip
import random
import re

import pytest

import specdb
from tests.workflow import sample as simulated


def spectra_in(path):
    return re.findall(r"BEGIN IONS.*?END IONS\n", path.read_text(encoding="utf-8"), re.DOTALL)


def test_one_run_under_two_names_is_refused(sample, hybrid, tmp_path):
    (tmp_path / "copy.mgf.gz").write_bytes(gzip.compress(sample.runs[0].read_bytes()))
    with pytest.raises(specdb.SpecdbError, match=r"copy.mgf.gz: it is the same run as .*a.mgf"):
        hybrid.search([*sample.runs, tmp_path / "copy.mgf.gz"])


def test_a_converted_copy_does_not_lift_a_run_over_the_fdr(sample, hybrid, tmp_path):
    run = simulated.write_mgf(tmp_path / "few.mgf", [p for p in sample.truth.values() if p][:70], random.Random(0))
    blocks = [re.sub(r"SCANS=", "SCANS=90", block) for block in spectra_in(run)[::-1]]
    rescaled = re.sub(r"(?m)^(\d+\.\d{3})\d* ([\d.]+)$", lambda m: f"{m[1]} {float(m[2]) * 3:.2f}", "".join(blocks))
    (tmp_path / "other.mgf").write_text(rescaled, encoding="utf-8")
    summary = hybrid.search([run, tmp_path / "other.mgf"]).summary
    assert [level["psms"] for level in summary["accepted"]] == [0, 70]
    assert summary["spectra"] == 70
    assert "70 of other are also in few" in summary["warnings"][0]


def test_replicates_of_the_same_peptides_are_no_repeats(sample, hybrid, tmp_path):
    peptides = [p for p in sample.truth.values() if p][:70]
    runs = [simulated.write_mgf(tmp_path / f"{seed}.mgf", peptides, random.Random(seed)) for seed in (1, 2)]
    summary = hybrid.search(runs).summary
    assert (summary["accepted"][0]["psms"], summary["warnings"]) == (140, [])


def test_copies_within_a_run_are_warned_of_unless_their_charge_differs(sample, hybrid, tmp_path):
    text = sample.runs[0].read_text(encoding="utf-8")
    for charge, warnings in (("2+", 1), ("3+", 0)):
        (tmp_path / "twice.mgf").write_text(text + text.replace("SCANS=", "SCANS=900").replace("2+", charge))
        said = hybrid.search(tmp_path / "twice.mgf").summary["warnings"]
        assert sum("200 of 400 spectra are copies" in warning for warning in said) == warnings


@pytest.fixture
def built(sample, result, tmp_path):
    with specdb.open(tmp_path / "built", create=True) as library:
        library.build(sample.folder / "out/psms.tsv", sample.runs, fdr=1)
        library.decoys()
        yield library


def test_a_library_that_was_built_from_the_run_is_warned_of_everywhere(cli, sample, built, tmp_path):
    done = cli("search", built.path, sample.runs[1], "--out", tmp_path / "out")
    for text in (
        done.stderr,
        *((tmp_path / "out" / name).read_text("utf-8") for name in ("summary.json", "report.html")),
    ):
        assert "The library holds spectra of b:" in text


def test_the_librarys_record_of_the_run_is_enough(sample, built, monkeypatch):
    """A consensus of several scans is a copy of none."""
    monkeypatch.setattr("specdb.confidence.repeats.own_spectra", lambda *arguments: 0)
    for found in (built.search(sample.runs[1]), specdb.run(sample.runs[1], library=[built.path, sample.msp])):
        assert any("holds spectra of b:" in warning for warning in found.summary["warnings"])


def test_the_peaks_are_enough_after_an_export_and_a_renaming(sample, built, tmp_path):
    built.export(tmp_path / "exported.msp")
    (tmp_path / "renamed.mgf").write_text("".join(spectra_in(sample.runs[0])[:150]), encoding="utf-8")
    again = simulated.write_mgf(tmp_path / "again.mgf", [p for p in sample.truth.values() if p], random.Random(8))
    warnings = specdb.run([tmp_path / "renamed.mgf", again], library=tmp_path / "exported.msp").summary["warnings"]
    assert sum("holds spectra of renamed:" in warning for warning in warnings) == 1
