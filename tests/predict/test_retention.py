import logging

import numpy as np
import pyarrow as pa
import pytest

from specdb.alignment.anchors import IRT_STANDARDS
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.formats.libraries import read_library
from specdb.predict.interface import Measured
from specdb.predict.retention import RetentionModel

SHIPPED = RetentionModel.shipped()
OWN_COLUMN = {"F": 4, "K": -3, "D": 2}  # what a simulated column adds for each of these residues
LABEL, LABEL_SHIFT = "[+333.33]-", 25


def irt(*names, model=SHIPPED):
    return model.predict(Peptides.parse(names))


def simulated(count, seed=0):
    """A column that is a little unlike the shipped one. A third of the peptides have a label unknown to Unimod."""
    random = np.random.default_rng(seed)
    sequences = ["".join(random.choice(list("ADEFGKLSVT"), random.integers(7, 20))) for _ in range(count)]
    labelled = np.arange(count) % 3 == 0
    own = [sum(OWN_COLUMN.get(letter, 0) for letter in sequence) for sequence in sequences]
    names = [LABEL * int(label) + sequence for label, sequence in zip(labelled, sequences, strict=True)]
    return names, irt(*sequences) + own + LABEL_SHIFT * labelled


def trained(names, times):
    return RetentionModel.train(Measured(pa.table({"peptide": names, "irt": pa.array(times, "double")}), "hcd"))


def error(model):
    names, times = simulated(200, seed=1)
    return np.median(np.abs(irt(*names, model=model) - times))


def test_the_standards_come_out_at_their_defined_values():
    assert np.median(np.abs(irt(*IRT_STANDARDS) - list(IRT_STANDARDS.values()))) < 5


def test_it_follows_a_real_gradient(shared):
    table = pa.Table.from_batches(read_library(shared / "data/libraries/hela-hcd.msp.gz"))
    assert np.corrcoef(SHIPPED.predict(Peptides.parse(table["peptide"])), table["retention_time"])[0, 1] > 0.967


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("AVDM[Oxidation]TEGLK", "AVDMTEGLK"),
        ("AVDMTEGLK", "[Acetyl]-AVDMTEGLK"),
        ("AVDMTEGLK", "[TMT6plex]-AVDMTEGLK[TMT6plex]"),
        ("AVDK[Trimethyl]TEGLR", "AVDK[Acetyl]TEGLR"),
        # No training peptide had these.
        ("AVDCTEGLK", "AVDC[Palmitoyl]TEGLK"),
        ("AVDKTEGLR", "AVDK[Benzoyl]TEGLR"),
    ],
)
def test_modifications_shift_the_way_that_reversed_phase_does(earlier, later):
    assert irt(earlier) + 4 < irt(later)


@pytest.mark.parametrize(
    "names",
    [
        ("LVNELTEFAK", "LVNELTEFAK[Label:13C(6)15N(2)]", "LVNELTEFAK[+8.0142]", "LVNEL[Label:13C(6)15N(1)]TEFAK"),
        ("[Dimethyl]-LVNEFAK[Dimethyl]", "[Dimethyl:2H(6)13C(2)]-LVNEFAK[Dimethyl:2H(6)13C(2)]"),
        ("LVK[Acetyl]EFAR", "LVK[Acetyl][Label:13C(6)]EFAR", "LVK[Label:13C(6)+Acetyl]EFAR"),
        ("[TMT6plex]-LVM[Oxidation]EFR", "[+229.163]-LVM[+16]EFR", "L[TMT6plex]VM[+15.9949]EFR"),
    ],
)
def test_isotopes_and_spellings_do_not_shift_a_peptide(names):
    for model in (SHIPPED, trained(*simulated(100))):
        assert len(set(irt(*names, model=model).tolist())) == 1


def test_any_peptide_gets_a_time_near_the_gradient():
    odd = "G", "UOJ", "W" * 255, "K" * 255, "AN[Hex(9)HexNAc(2)]STLK", "A[+99999]K-[Amidated]", "A[-500]K"
    assert np.all(np.abs(irt(*odd) - 75) <= 175)
    assert abs(irt("AN[Hex(9)HexNAc(2)]STLFDEK") - irt("ANSTLFDEK")) < 30
    assert len(irt()) == 0


def test_it_learns_a_column_and_a_new_label_despite_wrong_identifications():
    names, times = simulated(1500)
    times[::20] = times[::-20]
    assert error(trained(names, times)) < 1 and error(SHIPPED) > 5


def test_a_few_noisy_times_do_little_harm():
    names = simulated(230)[0]
    for seed in range(5):
        model = trained(names[:30], irt(*names[:30]) + np.random.default_rng(seed).normal(0, 5, 30))
        assert np.median(np.abs(irt(*names[30:], model=model) - irt(*names[30:]))) < 4


def test_times_from_one_part_of_the_gradient_leave_the_rest_on_the_scale():
    names = simulated(3000)[0]
    times = irt(*names) + np.random.default_rng(0).normal(0, 3, len(names))
    middle = np.flatnonzero((times > 20) & (times < 50))
    model = trained([names[row] for row in middle], times[middle])
    assert np.median(np.abs(irt(*IRT_STANDARDS, model=model) - list(IRT_STANDARDS.values()))) < 5


@pytest.mark.parametrize("times", [[None] * 300, [5.0] * 300, np.random.default_rng(0).random(300)])
def test_useless_times_give_the_shipped_model(times, caplog):
    with caplog.at_level(logging.INFO, "specdb"):
        assert error(trained(simulated(300)[0], times)) == error(SHIPPED)
    assert ("do not follow" in caplog.text) == (times[0] is not None)


def test_neither_the_order_of_training_nor_the_batch_changes_a_bit():
    names, times = simulated(1100)
    names[5::7] = [f"{name}M[Oxidation]S[Phospho][Methyl]K" for name in names[5::7]]
    model = trained(names, times)
    restored = RetentionModel.restore(trained(names[::-1], times[::-1]).arrays())
    together = irt(*names, model=model).tolist()
    assert together[::-1] == irt(*names[::-1], model=restored).tolist()
    assert together[::9] == [irt(name, model=restored)[0] for name in names[::9]]


@pytest.mark.parametrize("name", ["coefficients", "modifications"])
def test_damaged_arrays_are_refused(name):
    with pytest.raises(SpecdbError, match="damaged"):
        RetentionModel.restore({**trained(*simulated(100)).arrays(), name: np.zeros(3, np.float32)})
