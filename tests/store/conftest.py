import shutil

import pytest

import specdb
from tests.store import spectra


@pytest.fixture(params=["lib", "lib.specdb"])
def path(request, tmp_path):
    """A new path for each container."""
    return tmp_path / request.param


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    place = tmp_path_factory.mktemp("originals")
    with specdb.open(spectra.fill(place / "lib")) as library:
        library.pack(place / "lib.specdb")
    return place


@pytest.fixture
def filled(path, originals):
    """`spectra.fill` in each container."""
    return (shutil.copy if path.suffix else shutil.copytree)(originals / path.name, path)


@pytest.fixture
def folder(tmp_path, originals):
    return shutil.copytree(originals / "lib", tmp_path / "lib")


@pytest.fixture
def packed(tmp_path, originals):
    return shutil.copy(originals / "lib.specdb", tmp_path / "lib.specdb")
