"""The limits of the decoy check, on counts made by hand."""

import numpy as np
import pyarrow as pa
import pytest

from specdb.confidence import footing, mixtures, psms
from specdb.search.census import CENSUS


def side(entries, is_decoy, length=12, mirrors=True, present=0):
    row = {"is_measured": False, "is_decoy": is_decoy, "first_residue": ord("A"), "last_residue": ord("K")}
    counts = {"entries": entries, "mirrors": entries * (is_decoy and mirrors), "residues": entries * length}
    return row | counts | {"with_peaks": 0, "peaks": 0, "present": present}


@pytest.mark.parametrize(
    ("targets", "decoys", "verdicts"),
    [
        (side(10_000, False), side(9_500, True), []),
        (side(10_000, False), side(8_500, True), [False]),
        (side(10_000, False), side(7_500, True), [True]),
        (side(10_000, False), side(20_000, True, mirrors=False), [False]),
        (side(10, False), side(6, True), []),
        (side(8, False), side(0, True), [False]),
        (side(20, False), side(12, True, mirrors=False), []),
        (side(300, False, present=150), side(150, True, mirrors=False), []),
        (side(300, False), side(150, True, mirrors=False), [True]),
        (side(10_000, False), side(10_000, True, length=11), [False]),
        (side(10_000, False), side(10_000, True, length=15), [True]),
        (side(30, False), side(30, True, length=15), []),
    ],
)
def test_a_fault_is_unsound_doubtful_or_within_chance(targets, decoys, verdicts):
    faults = footing.faults_of(pa.Table.from_pylist([targets, decoys], CENSUS))
    assert [fault.is_unsound for fault in faults] == verdicts


def test_an_open_match_is_tried_only_where_the_narrow_one_does_not_stand():
    narrow = pa.table({"query": [0, 1, 2], "q_value": [0.005, 0.03, 0.03], "pep": [0.5, 0.05, 0.5]})
    unexplained = psms.is_unexplained(pa.table({"query": [0, 1, 2, 2, 3]}), narrow, 0.01)
    assert unexplained.tolist() == [False, False, True, True, True]


def test_a_further_peptide_must_have_been_found_without_the_peaks_of_a_good_first_match():
    keys = np.array([7, 7, 7, 7], np.uint64)
    matches = {"query": [0, 1, 2, 3], "q_value": [0.0, 0.0, 0.2, 0.0], "search": [*["narrow"] * 3, "open"]}
    candidates = pa.table({"query": [0, 1, 2, 3], "first_sequence_key": np.array([7, 8, 7, 7], np.uint64)})
    agree = mixtures.agree_with_first(candidates, pa.table(matches | {"sequence_key": keys}))
    assert agree.tolist() == [True, False, True, False]
