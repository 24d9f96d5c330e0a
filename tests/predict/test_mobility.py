import numpy as np
import pyarrow as pa
import pytest

from specdb.chem.peptides import Peptides
from specdb.predict.interface import Measured
from specdb.predict.mobility import MobilityModel

SHIPPED = MobilityModel.shipped()


def ccs(names, charges, model=SHIPPED):
    return model.predict(Peptides.parse(names), np.broadcast_to(charges, len(names)))


def ions(count, seed=0):
    random = np.random.default_rng(seed)
    names = ["".join(random.choice(list("ADEFGHLPSVT"), random.integers(7, 25))) + "K" for _ in range(count)]
    return names, random.integers(2, 4, count)


def trained(names, charges, values):
    return MobilityModel.train(Measured(pa.table({"peptide": names, "charge": charges, "ccs": values}), "hcd"))


def test_it_is_near_measured_values():
    """From IM2Deep's reference table."""
    found = ccs(["VVDDFADITTPLK", "SYSQSILLDLTDNR", "DEELIHLDGK"], 2)
    assert found == pytest.approx([403.0, 440.9, 363.9], rel=0.03)


def test_it_grows_with_size_and_charge_far_past_the_training_data():
    assert np.all(np.diff(ccs(["AELK" * count for count in (1, 2, 4, 8, 16, 60)], 3)) > 0)
    assert np.all(np.diff(ccs(["AELK" * 15] * 4, np.array([3, 6, 12, 100]))) > 0)
    assert np.all(ccs(["G", "A[-500]K", "A[+99999]K"], 1) > 0)


def test_a_label_adds_by_its_atoms_and_not_by_its_isotopes():
    plain, heavy, tagged = ccs(["LVNELTEFAK", "LVNELTEFAK[Label:13C(6)15N(2)]", "[TMT6plex]-LVNELTEFAK[TMT6plex]"], 2)
    assert plain == heavy and 1.1 < tagged / plain < 1.3


@pytest.mark.parametrize(("count", "within"), [(25, 0.012), (1000, 0.003)])
def test_it_learns_an_instruments_calibration_despite_wrong_values(count, within):
    names, charges = ions(count)
    values = ccs(names, charges) * (1 + 0.02 * charges) * np.random.default_rng(0).normal(1, 0.01, count)
    values[::12], values[1] = values[::12] * 1.4, 0
    model, (names, charges) = trained(names, charges, values), ions(200, seed=1)
    assert np.median(np.abs(ccs(names, charges, model) / ccs(names, charges) - 1 - 0.02 * charges)) < within


def test_a_restored_model_predicts_the_same_in_any_batch():
    names, charges = ions(1100)
    model = trained(names, charges, ccs(names, charges) * np.random.default_rng(0).normal(1.03, 0.01, 1100))
    restored = MobilityModel.restore(model.arrays())
    alone = [ccs([name], charge, restored)[0] for name, charge in zip(names[::9], charges[::9], strict=True)]
    assert ccs(names, charges, model)[::9].tolist() == alone
