"""Which changes to a library outdate which of its stored models."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest

import specdb
from specdb.chem.peptides import Peptides
from specdb.predict.models import Models
from specdb.predict.retention import RetentionModel
from tests.store import spectra

MODELS = "adhoc", "retention", "mobility"
PEPTIDES = [f"{'L' * (number % 6)}{'E' * (number // 6)}GASK" for number in range(36)]


def models_of(library):
    return Models(library._store, "hcd")


def store(path, rows):
    specdb.open(path, create=True).close()
    spectra.add(path, "consensus_spectra", rows)
    return specdb.open(path)


@pytest.mark.parametrize(
    ("change", "outdated"),
    [
        ({}, ()),
        ({"retention_time": 9.0}, ()),
        ({"irt": 11.0}, ("retention",)),
        ({"irt": None}, ("retention",)),
        ({"ccs": 301.0}, ("mobility",)),
        ({"mz": [200.0, 300.5]}, ("adhoc",)),
        ({"intensity": [2.0, 1.0]}, ("adhoc",)),
        ({"peptide": "AGSK"}, MODELS),
    ],
)
def test_a_model_is_outdated_by_what_it_learned_from(tmp_path, change, outdated):
    values = {"irt": 10.0, "ccs": 300.0, "retention_time": 5.0, "mz": [200.0, 300.0], "intensity": [1.0, 2.0]}
    rows = [spectra.measured(peptide, source_record=peptide) | values for peptide in PEPTIDES[:2]]
    with store(tmp_path / "a", rows) as first, store(tmp_path / "b", [rows[1], rows[0] | change]) as second:
        differ = (not np.array_equal(models_of(first)._stamp(name), models_of(second)._stamp(name)) for name in MODELS)
        assert tuple(name for name, differs in zip(MODELS, differ, strict=True) if differs) == outdated


@pytest.mark.parametrize(("column", "shift"), [("irt", 7), ("retention_time", 0)])
def test_only_irt_teaches_retention(tmp_path, column, shift):
    peptides = Peptides.parse(PEPTIDES)
    shipped = RetentionModel.shipped().predict(peptides)
    rows = [spectra.measured(name) | {column: float(irt + 7)} for name, irt in zip(PEPTIDES, shipped, strict=True)]
    with store(tmp_path / "lib", rows) as library:
        assert models_of(library).retention.predict(peptides) == pytest.approx(shipped + shift, abs=0.1)


def test_predict_gives_a_library_of_version_1_irt_and_ccs(tmp_path, caplog):
    shutil.copytree(Path(__file__).parents[1] / "compatibility/format-1/simulated", tmp_path / "lib")
    counts = """SELECT count(*), count(irt), count(ccs), count(ion_mobility) FILTER (mobility_unit = '1/K0')
        FROM hybrid_library WHERE model = 'best' GROUP BY is_decoy"""
    with specdb.open(tmp_path / "lib") as library, caplog.at_level(logging.WARNING, "specdb"):
        assert library.predict()["refreshed"] > 0 and library.predict()["refreshed"] == 0
        library.decoys()
        targets, decoys = (set(row.values()) for row in library.sql(counts).arrow().to_pylist())
    assert len(targets) == len(decoys) == 1 and "damaged" not in caplog.text
