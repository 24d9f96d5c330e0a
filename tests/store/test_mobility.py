"""A mobility keeps its unit, and a 1/K0 gives a cross section."""

import math

import pytest
from scipy import constants

import specdb
from tests.workflow.sample import mz


def mason_schamp(inverse_mobility, mass, charge):
    reduced = mass * 28.0134 / (mass + 28.0134) * constants.atomic_mass
    density = constants.atm / (constants.k * constants.zero_Celsius)
    root = math.sqrt(2 * math.pi / (reduced * constants.k * 305))
    return 3 * charge * constants.e / (16 * density) * root * inverse_mobility * 1e4 * 1e20


def test_only_an_inverse_mobility_gives_a_cross_section(path, tmp_path):
    values = {"AEFVEVTK": 0.85, "LVNELTEFAK": 27.5, "YLYEIAR": -45}
    blocks = (f"Name: {p}/2\nComment: IonMobility={v}\nNum peaks: 1\n175.119\t1\n\n" for p, v in values.items())
    (tmp_path / "a.msp").write_text("".join(blocks), encoding="utf-8")
    with specdb.open(path, create=True) as library:
        library.import_(tmp_path / "a.msp", instrument_class="hcd")
        found = library.sql("SELECT ion_mobility, mobility_unit, ccs FROM hybrid_library ORDER BY peptide").arrow()
    assert found.to_pydict() == {
        "ion_mobility": [0.85, 27.5, -45],
        "mobility_unit": ["1/K0", "ms", "V"],
        "ccs": [pytest.approx(mason_schamp(0.85, 2 * mz("AEFVEVTK"), 2), abs=0.05), None, None],
    }
