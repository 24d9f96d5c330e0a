"""A library of each released format version opens whole and searches the same. Its spectra are simulated."""

import json
import shutil

import pytest

import specdb
from specdb.store import schema
from tests.compatibility import samples


@pytest.fixture(params=range(1, schema.current().version + 1), ids="version {}".format)
def version(request):
    return request.param


@pytest.fixture
def sample(version, tmp_path):
    return shutil.copytree(samples.HERE / f"format-{version}", tmp_path / "sample")


@pytest.fixture
def recorded(sample):
    return json.loads((sample / samples.RECORD).read_bytes())


@pytest.fixture(params=[samples.FOLDER, samples.PACKED])
def library(request, sample):
    with specdb.open(sample / request.param) as library:
        yield library


def test_it_opens_whole(library, version, recorded):
    info = library.info()
    assert (info["format_version"], info["stale"]) == (version, [])
    assert info["metadata"]["title"] == "Simulated spectra, größe µ"
    for table, expected in recorded[library.path.name].items():
        assert samples.content(library, table, expected["columns"]) == expected, table
    for view, expected in recorded["decoded"].items():
        found = samples.first_spectrum(library, view)
        assert found.pop("peptide") == expected.pop("peptide")
        assert found == {name: pytest.approx(value, rel=1e-6) for name, value in expected.items()}


def test_it_passes_check(library, cli):
    assert cli("check", library.path).exit_code == 0


def test_it_searches_the_same(library, sample, recorded):
    found = samples.matches(library, sample / samples.RUN)
    assert [match["sequence"] for match in found] == recorded["simulated_from"]
    assert found == [match | {"score": pytest.approx(match["score"], abs=1e-4)} for match in recorded["matches"]]


def test_it_takes_a_write(library, recorded):
    library.describe(authors="Another lab")
    expected = recorded[library.path.name]["consensus_spectra"]
    assert samples.content(library, "consensus_spectra", expected["columns"]) == expected
    assert library.info()["format_version"] == schema.current().version
