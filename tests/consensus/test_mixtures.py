"""Builds from spectra of several peptides. pyteomics computes the peaks, so it is known whose each one is."""

import logging

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass
from simulated_mixtures import simulate

import specdb
from specdb.chem.fragments import COMMON_KINDS
from specdb.chem.peptides import Peptides
from specdb.consensus.own_peaks import Accuracy
from specdb.formats.results import RESULT_FORMATS, write_results
from specdb.formats.results.model import Psm
from specdb.spectra.peaks import Spectra

# They share y1, y2 and y3. SECOND lies 1.5 m/z below FIRST, and ISOMER has two residues of FIRST swapped.
FIRST, SECOND, ISOMER = "LVNELTEFAK", "GDYQMNSFAK", "VLNELTEFAK"
NOISE = {333.333: 77.0, 1500.5: 55.0}
HEADER = "run\tscan\tcharge\tprecursor_mz\tpeptide\tscore\tq_value\trank\n"


def mz(peptide):
    return mass.fast_mass(peptide, charge=2)


def y_ions(peptide, height):
    """By m/z, from y2 up."""
    return {round(mass.fast_mass(peptide[-n:], ion_type="y", charge=1), 4): height for n in range(2, len(peptide))}


def summed(*spectra):
    return {position: sum(each.get(position, 0) for each in spectra) for each in spectra for position in each}


def write_run(path, scans):
    """Scans are pairs of a precursor m/z and peaks, one a second, and count from 1."""
    blocks = (
        f"BEGIN IONS\nSCANS={scan}\nPEPMASS={centre}\nRTINSECONDS={scan}\n"
        + "".join(f"{position} {height}\n" for position, height in sorted(peaks.items()) if height >= 1)
        + "END IONS\n"
        for scan, (centre, peaks) in enumerate(scans, 1)
    )
    path.write_text("".join(blocks), encoding="utf-8")
    return path


def write_ids(path, *matches):
    """Matches are (scan, precursor m/z, peptide, q-value, rank)."""
    rows = (f"a\t{scan}\t2\t{centre}\t{peptide}\t1\t{q}\t{rank}\n" for scan, centre, peptide, q, rank in matches)
    path.write_text(HEADER + "".join(rows), encoding="utf-8")
    return path


@pytest.fixture
def library(tmp_path, caplog):
    caplog.set_level(logging.INFO, "specdb")
    with specdb.open(tmp_path / "lib", create=True) as opened:
        yield opened


@pytest.fixture
def mixture(tmp_path):
    return write_run(tmp_path / "a.mgf", [(mz(FIRST), summed(y_ions(FIRST, 900), y_ions(SECOND, 300), NOISE))])


def stored(library):
    rows = library.sql("FROM replicate_spectra").arrow().to_pylist()
    return {row["peptide"]: row | {"peaks": dict(zip(row["mz"], row["intensity"], strict=True))} for row in rows}


def assert_peaks(row, expected, rel=0.01):
    assert row["mz"] == pytest.approx(sorted(expected), abs=1e-3)
    assert row["intensity"] == pytest.approx([expected[position] for position in sorted(expected)], rel=rel)


def test_each_peptide_takes_its_own_peaks_and_its_part_of_shared_ones(library, tmp_path, mixture):
    ids = write_ids(tmp_path / "a.tsv", (1, mz(FIRST), FIRST, 0, 1), (1, mz(FIRST), SECOND, 0, 2))
    assert library.build(ids, mixture, instrument_class="hcd")["stored"] == 2
    rows = stored(library)
    assert_peaks(rows[FIRST], y_ions(FIRST, 900))
    assert_peaks(rows[SECOND], y_ions(SECOND, 300))
    assert rows[FIRST]["reported_mz"] == pytest.approx(mz(FIRST)) and rows[SECOND]["reported_mz"] is None
    assert rows[SECOND]["precursor_mz"] == pytest.approx(mz(SECOND))


def test_a_looser_fdr_adds_the_second_peptide_but_not_the_first_again(library, tmp_path, mixture):
    ids = write_ids(tmp_path / "a.tsv", (1, mz(FIRST), FIRST, 0, 1), (1, mz(FIRST), SECOND, 0.04, 2))
    library.build(ids, mixture, instrument_class="hcd")
    assert 1500.5 in stored(library)[FIRST]["mz"]
    assert library.build(ids, mixture, instrument_class="hcd", fdr=0.05) == {
        "read": 2, "stored": 1, "merged": 0, "skipped": 1
    }  # fmt: skip


def test_an_isomer_in_second_place_is_no_second_peptide(library, tmp_path, mixture, caplog):
    ids = write_ids(tmp_path / "a.tsv", (1, mz(FIRST), ISOMER, 0, 2), (1, mz(FIRST), FIRST, 0, 1))
    library.build(ids, mixture, instrument_class="hcd")
    assert list(stored(library)) == [FIRST] and "1 of 2 matches that have under 3 fragment ions" in caplog.text


@pytest.mark.parametrize("name", RESULT_FORMATS)
@pytest.mark.parametrize("first_is_decoy", [False, True])
def test_no_format_of_ours_gives_a_further_peptide_the_whole_spectrum(library, tmp_path, mixture, name, first_is_decoy):
    common = dict.fromkeys(Psm._fields, 0) | {"run": "a", "scan": 1, "native_id": None, "origin": "predicted"}
    common |= {"charge": 2, "precursor_mz": mz(FIRST), "retention_time": None}
    psms = [
        common | {"peptide": p, "calculated_mz": mz(p), "rank": rank, "score": float(rank), "is_decoy": is_decoy}
        | {"proteins": ["DECOY_" * is_decoy + "P"]}
        for p, rank, is_decoy in ((FIRST, 1, first_is_decoy), (SECOND, 2, False))
    ]  # fmt: skip
    settings = dict.fromkeys(("enzyme", "missed_cleavages", "fixed_mods", "variable_mods", "fasta", "library"))
    settings |= {"specdb_version": "1", "score": "s", "fdr": 1, "precursor_tol": "9ppm", "fragment_tol": "9ppm"}
    ids = tmp_path / f"a{RESULT_FORMATS[name]}"
    write_results(name, ids, pa.Table.from_pylist(psms), settings | {"runs": [mixture]})
    library.build(ids, mixture, instrument_class="hcd", fdr=1)
    rows = stored(library)
    assert set(rows) == ({SECOND} if first_is_decoy or name == "pin" else {FIRST, SECOND})
    for peptide, row in rows.items():
        assert row["mz"] == pytest.approx(sorted(y_ions(peptide, 1)), abs=1e-3)


def test_carried_peaks_that_two_peptides_list_are_divided(library, tmp_path):
    spectrum = summed(y_ions(FIRST, 900), y_ions(SECOND, 300))
    lines = ["Raw file\tScan number\tSequence\tModified sequence\tCharge\tPEP\tScore\tMasses\tIntensities\tMatches"]
    for peptide in (FIRST, SECOND):
        own = list(y_ions(peptide, 1))
        peaks = (";".join(map(str, x)) for x in (own, map(spectrum.get, own), (f"y{n + 2}" for n in range(len(own)))))
        lines.append("\t".join(["a", "7", peptide, f"_{peptide}_", "2", "0.001", "99", *peaks]))
    (tmp_path / "msms.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    library.build(tmp_path / "msms.txt", instrument_class="hcd")
    rows = stored(library)
    assert_peaks(rows[FIRST], y_ions(FIRST, 900))
    assert_peaks(rows[SECOND], y_ions(SECOND, 300))
    assert rows[SECOND]["annotations"][0] == "y2"


@pytest.mark.parametrize("second_mz, expected", [(mz(SECOND), {FIRST, SECOND}), (mz(FIRST), {FIRST})])
def test_another_engines_matches_of_a_scan_are_rivals_only_at_one_precursor(
    library, tmp_path, mixture, second_mz, expected
):
    queries = "".join(
        f'<spectrum_query start_scan="1" assumed_charge="2" precursor_neutral_mass="{2 * (observed - 1.007276)}">'
        f'<search_result><search_hit hit_rank="1" peptide="{peptide}" protein="P"><search_score name="xcorr" '
        f'value="{score}"/></search_hit></search_result></spectrum_query>'
        for peptide, observed, score in ((FIRST, mz(FIRST), 3), (SECOND, second_mz, 2))
    )
    text = (
        f'<msms_pipeline_analysis><msms_run_summary base_name="a">{queries}</msms_run_summary></msms_pipeline_analysis>'
    )
    (tmp_path / "a.pep.xml").write_text(text, encoding="utf-8")
    library.build(tmp_path / "a.pep.xml", mixture, instrument_class="hcd", fdr=1)
    rows = stored(library)
    assert set(rows) == expected and (1500.5 in rows[FIRST]["mz"]) == (len(expected) == 1)


def dia_run(path, contents):
    """15 cycles of ten windows of 20 m/z. FIRST is in the fifth, at 590, which has `contents(cycle)`."""
    centres = range(510, 700, 20)
    return write_run(path, [(c, summed(NOISE, contents(i) if c == 590 else {})) for i in range(15) for c in centres])


def test_dia_keeps_the_fragments_that_elute_together(library, tmp_path):
    ladder = list(y_ions(FIRST, 1))
    true = {position: 100.0 * (n + 1) for n, position in enumerate(ladder[:-2])}

    def contents(cycle):
        def peak(apex):
            return np.exp(-0.5 * ((cycle - apex) / 1.5) ** 2)

        steady, later, spike = {ladder[-1]: 500}, {ladder[-2]: 9000 * peak(10)}, {ladder[4]: 250 * (cycle == 8)}
        return summed({position: height * peak(7) for position, height in true.items()}, steady, later, spike)

    library.build(write_ids(tmp_path / "a.tsv", (75, 590, FIRST, 0, 1)), dia_run(tmp_path / "a.mgf", contents))
    row = stored(library)[FIRST]
    assert_peaks(row, true, rel=0.14)
    assert (row["retention_time"], row["reported_mz"], row["instrument_class"]) == (75 / 60, None, "hcd")


def test_an_infusion_keeps_steady_fragments_and_no_time(library, tmp_path):
    *steady, fleeting = y_ions(FIRST, 1)
    true = dict.fromkeys(steady, 400)
    run = dia_run(tmp_path / "a.mgf", lambda cycle: true | {fleeting: 400 * (cycle == 7)})
    library.build(write_ids(tmp_path / "a.tsv", (75, 590, FIRST, 0, 1)), run)
    row = stored(library)[FIRST]
    assert_peaks(row, true)
    assert row["retention_time"] is None


def test_a_peptide_outside_its_window_is_refused(library, tmp_path, caplog):
    run = dia_run(tmp_path / "a.mgf", lambda cycle: y_ions(FIRST, 400))
    library.build(write_ids(tmp_path / "a.tsv", (75, 590, FIRST, 0, 1), (76, 610, SECOND, 0, 1)), run)
    assert list(stored(library)) == [FIRST] and "whose precursor disagrees with their peptide" in caplog.text


def test_a_distance_from_the_precursor_is_not_taken_for_a_label(library, tmp_path):
    """Each precursor lies where a heavy lysine would put it, but our own table says what the peptide weighs."""
    peptides = [FIRST[:n] + "GA" + FIRST[n + 1 :] for n in range(9)]
    run = write_run(tmp_path / "a.mgf", [(mz(peptide) + 4.0071, y_ions(peptide, 400)) for peptide in peptides])
    rows = (f"a\t{n}\t2\t{mz(p) + 4.0071}\t{p}\t1\t0\t1\t{mz(p)}\n" for n, p in enumerate(peptides, 1))
    (tmp_path / "a.tsv").write_text(HEADER.replace("\n", "\tcalculated_mz\n") + "".join(rows), encoding="utf-8")
    with pytest.raises(specdb.SpecdbError, match="disagrees with their peptide"):
        library.build(tmp_path / "a.tsv", run, instrument_class="hcd")


def test_a_library_from_dia_runs_searches_their_sibling_and_exports_as_an_assay(library, tmp_path):
    made = simulate(tmp_path, "dia", 400, mz_range=(500, 560), width=10, layout="staggered", runs=3)
    specdb.run(made.runs[:2], fasta=made.fasta, out=tmp_path / "results")
    library.build(tmp_path / "results/psms.parquet", made.runs[:2])
    true = {(row["peptide"], row["charge"]): row for row in made.samples[0].table().to_pylist()}
    rows = [
        row
        for row in library.sql("FROM consensus_spectra").arrow().to_pylist()
        if (row["peptide"], row["charge"]) in true
    ]
    assert sum(row["replicates"] == 2 for row in rows) > 100
    ions = [true[row["peptide"], row["charge"]] for row in rows]
    pairs = list(zip(rows, ions, strict=True))
    errors = np.concatenate([abs(np.divide.outer(row["mz"], ion["mz"]) - 1).min(axis=1) for row, ion in pairs])
    assert np.mean(errors < 20e-6) > 0.95
    assert np.median([abs(row["retention_time"] - ion["retention_time"]) for row, ion in pairs]) < 3 / 60
    found = specdb.run(made.runs[2], library=tmp_path / "lib").peptides.to_pylist()
    assert sum(row["q_value"] <= 0.01 and not row["is_decoy"] for row in found) > 0.8 * len(rows)
    assert library.export(tmp_path / "assay.tsv", assay=True) > 0.8 * len(rows)


@pytest.mark.parametrize("scatter, is_low_resolution", [(0.001, False), (0.12, True)])
def test_the_resolution_is_told_among_many_other_peaks(scatter, is_low_resolution):
    rng, ladder = np.random.default_rng(0), np.array(list(y_ions(FIRST, 1)))
    others = (ladder[:, None] + rng.normal(0, 0.1, (200, len(ladder), 5))).reshape(200, -1)
    peaks = np.sort(np.hstack([ladder + rng.normal(0, scatter, (200, len(ladder))), others]))
    spectra = Spectra(peaks.ravel(), np.ones(peaks.size), np.arange(201) * peaks.shape[1])
    accuracy = Accuracy.of(Peptides.parse([FIRST] * 200), np.full(200, 2), spectra, COMMON_KINDS, None)
    assert accuracy.tolerance.is_low_resolution == is_low_resolution
