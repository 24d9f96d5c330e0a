"""Results that leave out a field, misstate a unit, or have a score that specdb does not know."""

import logging
import re

import pytest
from pyteomics import mass

import specdb
from specdb import SpecdbError
from tests.consensus.test_build import PEPTIDES, id_file, mz, peaks, rows, run_file, write
from tests.formats.identifications.engine_samples import MASCOT, XTANDEM


@pytest.fixture
def library(tmp_path, caplog):
    caplog.set_level(logging.INFO, "specdb")
    with specdb.open(tmp_path / "lib", create=True) as opened:
        yield opened


def stored(library, column):
    return {row["sequence"]: row[column] for row in rows(library, "replicate_spectra")}


def without(path, field):
    return write(path, re.sub(f"{field}=.*\n", "", path.read_text(encoding="utf-8")))


def pepxml(folder, hits, query=lambda i: f'start_scan="{101 + i}" assumed_charge="2"'):
    """`hits` gives the (protein, scores) of each rank of spectrum i."""

    def hit(i, rank, protein, scores):
        values = "".join(f'<search_score name="{name}" value="{value}"/>' for name, value in scores.items())
        return f'<search_hit hit_rank="{rank}" peptide="{PEPTIDES[i]}" protein="{protein}">{values}</search_hit>'

    queries = "".join(
        f"<spectrum_query {query(i)}><search_result>"
        + "".join(hit(i, rank, *each) for rank, each in enumerate(hits(i), 1))
        + "</search_result></spectrum_query>"
        for i in range(len(PEPTIDES))
    )
    text = f'<msms_pipeline_analysis><msms_run_summary base_name="a">{queries}</msms_run_summary>'
    return write(folder / "a.pep.xml", text + "</msms_pipeline_analysis>")


@pytest.mark.parametrize("said", ["CHARGE=3+\n", "CHARGE=2+ and 3+ and 4+\n", ""])
def test_a_missing_charge_is_the_spectrums(library, tmp_path, said):
    spectra = (
        f"BEGIN IONS\nTITLE=scan={i}\nPEPMASS={mass.fast_mass(p, charge=3)}\n{said}{peaks(p, i)}END IONS\n"
        for i, p in enumerate(PEPTIDES)
    )
    lines = "".join(f"scan={i}\t2\t0.001\t{peptide}\tP\n" for i, peptide in enumerate(PEPTIDES))
    ids = write(tmp_path / "a.pout", "PSMId\tscore\tq-value\tpeptide\tproteinIds\n" + lines)
    with pytest.raises(SpecdbError, match="no charge at line 2"):
        library.build(ids)
    library.build(ids, write(tmp_path / "a.mgf", "".join(spectra)))
    assert stored(library, "charge") == dict.fromkeys(PEPTIDES, 3)


def test_a_charge_of_the_run_that_contradicts_the_peptide_joins_nothing(library, tmp_path):
    run = run_file(tmp_path, "a")
    write(run, run.read_text(encoding="utf-8").replace("CHARGE=2", "CHARGE=3", 1))
    ids = pepxml(tmp_path, lambda i: [("P", {"expect": 0.1})], lambda i: f'start_scan="{101 + i}" assumed_charge="0"')
    library.build(ids, run, fdr=1)
    assert set(stored(library, "charge")) == set(PEPTIDES[1:])


def test_a_scan_is_found_by_the_peak_list_that_it_was_made_from(library, tmp_path):
    scans = "".join(
        f'<scan num="{i + 1}" msLevel="2" peaksCount="1"><scanOrigin parentFileName="a.{50 - i}.60.0.pkl"/>'
        f'<precursorMz>{mz(peptide)}</precursorMz><peaks precision="32">Q0gAAEEgAAA=</peaks></scan>'
        for i, peptide in enumerate(PEPTIDES)
    )
    ids = pepxml(tmp_path, lambda i: [("P", {})], lambda i: f'spectrum="a.{50 - i}.60.0.pkl" start_scan="{50 - i}"')
    library.build(ids, write(tmp_path / "a.mzXML", f"<mzXML><msRun>{scans}</msRun></mzXML>"), fdr=1)
    assert stored(library, "scan") == {peptide: i + 1 for i, peptide in enumerate(PEPTIDES)}


def test_results_that_number_no_spectrum_are_joined_by_precursor_and_time(library, tmp_path):
    hits = "".join(
        f'<PeptideIdentification score_type="q-value" higher_score_better="false" MZ="{mz(p)}" RT="{600 + 60 * i}">'
        f'<PeptideHit score="0" sequence="{p}" charge="2"/></PeptideIdentification>'
        for i, p in enumerate(PEPTIDES)
    )
    ids = write(tmp_path / "a.idXML", f"<IdXML><IdentificationRun>{hits}</IdentificationRun></IdXML>")
    replicate = run_file(tmp_path, "b", minutes=lambda i: 10.005 + i)
    with pytest.raises(SpecdbError, match="no file in --spectra fits"):
        library.build(ids, replicate)
    library.build(ids, [replicate, run_file(tmp_path, "a")])
    assert stored(library, "scan") == {peptide: 101 + i for i, peptide in enumerate(PEPTIDES)}
    assert set(stored(library, "run").values()) == {"a"}


@pytest.mark.parametrize(("first", "minutes"), [(0.5, 0.5), (30, 0.5), (1800, 30)])
def test_seconds_that_no_instrument_could_take_are_minutes(library, tmp_path, first, minutes):
    where = f'assumed_charge="2" retention_time_sec="{first}" start_scan="{{}}"'
    ids = pepxml(tmp_path, lambda i: [("P", {})], lambda i: where.format(101 + i))
    library.build(ids, without(run_file(tmp_path, "a"), "RTINSECONDS"), fdr=1)
    assert stored(library, "retention_time")[PEPTIDES[0]] == pytest.approx(minutes)


def test_minutes_that_no_run_could_last_are_seconds(library, tmp_path):
    text = "file\tscan\tcharge\tsequence\tretention-time\n" + f"a.mgf\t101\t2\t{PEPTIDES[0]}\t1800\n"
    library.build(write(tmp_path / "a.ssl", text), without(run_file(tmp_path, "a"), "RTINSECONDS"))
    assert stored(library, "retention_time") == {PEPTIDES[0]: 30}


def test_one_runs_times_show_the_unit_for_another(library, tmp_path, caplog):
    lines = (f"{run}.mgf\t{101 + i}\t2\t{PEPTIDES[i]}\t{60 * (1 + i)}\n" for i, run in enumerate("ab"))
    ids = write(tmp_path / "a.ssl", "file\tscan\tcharge\tsequence\tretention-time\n" + "".join(lines))
    library.build(ids, [run_file(tmp_path, "a", minutes=lambda i: 1), without(run_file(tmp_path, "b"), "RTINSECONDS")])
    assert stored(library, "retention_time") == {PEPTIDES[0]: 1, PEPTIDES[1]: 2}
    assert "read as seconds, since the run's times show" in caplog.text


@pytest.mark.parametrize(
    ("hits", "cutoff", "kept", "why"),
    [
        (lambda i: [("P", {"odd": i, "note": "x"}), ("P", {"odd": i + 5})], 2, [0, 1, 2], "lower .* its ranks"),
        (lambda i: [("P", {"odd": i}), ("P", {"odd": i - 5})], 5, [5, 6], "higher .* its ranks"),
        (lambda i: [("P" if i < 5 else "DECOY_P", {"odd": i})], 1, [0, 1], "lower .* its decoys"),
        (lambda i: [("P", {"odd": 10.0**-i})], 2e-5, [5, 6], "lower .* its values"),
        (lambda i: [("P", {"odd": i})], 6, [6], "higher .* nothing in the file shows"),
    ],
)
def test_the_only_score_ranks_the_way_that_the_file_shows(library, tmp_path, caplog, hits, cutoff, kept, why):
    library.build(pepxml(tmp_path, hits), run_file(tmp_path, "a"), score_cutoff=cutoff)
    assert set(stored(library, "score")) == {PEPTIDES[i] for i in kept}
    assert re.search(why, caplog.text)


def test_one_precursor_moved_by_isotopes_for_each_charge_has_one_winner(library, tmp_path, caplog):
    def query(i):
        charge, isotopes = 2 + i % 4, (0, 1, -1, 2, 1, -1, 0)[i]
        neutral = (mz(PEPTIDES[0]) - 1.007276) * charge + 1.008665 * isotopes
        return f'start_scan="101" assumed_charge="{charge}" precursor_neutral_mass="{neutral}"'

    library.build(pepxml(tmp_path, lambda i: [("P", {"mvh": 50 - i})], query), run_file(tmp_path, "a"), fdr=1)
    assert "skipped 6 of 7 matches that a better match of their spectrum outranks" in caplog.text


def test_a_probability_above_one_still_ranks_but_gives_no_fdr(library, tmp_path):
    ids = pepxml(tmp_path, lambda i: [("P", {"peptideprophet probability": 10 + i})])
    with pytest.raises(SpecdbError, match="FDR is unknown"):
        library.build(ids, run_file(tmp_path, "a"))
    assert library.build(ids, tmp_path / "a.mgf", score_cutoff=15)["stored"] == 2


def test_a_named_score_points_as_the_error_rates_do(library, tmp_path):
    ids = pepxml(tmp_path, lambda i: [("P", {"odd": 10 + i, "q-value": i / 100})])
    library.build(ids, run_file(tmp_path, "a"), score="odd", score_cutoff=11)
    assert stored(library, "score") == {PEPTIDES[0]: -10, PEPTIDES[1]: -11}
    assert stored(library, "attributes")[PEPTIDES[0]][-1] == ("score_name", "-odd")


def test_of_several_scores_a_known_one_is_taken_or_all_are_listed(library, tmp_path):
    run = run_file(tmp_path, "a")
    for options in ({"score_cutoff": 5}, {}):
        with pytest.raises(SpecdbError, match="odd, even"):
            library.build(pepxml(tmp_path, lambda i: [("P", {"odd": i, "even": i})]), run, **options)
    scores = lambda i: [("P", {"deltaForwardScore": 9, "confidence": 1, "-10lgP": 10 * i})]  # noqa: E731
    library.build(pepxml(tmp_path, scores), run, score_cutoff=50)
    assert stored(library, "score") == {PEPTIDES[5]: 50, PEPTIDES[6]: 60}


def test_what_many_runs_share_is_said_once(library, tmp_path, caplog):
    names = "abcdefgh"
    peptides = ["ACDEFCK", "LCVLHEK", *PEPTIDES[2:]]
    ids = [id_file(tmp_path, name, peptides) for name in names]
    assert library.build(ids, [run_file(tmp_path, name, peptides[:5]) for name in names])["skipped"] == 16
    for words in ("Carbamidomethyl", "at 1% FDR", "joined to", "taken as class", "is not in", "retention times"):
        assert len([message for message in caplog.messages if words in message]) == 1, words
    assert "a.tsv, b.tsv, c.tsv and 5 more: 40 matches joined to a.mgf, b.mgf, c.mgf and 5 more by scan" in caplog.text


@pytest.mark.parametrize("text", [MASCOT, XTANDEM], ids=["Mascot", "X!Tandem"])
def test_results_that_hold_their_spectra_need_no_run(library, tmp_path, text):
    counts = library.build(write(tmp_path / "results", text), fdr=1)
    assert counts == {"read": 3, "stored": 2, "merged": 0, "skipped": 1}
    assert stored(library, "intensity") == {"ACDMK": [10, 20], "LVNELTEFAK": [10, 20]}


def diann_report(folder):
    """Two runs. The last peptide passes in each run, but not in the experiment."""
    lines = (
        f"{run}\tP1\t{peptide}\t2\t{q}\t{0.2 if peptide == PEPTIDES[2] else 0.001}\t{minutes + i}\n"
        for run, q, minutes in (("a", 0.002, 10), ("b", 0.001, 20))
        for i, peptide in enumerate(PEPTIDES[:3])
    )
    header = "Run\tProtein.Ids\tModified.Sequence\tPrecursor.Charge\tQ.Value\tGlobal.Q.Value\tRT\n"
    return write(folder / "report.tsv", header + "".join(lines))


def diann_library(folder, name, peptides):
    lines = (
        f"{peptide}\t2\t{mz(peptide)}\t{mass.fast_mass(peptide[-n:], ion_type='y', charge=1)}\t{n / 4}\ty\t1\t{n}\n"
        for peptide in peptides
        for n in (3, 4)
    )
    header = "ModifiedPeptide\tPrecursorCharge\tPrecursorMz\tProductMz\tLibraryIntensity\tFragmentType\tFragmentCharge"
    return write(folder / name, f"{header}\tFragmentSeriesNumber\n{''.join(lines)}")


def test_a_diann_report_takes_its_peaks_from_its_library(library, tmp_path, caplog):
    peptides = [PEPTIDES[0], *PEPTIDES[2:]]
    counts = library.build(diann_report(tmp_path), diann_library(tmp_path, "report-lib.tsv", peptides))
    assert counts == {"read": 6, "stored": 1, "merged": 0, "skipped": 5}
    [row] = rows(library, "replicate_spectra")
    assert (row["peptide"], row["run"], row["retention_time"], row["intensity"]) == (PEPTIDES[0], "b", 20, [0.75, 1])
    assert "2 of 6 matches whose precursor has no measured spectrum" in caplog.text
    assert library.import_(tmp_path / "report-lib.tsv")["read"] == len(peptides)  # it was not marked as imported


def test_a_diann_report_is_refused_without_measured_peaks(library, tmp_path):
    report = diann_report(tmp_path)
    for spectra, cause in [
        (None, "holds no spectra.*report-lib"),
        (run_file(tmp_path, "a"), "holds no spectra.*report-lib"),
        (diann_library(tmp_path, "lib.predicted.tsv", PEPTIDES), "predicted"),
        (diann_library(tmp_path, "other.tsv", PEPTIDES[3:]), "no library in --spectra holds its precursors"),
    ]:
        with pytest.raises(SpecdbError, match=cause):
            library.build(report, spectra)
    with pytest.raises(SpecdbError, match="specdb import"):
        library.build(tmp_path / "other.tsv")


def test_a_parquet_library_may_be_named_beside_its_report(library, tmp_path):
    with specdb.open(tmp_path / "other", create=True) as other:
        other.import_(diann_library(tmp_path, "a.tsv", PEPTIDES), instrument_class="hcd")
        other.export(tmp_path / "report-lib.parquet", format="diann")
    files = [tmp_path / "report-lib.parquet", diann_report(tmp_path)]
    assert [library.build(files)["stored"] for _ in range(2)] == [2, 0]


def test_a_report_with_its_fragments_gives_each_runs_own_spectrum(library, tmp_path):
    header = "Run\tModified.Sequence\tPrecursor.Charge\tQ.Value\tFragment.Info\tFragment.Quant.Raw\n"
    lines = (f"{run}\t{PEPTIDES[0]}\t2\t0\ty4^1/494.2609;y3^1/365.2183;\t{run}0;5;\n" for run in "12")
    library.build(write(tmp_path / "r.tsv", header + "".join(lines)), diann_library(tmp_path, "l.tsv", PEPTIDES))
    assert [row["intensity"] for row in rows(library, "replicate_spectra", "run")] == [[5, 10], [5, 20]]
