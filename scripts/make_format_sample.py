"""Write a small library of the current format version in both containers, for later releases to open.

    python scripts/make_format_sample.py

Its proteins and spectra are simulated. Run this once for each format version: a sample is never written again.
"""

import json
import random
import runpy
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa

import specdb
from specdb.store import schema

# By path, since some dependencies install a package named `tests`.
samples, simulated = (
    SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parents[1] / "tests" / name)))
    for name in ("compatibility/samples.py", "workflow/sample.py")
)


def fill(library: specdb.Library, rng: random.Random) -> list[str]:
    """Give every table rows, from files in the working folder. Returns peptides of each kind that it holds."""
    proteins = simulated.proteins(rng, 3)
    peptides = simulated.peptides_of(proteins)
    rng.shuffle(peptides)
    measured, imported, built, predicted = peptides[:8], peptides[8:11], peptides[11:13], peptides[13:20]
    library.import_(simulated.write_msp(Path("measured.msp"), measured + measured[:2], rng), instrument_class="hcd")
    library.import_(
        simulated.write_msp(Path("predicted.msp"), imported, rng), instrument_class="hcd", origin="predicted"
    )
    rows = (f"lab.mgf\t{scan}\t2\t{p.replace('C', 'C[+57.021464]')}\n" for scan, p in enumerate(built * 2, 1))
    Path("lab.ssl").write_text("file\tscan\tcharge\tsequence\n" + "".join(rows), encoding="utf-8")
    library.build("lab.ssl", simulated.write_mgf(Path("lab.mgf"), built * 2, rng), instrument_class="hcd")
    # An aligned source with mobilities, a prediction that gives way, an edit, and a user's table.
    rows_of_table = [
        {"peptide": p.replace("C", "C[Carbamidomethyl]"), "charge": 3, "mz": [147.113], "intensity": [1.0]}
        | {"retention_time": 10.0 * i, "rt_scale": "irt", "ion_mobility": 0.8 + i / 10, "genes": ["SIM1"]}
        for i, p in enumerate(peptides[20:23])
    ]
    library.import_(pa.Table.from_pylist(rows_of_table), instrument_class="hcd")
    again = simulated.write_msp(Path("again.msp"), imported[:1], rng)
    library.import_(again, instrument_class="hcd", origin="predicted")
    library.sql("DELETE FROM consensus_spectra WHERE irt = 20", write=True)
    library.sql("CREATE TABLE reviewed AS SELECT peptide, 'größe' AS note FROM consensus_spectra", write=True)
    fasta = simulated.write_fasta(Path("simulated.fasta"), proteins)
    library.predict(fasta=fasta, missed_cleavages=0, charges=(2,), max_variable_mods=1)
    library.decoys()
    library.describe(title="Simulated spectra, größe µ", license="Apache-2.0", description="A sample of the format.")
    return measured + imported + built + predicted


def main() -> None:
    folder = samples.HERE / f"format-{schema.current().version}"
    if folder.exists():
        sys.exit(f"{folder} exists, and a released sample never changes.")
    rng = random.Random(0)
    # The history records paths, so they are relative.
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        made = Path("made")
        made.mkdir()
        with specdb.open("library", create=True) as library:
            peptides = fill(library, rng)
            library.unpack(made / samples.FOLDER)
            library.pack(made / samples.PACKED)
        run = simulated.write_mgf(made / samples.RUN, peptides, rng)
        recorded: dict[str, object] = {"simulated_from": peptides}
        for name in (samples.FOLDER, samples.PACKED):
            with specdb.open(made / name) as library:
                tables = [*schema.current().tables, "reviewed"]
                recorded[name] = {table: samples.content(library, table) for table in tables}
                recorded["decoded"] = {view: samples.first_spectrum(library, view) for view in samples.DECODED}
                recorded["matches"] = samples.matches(library, run)
        (made / samples.RECORD).write_text(json.dumps(recorded, indent=1) + "\n", encoding="utf-8")
        shutil.copytree(made, folder, ignore=shutil.ignore_patterns(".*"))


if __name__ == "__main__":
    main()
