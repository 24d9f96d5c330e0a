"""An ion's code, as schema/001_initial.sql stores it."""

import subprocess
import sys

import duckdb
import numpy as np
import pytest

from specdb.arrays.jit import kernel
from specdb.chem import ions

# Code, form, charge, ordinal, whether it holds the N-terminus, and label: form * 1024 + (charge - 1) * 256 + ordinal.
IONS = [
    (3, 0, 1, 3, True, "b3"),
    (1287, 1, 2, 7, False, "y7^2"),
    (3583, 3, 2, 255, True, "c255^2"),
    (4865, 4, 4, 1, False, "z1^4"),
    (7682, 7, 3, 2, False, "y2-H2O^3"),
]


def parts(code):
    return ions.form(code), ions.charge(code), ions.ordinal(code), ions.is_prefix(code)


@pytest.mark.parametrize(("code", "form", "charge", "ordinal", "is_prefix", "label"), IONS)
def test_a_code_is_read_and_made(code, form, charge, ordinal, is_prefix, label):
    assert parts(code) == kernel(parts)(code) == (form, charge, ordinal, is_prefix)
    assert ions.code(form, charge, ordinal) == code
    assert ions.ALL_KINDS[ions.kind_index(code)] == code - ordinal
    assert ions.label(code, 20) == label


def test_arrays_are_read_like_single_codes():
    codes, *expected, _ = zip(*IONS, strict=True)
    assert [tuple(part.tolist()) for part in parts(np.array(codes, np.uint16))] == expected


def test_one_code_is_a_fragment_of_one_peptide_and_the_precursor_of_another():
    labels, places = ions.distinct_labels(np.array([1287, 0, 1287, 1287], np.uint16), np.array([9, 9, 7, 8]))
    assert [labels[place] for place in places] == ["y7^2", "?", "p^2", "y7^2"]


def test_sql_tells_a_code_that_names_no_ion_of_the_peptide():
    codes = [1287, 1288, 1280, 63 * 1024 + 1]
    found = duckdb.execute(f"SELECT {ions.valid_sql('code', '7')} FROM unnest(?) t(code)", [codes]).fetchall()
    assert found == [(True,), (False,), (False,), (False,)]


def test_codes_are_read_without_numba():
    code = "import sys; from specdb.chem import ions; print(ions.charge(1287), 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2 False\n"
