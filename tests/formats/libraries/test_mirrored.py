"""Genes, cross sections and the units of mobility, in every format."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pyarrow.parquet as pq
import pytest

from specdb.chem.mobility import unit_by_size
from tests.formats.libraries import made

TEXTS = ("msp", "sptxt", "mgf", "ms2", "mzspeclib", "mzspeclib-json")
LISTS = ("diann", "spectronaut", "openswath", "fragpipe")
# The last two have sizes that suggest another unit.
MOBILITIES = [(0.875, "1/K0"), (31.5, "ms"), (-45.0, "V"), (None, None), (2.5, "ms"), (1.5, "V")]
MSP = "Name: ACMK/2\nComment: {}\nNum peaks: 1\n147.1128 1\n"


def mobile():
    rows = zip(made.spectra(len(MOBILITIES)), MOBILITIES, strict=True)
    return [row | {"ion_mobility": value, "mobility_unit": unit} for row, (value, unit) in rows]


def cells(path, column):
    """A column's cell in the first row of each precursor."""
    rows = csv.DictReader(
        path.read_text(encoding="utf-8").splitlines(), delimiter="," if path.suffix == ".csv" else "\t"
    )
    return list({row["PrecursorMz"]: row[column] for row in rows}.values())


def test_the_unit_that_a_size_suggests():
    assert [unit_by_size(value) for value in (-45, 0, 0.9, 31.5, None)] == ["V", None, "1/K0", "ms", None]
    assert unit_by_size(np.array([1.1, np.nan, 3.0])).tolist() == ["1/K0", None, "ms"]


@pytest.mark.parametrize("format", [*TEXTS, "blib", "parquet"])
def test_a_mobility_keeps_its_unit_and_its_cross_section(tmp_path, format):
    back = made.read(made.write([row | {"ccs": 401.25} for row in mobile()], tmp_path, format))
    assert [(row["ion_mobility"], row["mobility_unit"]) for row in back] == MOBILITIES
    assert {row["ccs"] for row in back} == {401.25}


def test_blib_numbers_the_units_as_bibliospec_does(tmp_path):
    rows = mobile() + [row | {"mobility_unit": None} for row in mobile()[:4]]
    with closing(sqlite3.connect(made.write(rows, tmp_path, "blib"))) as connection:
        types = [number for (number,) in connection.execute("SELECT ionMobilityType FROM RefSpectra")]
    assert types == [2, 1, 3, 0, 1, 3, 2, 1, 3, 0]


@pytest.mark.parametrize("format", LISTS)
def test_a_list_s_mobility_is_a_1_over_k0_or_empty(tmp_path, format, caplog):
    column = "IonMobility" if format in LISTS[:2] else "PrecursorIonMobility"
    none = "-1" if format == "openswath" else "0"
    assert cells(made.write(mobile(), tmp_path, format), column) == ["0.875", "", "", none, "", ""]
    assert "no 1/K0 (" in caplog.text
    unitless = [row | {"mobility_unit": None} for row in mobile()[:3]]
    assert cells(made.write(unitless, tmp_path, format), column) == ["0.875", "", ""]


@pytest.mark.parametrize("format", made.FILES)
def test_genes_and_cross_sections_come_back_or_are_announced(tmp_path, format, caplog):
    rows = [row | {"genes": ["ALB", "HLA-A"], "ccs": 401.25, "ion_mobility": None} for row in made.spectra(3)]
    back = made.read(made.write(rows, tmp_path, format))
    assert (back[0]["genes"] == ["ALB", "HLA-A"]) == (format not in ("blib", "dlib", "xhunter"))
    assert (back[0]["genes"] is None) == ("genes (3)" in caplog.text)
    assert (back[0]["ccs"] is None) == ("(ccs) (3)" in caplog.text)


@pytest.mark.parametrize(
    "comment, columns",
    [
        ("GeneName=ALB;AFP CCS=350.5", {"genes": ["ALB", "AFP"], "ccs": 350.5}),
        ('Protein="P02768 Albumin OS=Homo sapiens GN=ALB PE=1"', {"genes": ["ALB"]}),
        ("FAIMS_CV=-45", {"ion_mobility": -45, "mobility_unit": "V"}),
        ("CV=12.5 CCS=0", {"ion_mobility": None, "mobility_unit": None, "ccs": None}),
        ("CV=−60,5", {"ion_mobility": -60.5, "mobility_unit": "V"}),
        ("DriftTime=21", {"ion_mobility": 21, "mobility_unit": "ms"}),
    ],
)
def test_a_field_fills_its_column_and_stays_an_attribute(tmp_path, comment, columns):
    (row,) = made.read_text(tmp_path, MSP.format(comment))
    assert {name: row[name] for name in columns} == columns
    assert comment.partition("=")[0] in dict(row["attributes"])


@pytest.mark.parametrize("comment, unit", [("1/K0=0.9", "1/K0"), ("IonMobility=0.9", None)])
def test_a_unit_is_filled_only_where_the_file_says_it(tmp_path, comment, unit):
    (row,) = made.read_text(tmp_path, MSP.format(comment))
    assert (row["ion_mobility"], row["mobility_unit"]) == (0.9, unit)


@pytest.mark.parametrize("format", TEXTS)
def test_an_edited_column_replaces_its_attribute(tmp_path, format):
    (row,) = made.read_text(tmp_path, MSP.format("GeneName=OLDGENE CCS=350.5"))
    text = made.write([row | {"genes": ["NEWGENE"], "ccs": 360.5}], tmp_path, format).read_text(encoding="utf-8")
    assert [text.count(word) for word in ("OLDGENE", "350.5", "NEWGENE", "360.5")] == [0, 0, 1, 1]
    (again,) = made.read(made.write([row | {"genes": None, "ccs": None}], tmp_path, format))
    assert (again["genes"], again["ccs"]) == (["OLDGENE"], 350.5)


def test_parquet_keeps_the_new_columns_and_reads_an_export_without_them(tmp_path):
    new = {"irt": -12.5, "ccs": 401.25, "mobility_unit": "ms", "genes": ["ALB"], "is_proteotypic": False}
    attributes = [("collisionalcrosssectionsqa", "388.0"), ("ionmobilitytype", "1"), ("Genes", "AFP")]
    path = made.write([made.spectra(1)[0] | new | {"ion_mobility": 2.5, "attributes": attributes}], tmp_path, "parquet")
    (row,) = made.read(path)
    assert ({name: row[name] for name in new}, row["attributes"]) == (new, attributes)
    pq.write_table(pq.read_table(path).drop_columns(list(new)), path)
    (row,) = made.read(path)
    assert [row[name] for name in new] == [None, 388.0, "ms", ["AFP"], None]
