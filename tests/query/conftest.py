import pytest

import specdb
from tests.query import lab


@pytest.fixture(scope="session")
def place(tmp_path_factory):
    """`imported` has only measured spectra. `lib`, and its packed form, have default predictions and decoys too."""
    place = tmp_path_factory.mktemp("lab")
    lab.write_run(place / "run.mgf")
    for name in ("imported", "lib"):
        with specdb.open(place / name, create=True) as library:
            library.import_(lab.write_msp(place / "lab.msp", lab.MEASURED), instrument_class="hcd")
    with specdb.open(place / "lib") as library:
        library.predict(fasta=lab.write_fasta(place / "lab.fasta"), missed_cleavages=0, charges=(2, 3))
        library.decoys()
        library.pack(place / "lib.specdb")
    return place


@pytest.fixture(scope="session")
def library(place):
    with specdb.open(place / "lib") as opened:
        yield opened


@pytest.fixture(scope="session")
def packed(place):
    with specdb.open(place / "lib.specdb") as opened:
        yield opened


@pytest.fixture(params=["library", "packed"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def results(place, library):
    """The output folder of a plain search."""
    options = {"precursor_tol": "20ppm", "fragment_tol": "20ppm", "rescore": False, "shortlist": 0}
    library.search(place / "run.mgf", out=place / "results", **options)
    return place / "results"
