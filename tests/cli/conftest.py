import random
import shutil

import pytest

import specdb
from tests.workflow import sample


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("original"), random.Random(0)
    peptides = sample.peptides_of(sample.proteins(rng, 4))
    sample.write_mgf(folder / "run.mgf", peptides, rng)
    with specdb.open(folder / "lab", create=True) as library:
        library.import_(sample.write_msp(folder / "lab.msp", peptides, rng), instrument_class="hcd")
        library.decoys()
    return folder


@pytest.fixture
def here(original, tmp_path, monkeypatch):
    """The current folder, with a simulated run.mgf, lab.msp, and the library lab with its decoys."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    specdb.configure()
