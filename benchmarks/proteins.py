"""What mapping to the human proteome costs, in CPU time on one thread.

    python benchmarks/proteins.py [DATA]

hela-hcd is mapped to the human FASTA, and then the FASTA is predicted at charge 2, which takes some minutes.
"""

import logging
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import specdb
from specdb.system import resources


@contextmanager
def timed(title: str) -> Iterator[None]:
    start = time.process_time()
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{title:<48} {time.process_time() - start:7.2f} s, peak so far {peak:.2f} GB", flush=True)


def main(data: Path, folder: Path) -> None:
    fasta, one = data / "fasta" / "human.fasta.gz", folder / "one.msp"
    one.write_text("Name: AGFAGDDAPR/5\nComment: Frag=HCD\nNum peaks: 2\n175.119\t1\n272.172\t2\n", encoding="utf-8")
    with specdb.open(folder / "library", create=True) as library:
        library.import_(data / "libraries" / "hela-hcd.msp.gz")
        with timed("Map hela-hcd"):
            print(library.proteins(fasta=fasta))
        with timed("Predict the FASTA, with proteins"):
            print(library.predict(fasta=fasta, charges=[2]))
        with timed("Import one spectrum, with its proteins"):
            library.import_(one)
        with timed("Map all to the contaminants too"):
            print(library.proteins(contaminants=data / "fasta" / "contaminants.fasta"))


if __name__ == "__main__":
    logging.disable(logging.INFO)
    resources.configure(threads=1)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data"), Path(scratch))
