"""Each file of sql/examples, against an answer that plain Python works out from the simulation."""

import itertools
import math
import re
import statistics
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

import specdb
from tests.query import lab
from tests.query.lab import MEASURED, PROTEINS, SEQUENCES, labelled, rows

EXAMPLES = Path(__file__).parents[2] / "sql" / "examples"
PREDICTED = {(sequence, z) for sequence in SEQUENCES for z in (2, 3)}


@pytest.fixture
def answer(request, packed):
    """The rows of the example that the test is named after."""
    sql = (EXAMPLES / f"{request.node.name.removeprefix('test_')}.sql").read_text(encoding="utf-8")
    return lambda parameters=None, **attach: rows(packed, sql, parameters, **attach)


def cosine(a, b):
    return sum(a[key] * b[key] for key in a.keys() & b.keys()) / math.hypot(*a.values()) / math.hypot(*b.values())


def accepted(results):
    psms = specdb.SearchResult.load(results).psms.to_pylist()
    return [psm for psm in psms if psm["q_value"] <= 0.05 and not psm["is_decoy"]]


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.sql")} <= globals().keys()


def test_coverage_by_protein(answer):
    found = {name: shares for name, _, *shares in answer()}
    for name, cut in PROTEINS.items():
        covered = [sum(len(s) for s in cut if (s, 2) in known) for known in (MEASURED, PREDICTED)]
        assert found[name] == pytest.approx([residues / len("".join(cut)) for residues in covered])


def test_coverage_by_confidence(answer, packed):
    confidence = {(p, z): c for p, z, c in rows(packed, "SELECT peptide, charge, confidence FROM stored_predictions")}
    confidence |= dict.fromkeys(MEASURED, 1)
    found = answer()
    for threshold, ions, share in found:
        kept = [peptide for (peptide, _), value in confidence.items() if value >= np.float32(threshold)]
        assert (ions, share) == (len(kept), len({*kept} & {*SEQUENCES}) / len(SEQUENCES))
    assert found[0][1] > found[-1][1] == len(MEASURED)


def test_similarity_by_hamming_distance(answer):
    cosines = defaultdict(list)
    for (a, y), (b, z) in itertools.combinations((ion for ion in MEASURED if "[" not in ion[0]), 2):
        if (len(a), y) == (len(b), z):
            cosines[sum(p != q for p, q in zip(a, b, strict=True))].append(cosine(labelled(a, y), labelled(b, z)))
    expected = [(distance, len(values), statistics.mean(values)) for distance, values in sorted(cosines.items())]
    assert np.array(answer()) == pytest.approx(np.array(expected), abs=1e-4)


def test_proline_effect(answer):
    shares = defaultdict(list)
    for ion in MEASURED:
        heights = {int(name[1:]): height for name, height in labelled(*ion).items() if name[0] == "y"}
        for ordinal, height in heights.items():
            shares[lab.bare(ion[0])[-ordinal]].append(height / sum(heights.values()))
    found = answer()
    assert found[0][:2] == ("P", len(shares["P"]))
    assert {residue: share for residue, _, share in found} == pytest.approx(
        {residue: statistics.mean(values) for residue, values in shares.items()}, abs=1e-4
    )


def test_shared_with_another_library(answer, tmp_path):
    (same, same_peaks), (changed, peaks) = [*MEASURED.items()][:2]
    flat = dict.fromkeys(peaks, 1.0)
    with specdb.open(tmp_path / "other", create=True) as other:
        spectra = {same: same_peaks, changed: flat, ("AAAK", 2): {147.11: 1}}
        other.import_(lab.write_msp(tmp_path / "other.msp", spectra), instrument_class="hcd")
        expected = [(*changed, "hcd", pytest.approx(cosine(peaks, flat), abs=1e-5)), (*same, "hcd", pytest.approx(1))]
        assert answer(other=other) == expected


def test_charge_by_length(answer):
    counts = Counter((len(lab.bare(peptide)), charge) for peptide, charge in MEASURED)
    assert answer() == [(length, counts[length, 2], counts[length, 3]) for length in (8, 9)]


def test_modifications(answer):
    assert answer() == [("M", "Oxidation", 1)]


def test_intensity_by_ion_series(answer):
    totals = Counter()
    for ion in (ion for ion in MEASURED if ion[1] == 2):
        for name, height in labelled(*ion).items():
            totals[name[0]] += height
    found = {series: share for charge, series, z, loss, share in answer() if (charge, z, loss) == (2, 1, None)}
    assert found == pytest.approx({series: total / totals.total() for series, total in totals.items()}, abs=1e-3)


def test_least_explained_spectra(answer):
    worst, second, *_ = answer()
    assert worst[:4] == (lab.NOISY, 2, "hcd", pytest.approx(0.25, abs=0.01)) and second[3] == pytest.approx(1)


def test_doubtful_spectra(answer, packed):
    similarities = rows(packed, "SELECT prediction_similarity, peptide, charge FROM spectrum_quality")
    expected = [(peptide, charge) for value, peptide, charge in sorted(similarities) if value < 0.6]
    assert [row[:2] for row in answer()] == expected and 0 < len(expected) < len(MEASURED)


def test_weaker_twins(answer, packed):
    """Twins that differ only in I and L are both kept. test_quality.py has a pair of which one is wrong."""
    assert rows(packed, "SELECT twin FROM spectrum_quality WHERE peptide = ? AND charge = 2", lab.TWINS[:1]) == [
        lab.TWINS[1:]
    ]
    assert not {row[0] for row in answer()} & {*lab.TWINS}


def test_confusable_ions(answer):
    peaks = {ion: {round(mz, 3): height for mz, height in own.items()} for ion, own in MEASURED.items()}
    precursors = {ion: lab.precursor(*ion) for ion in MEASURED}
    expected = {
        (a[0], b[0], a[1]): cosine(peaks[a], peaks[b])
        for a, b in itertools.combinations(sorted(MEASURED), 2)
        if a[1] == b[1] and abs(precursors[b] / precursors[a] - 1) <= 1e-5 and cosine(peaks[a], peaks[b]) > 0.5
    }
    assert (*lab.TWINS, 2) in expected and {row[:3]: row[3] for row in answer()} == pytest.approx(expected, abs=1e-5)


def test_prediction_accuracy(answer, packed):
    cosines = defaultdict(list)
    for *ion, confidence, mz, heights in rows(
        packed, "SELECT peptide, charge, confidence, mz, intensity FROM predicted_spectra"
    ):
        if peaks := MEASURED.get(tuple(ion)):
            dot = sum(
                h * max((y for x, y in zip(mz, heights, strict=True) if abs(x / at - 1) < 2e-5), default=0)
                for at, h in peaks.items()
            )
            cosines[math.floor(confidence * 20) / 20].append(dot / math.hypot(*heights) / math.hypot(*peaks.values()))
    expected = [(start, len(values), statistics.median(values)) for start, values in sorted(cosines.items())]
    assert np.array(answer()) == pytest.approx(np.array(expected), abs=5e-3)


def test_predict_from_neighbors(answer):
    ion, mz, intensity, confidence, _ = answer({"peptide": "ADEPGSTK", "charge": 2})[0]
    assert (ion, mz, intensity) == ("y5", pytest.approx(lab.ion_mz("ADEPGSTK", "y", 5)), 1) and 0.5 < confidence < 1


def test_transitions_for_a_protein(answer):
    found = answer({"protein": "P1"})
    for sequence in PROTEINS["sp|P1|NAME1_SIM"]:
        heights = {name: h for name, h in labelled(sequence, 2).items() if name[0] == "y" and int(name[1:]) >= 3}
        assert [row[5] for row in found if row[:2] == (sequence, 2)] == sorted(heights, key=heights.get)[:-4:-1]
    assert {row[3] for row in found} == {"measured", "predicted"}


def test_proteins_without_unique_evidence(answer):
    lacking = [name for name, cut in PROTEINS.items() if {*cut} <= {*lab.UNMEASURED}]
    assert lacking and [name for name, _ in answer()] == sorted([*lacking, "sp|Q1|TWIN_SIM"])


def test_decoy_balance(answer):
    counts = Counter(("measured" if ion in MEASURED else "predicted", ion[1]) for ion in PREDICTED | MEASURED.keys())
    assert answer() == [(*kind, count, count) for kind, count in sorted(counts.items())]


def test_spectra_by_source(answer):
    expected = {("lab.msp", "measured", len(MEASURED)), ("lab.fasta", "predicted", len(PREDICTED - MEASURED.keys()))}
    assert {(name, origin, count) for name, _, origin, count in answer()} == expected


def test_search_a_run(answer, place):
    found = {scan: peptide for _, scan, peptide, *_ in answer({"fdr": 0.05}, run=place / "run.mgf")}
    for scan, sequence in enumerate(SEQUENCES, 1):
        assert found[scan].replace("I", "L") == sequence.replace("I", "L")


def test_new_ions_in_results(answer, results):
    found = {(peptide, charge): count for peptide, charge, count, _ in answer({"fdr": 0.05}, results=results)}
    ions = ((psm["peptide"], psm["charge"]) for psm in accepted(results))
    assert found == Counter(ion for ion in ions if ion not in MEASURED)
    assert found.keys() >= {(sequence, 2) for sequence in lab.UNMEASURED}


def test_retention_against_library(answer, packed, results):
    irts = {(p, z): irt for p, z, irt in rows(packed, "SELECT peptide, charge, irt FROM consensus_spectra")}
    pairs = [(irts.get((psm["peptide"], psm["charge"])), psm["retention_time"]) for psm in accepted(results)]
    irt, minutes = np.array([pair for pair in pairs if pair[0] is not None]).T
    [(run, psms, *line)] = answer({"fdr": 0.05}, results=results)
    assert run == "run" and psms == len(irt) > 100
    assert line == pytest.approx([*np.polyfit(irt, minutes, 1), np.corrcoef(irt, minutes)[0, 1]])


def test_the_cookbooks_sql_runs(packed):
    page = "".join((EXAMPLES.parents[1] / "docs" / f"{name}.md").read_text("utf-8") for name in ("sql", "quality"))
    lines = "".join(re.findall(r"```sql\n(.*?)```", page, re.DOTALL)).splitlines()
    assert len(lines) > 10 and all(packed.sql(line).arrow().num_columns for line in lines)
    assert all(f"`{path.stem}`" in page for path in EXAMPLES.glob("*.sql"))
