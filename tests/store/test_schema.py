import numpy as np
import pytest
from pyteomics import mass

from specdb.chem import ions, masses
from specdb.store import schema
from specdb.store.store import Store
from tests.store import spectra
from tests.store.spectra import rows, sequence


def test_sql_decodes_every_form_charge_and_residue_as_the_chemistry_does(tmp_path):
    residues = "".join(masses.RESIDUES)
    weights = np.array(list(masses.RESIDUES.values()))
    weights[[0, -1]] += 42.010565, -0.984016
    codes, expected = [], []
    for form, (prefix, offset) in enumerate(ions.FORMS.values()):
        for charge, ordinal in [(1 + n % 4, n) for n in range(1, len(residues) + 1)]:
            codes.append(form << 10 | (charge - 1) << 8 | ordinal)
            expected.append(masses.mz_of((weights[:ordinal] if prefix else weights[-ordinal:]).sum() + offset, charge))
    shifts = [{"position": 1, "mass": 42.010565}, {"position": len(residues), "mass": -0.984016}]
    levels = [i % 256 for i in range(len(codes))]
    row = spectra.predicted("PEPK") | {"sequence": residues, "ions": codes, "levels": levels, "shifts": shifts}
    spectra.append(tmp_path, "predict", stored_predictions=[row], stored_decoys=[row])
    for view in ("predicted_spectra", "decoy_spectra"):
        [(mz, intensity)] = rows(tmp_path, f"SELECT mz, intensity FROM {view}")
        assert mz == np.float32(expected).tolist()
        assert intensity == np.float32((np.array(levels) / 255) ** 2).tolist()


def test_decoded_peaks_agree_with_pyteomics(folder):
    [(mz, intensity)] = rows(folder, f"SELECT mz, intensity FROM hybrid_library WHERE peptide = '{sequence(34)}'")
    y2, b3 = mass.fast_mass(sequence(34)[-2:], "y", 1), mass.fast_mass(sequence(34)[:3], "b", 1)
    assert mz == pytest.approx([y2, b3], rel=1e-7)
    assert intensity == pytest.approx([1, 0.04])


@pytest.mark.parametrize(("threshold", "first"), [(0, 20), (30 / 64, 30), (1, 35)])
def test_hybrid_prefers_measured_and_keeps_each_targets_decoy(folder, threshold, first):
    expected = {(sequence(i), "measured") for i in range(20)} | {(sequence(i), "predicted") for i in range(first, 35)}
    targets = rows(folder, f"SELECT peptide, origin FROM hybrid({threshold}) WHERE NOT is_decoy")
    decoys = rows(folder, f"SELECT target, origin FROM hybrid({threshold}) WHERE is_decoy")
    assert sorted(targets) == sorted(decoys) == sorted(expected)


def test_a_measured_spectrum_hides_no_prediction_of_another_class(tmp_path):
    guess = spectra.predicted("PEPTIDEK", instrument_class="iontrap")
    spectra.append(tmp_path, "import", consensus_spectra=[spectra.measured("PEPTIDEK")], stored_predictions=[guess])
    assert rows(tmp_path, "SELECT origin FROM hybrid_library ORDER BY ALL") == [("measured",), ("predicted",)]


def test_every_table_view_and_column_has_a_comment(folder):
    names = [*schema.current().tables, *(n for n, s in schema.current().definitions.items() if " VIEW " in s)]
    connection = Store.open(folder).connection
    commented = connection.sql("SELECT view_name FROM duckdb_views() WHERE comment IS NOT NULL").fetchall()
    assert set(names) <= {name for (name,) in commented}
    sql = "SELECT count(*), count(comment) FROM duckdb_columns() WHERE list_contains(?, table_name)"
    [(columns, comments)] = connection.execute(sql, [names]).fetchall()
    assert columns == comments > 100
