import random

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass

from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.peptides import Peptides
from specdb.decoys.reposition import reposition
from specdb.decoys.sequences import permute


def decoys_of(texts, taken=(), reverse=False, seed=0):
    made, found = permute(
        Peptides.parse(texts), KeySet(sequence_keys(pa.array(taken, pa.string()))), reverse=reverse, seed=seed
    )
    return [text if ok else None for text, ok in zip(made.proforma().to_pylist(), found, strict=True)]


def test_reversal_keeps_the_ends_and_carries_modifications():
    assert decoys_of(["[Acetyl]-SAM[Oxidation]PLEDK"], reverse=True) == ["[Acetyl]-SDELPM[Oxidation]AK"]


def test_a_decoy_is_never_a_target_and_some_peptides_have_none():
    assert decoys_of(["SAMPLEDK"], ["SDEIPMAK"], reverse=True)[0].replace("I", "L") not in ("SDELPMAK", "SAMPLEDK")
    assert decoys_of(["AAAAAAK", "ALILILK"]) == [None, None]


def test_shuffles_share_few_fragments_and_depend_on_the_sequence_alone():
    rng = random.Random(0)
    targets = ["".join(rng.sample("ACDEFGHLMNPSTVWY", rng.randint(6, 16))) + "K" for _ in range(300)]
    decoys = decoys_of(targets)
    assert decoys == decoys_of(targets[::-1])[::-1] != decoys_of(targets, seed=1)
    for target, decoy in zip(targets, decoys, strict=True):
        shared = sum(sorted(target[:i]) == sorted(decoy[:i]) for i in range(1, len(target)))
        assert sorted(target) == sorted(decoy)
        assert shared <= 0.4 * (len(target) - 1)


@pytest.mark.parametrize("error", [0.001, 0.2])
def test_peaks_move_with_their_ions(error):
    def peaks(peptide):
        y4, b3 = (
            mass.fast_mass(peptide[-4:], ion_type="y", charge=1),
            mass.fast_mass(peptide[:3], ion_type="b", charge=1),
        )
        listed = [(y4 + error, 100), (y4 + error + 1.00335, 20), (b3 + error, 50), (b3 - 18.01056, 10), (999.9, 5)]
        return np.array(sorted(listed), np.float32).T

    pair = Peptides.parse(["SAMPLEDK"]), Peptides.parse(["SDELPMAK"])
    moved = reposition(*pair, np.array([2]), *peaks("SAMPLEDK"), np.array([0, 5]), "hcd")
    assert np.array(moved) == pytest.approx(peaks("SDELPMAK"), abs=1e-3)
