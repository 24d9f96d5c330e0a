"""The decoys of another tool's predictions suit their own sequences, as the targets do. The tool is simulated."""

import random

import numpy as np
import pytest

import specdb
from tests.workflow import sample as simulated


def predicted_by_the_tool(peptide):
    """The eight tallest y ions from y2. The bond before an alanine breaks ten times as readily."""
    ions = [
        (simulated.mz(peptide[i:], 1, "y"), (100 + i) * (10 if peptide[i] == "A" else 1))
        for i in range(1, len(peptide) - 1)
    ]
    return sorted(sorted(ions, key=lambda ion: -ion[1])[:8])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported")
    peptides = simulated.peptides_of(simulated.proteins(random.Random(4), 150))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulated, "peaks", lambda peptide, rng: predicted_by_the_tool(peptide))
        msp = simulated.write_msp(folder / "tool.msp", peptides, None)
    with specdb.open(folder / "lib", create=True) as library:
        library.import_(msp, origin="predicted", instrument_class="hcd")
        library.decoys()
        yield library


def test_a_decoys_base_peak_is_where_the_tool_would_put_it(library):
    rows = (
        library.sql("SELECT sequence, mz, intensity FROM decoy_spectra WHERE sequence LIKE '_%A%_'").arrow().to_pylist()
    )
    right = [
        any(
            abs(row["mz"][np.argmax(row["intensity"])] - mz) < 0.005
            for mz, height in predicted_by_the_tool(row["sequence"])
            if height > 1000
        )
        for row in rows
    ]
    assert np.mean(right) > 0.8  # with the target's peaks only moved, about 0.3


def test_a_decoy_has_its_targets_intensities_on_ions_that_the_tool_lists(library):
    pairs = """SELECT d.sequence, d.mz, list_sort(d.intensity) = list_sort(t.intensity) AS same
        FROM decoy_spectra d JOIN predicted_spectra t ON t.peptide = d.target"""
    rows = library.sql(pairs).arrow().to_pylist()
    assert len(rows) > 1000 and all(row["same"] for row in rows)
    listed = 0
    for row in rows:
        ladder = np.array([simulated.mz(row["sequence"][i:], 1, "y") for i in range(1, len(row["sequence"]) - 1)])
        listed += np.abs(np.array(row["mz"])[:, None] - ladder).min(axis=1).max() < 0.005
        assert row["mz"] == sorted(row["mz"])
    assert listed == len(rows)


def test_run_makes_the_decoys_that_are_stored(sample, library):
    found = specdb.run(sample.runs[0], library=library.path, precursor_tol="3Da")
    assert found.psms.equals(library.search(sample.runs[0], precursor_tol="3Da").psms)
