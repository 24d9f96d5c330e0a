import pytest

import specdb
from tests.workflow.sample import Sample


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    return Sample.make(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="session")
def hybrid(sample):
    """The sample's library with its whole digest predicted, and decoys. Tests only read it."""
    with specdb.open(sample.folder / "hybrid", create=True) as library:
        library.import_(sample.msp)
        library.predict(fasta=sample.fasta, charges=(2, 3))
        library.decoys()
        yield library


@pytest.fixture(scope="session")
def result(sample):
    return specdb.run(sample.runs, library=sample.msp, fasta=sample.fasta, out=sample.folder / "out")
