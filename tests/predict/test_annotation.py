import numpy as np
import pytest

from specdb.chem import ions
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import fragment_tolerance, intensity_grid
from tests.predict.simulated import ion_mz, library_of, simulated_rows


def test_grid_puts_each_ion_at_its_bond():
    peaks = {
        ion_mz("PEPTIDEK", "y", 3): 7,
        ion_mz("PEPTIDEK", "y", 3) + 0.002: 5,
        ion_mz("PEPTIDEK", "b", 2): 3,
        ion_mz("PEPTIDEK", "y", 6, 2): 2,
        ion_mz("PEPTIDEK", "y", 8, 2): 9,
        555.5: 100,
    }
    library = library_of([("AK", 1, {}), ("PEPTIDEK", 2, peaks)])
    expected = np.zeros((10, 3))
    expected[2 + 4, 0], expected[2 + 1, 1], expected[2 + 1, 2], expected[2 + 7, 2] = 7, 3, 2, 9
    assert np.array_equal(intensity_grid(library, ions.kinds("y", "b", "y^2"), Tolerance(ppm=20)), expected)


@pytest.mark.parametrize(("ppm", "expected"), [(4, "20ppm"), (25, "50ppm"), (300, "0.5Da")])
def test_tolerance_follows_the_mass_errors(ppm, expected):
    random = np.random.default_rng(0)
    rows = [
        (peptide, charge, {mz * (1 + random.normal(0, ppm * 1e-6)): height for mz, height in peaks.items()})
        for peptide, charge, peaks in simulated_rows(60)
    ]
    assert str(fragment_tolerance(library_of(rows))) == expected
