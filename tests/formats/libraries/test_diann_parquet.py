from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from specdb.formats.libraries.registry import format_for, format_of
from specdb.formats.libraries.writer import write_library
from specdb.formats.records import LIBRARY_SPECTRA
from tests.formats.libraries import made

SPECTRUM = made.spectra(1)[0] | {
    "peptide": "[Acetyl]-AC[Carbamidomethyl]DEK", "sequence": "ACDEK", "charge": 2, "is_decoy": False,
    "mz": [147.113, 258.145, 274.086], "intensity": [50.0, 200.0, 100.0], "annotations": ["y1", "y2-H2O", "b2"],
    "proteins": ["sp|P60709|ACTB_HUMAN", "ENSP1"], "genes": ["ACTB"], "origin": "predicted", "rt_scale": "irt",
    "precursor_mz": 332.6258, "reported_mz": None,
}  # fmt: skip
TRIPLY_CHARGED = SPECTRUM | {"charge": 3, "precursor_mz": 222.0863}


def test_the_rows_are_as_diann_s_manual_asks(tmp_path):
    decoy = SPECTRUM | {"peptide": "DCAEK", "is_decoy": True, "proteins": ["DECOY_sp|P60709|ACTB_HUMAN"]}
    batch = pa.RecordBatch.from_pylist([SPECTRUM, decoy], LIBRARY_SPECTRA)
    path = tmp_path / "x.parquet"
    write_library([batch.append_column("target", [None, SPECTRUM["peptide"]])], path, format_for(path, "diann"))
    rows, target = pq.read_table(path).to_pydict(), "(UniMod:1)AC(UniMod:4)DEK2"
    assert (rows["Flags"], rows["Relative.Intensity"]) == ([17, 1, 1] * 2, [1, 0.5, 0.25] * 2)
    assert rows["Product.Mz"][:3] == pytest.approx([258.145, 274.086, 147.113])
    assert (rows["Fragment.Type"][:3], rows["Fragment.Loss.Type"][:3]) == (list("yby"), ["H2O", "noloss", "noloss"])
    assert {name: rows[name][::3] for name in ("Precursor.Id", "Source.Id", "Protein.Ids", "Protein.Names")} == {
        "Precursor.Id": [target, "DCAEK2"],
        "Source.Id": ["", target],
        "Protein.Ids": ["P60709;ENSP1", "DECOY_P60709"],
        "Protein.Names": ["ACTB_HUMAN;ENSP1", "DECOY_ACTB_HUMAN"],
    }
    assert (rows["Decoy"][::3], rows["Proteotypic"][::3]) == ([0, 1], [0, 1])


def test_predictions_come_back_as_predictions_unless_they_are_mixed(tmp_path, caplog):
    (row,) = made.read(made.write([SPECTRUM], tmp_path, "diann-parquet"))
    assert (row["origin"], row["rt_scale"], row["genes"]) == ("predicted", "irt", ["ACTB"])
    assert "prediction" not in caplog.text and "no place" not in caplog.text
    made.write([SPECTRUM, SPECTRUM | {"charge": 3, "origin": "measured"}], tmp_path, "diann-parquet")
    assert "the mark of a prediction, as it is not the same for all (2)" in caplog.text


@pytest.mark.parametrize("format", ["parquet", "diann-parquet"])
def test_the_two_kinds_of_parquet_are_told_by_content(tmp_path, format):
    assert format_of(made.write([SPECTRUM], tmp_path, format)).name == format


@pytest.mark.parametrize(
    "file, name, assay, format",
    [
        ("x.parquet", None, False, "parquet"), ("x.parquet", None, True, "diann-parquet"),
        ("x.parquet", "parquet", True, "parquet"), ("x.PARQUET", "DiaNN", False, "diann-parquet"),
        ("x.csv", None, True, "diann"), ("x.pqp", None, True, "pqp"), ("x.pqp", "openswath", False, "pqp"),
    ],
)  # fmt: skip
def test_the_format_of_an_export(file, name, assay, format):
    assert format_for(Path(file), name, assay=assay).name == format


@pytest.mark.parametrize("format", ["diann", "openswath", "pqp", "diann-parquet"])
def test_the_mark_of_a_predicted_value_is_kept_or_announced(tmp_path, format, caplog):
    batch = pa.RecordBatch.from_pylist([SPECTRUM, TRIPLY_CHARGED], LIBRARY_SPECTRA)
    path = tmp_path / made.FILES[format]
    write_library(
        [batch.append_column("PredictedValues", ["irt", None])], path, format_for(path, format), has_marks=True
    )
    marks = [dict(row["attributes"]).get("PredictedValues") for row in made.read(path)]
    assert marks == [None if format == "diann-parquet" else "irt", None]
    assert ("the mark of a predicted iRT or mobility (1)" in caplog.text) == (format == "diann-parquet")


def test_a_library_that_was_sorted_and_saved_with_other_types(tmp_path):
    path = made.write(made.spectra(5), tmp_path, "diann-parquet")
    table, before = pq.read_table(path).sort_by("Product.Mz"), made.read(path)
    types = {"Decoy": pa.bool_(), "Precursor.Charge": pa.float64(), "Modified.Sequence": pa.large_string()}
    types |= {"Fragment.Series.Number": pa.float64(), "Genes": pa.dictionary(pa.int8(), pa.string())}
    pq.write_table(table.cast(pa.schema((f.name, types.get(f.name, f.type)) for f in table.schema)), path)
    for name in ("mz", "annotations", "is_decoy", "charge", "proteins"):
        assert {r["peptide"]: r[name] for r in made.read(path)} == {r["peptide"]: r[name] for r in before}
