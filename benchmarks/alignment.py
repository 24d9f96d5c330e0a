"""How well two runs come onto one scale.

    python benchmarks/alignment.py [DATA]

hela-1 and hela-2 are MetaMorpheus results of the Payne lab, from two columns. The gap of an ion that both hold is given
as a share of the range of hela-1's ions.
"""

import logging
import sys
import tempfile
import zlib
from pathlib import Path

import specdb

GAP = """
    SELECT count(*), median(abs(a.{0} - b.{0})), (SELECT max({0}) - min({0}) FROM first.consensus_spectra)
    FROM first.consensus_spectra a JOIN ({1}) b USING (peptide, charge)
"""
SECOND = "SELECT peptide, charge, median(irt) AS irt, median(retention_time) AS retention_time FROM replicate_spectra"


def report(title: str, library: specdb.Library, first: Path, column: str, where: str = "true") -> None:
    sql = GAP.format(column, f"{SECOND} WHERE {where} GROUP BY ALL")
    ions, gap, span = library.sql(sql, attach={"first": first}).arrow().to_pylist()[0].values()
    print(f"{title:<52} {ions:>5,} ions, median gap {gap:5.2f} = {gap / span:.2%} of {span:.0f}")


def main(data: Path, folder: Path) -> None:
    first, second = (data / "identifications" / f"hela-{number}.psmtsv.gz" for number in (1, 2))
    with specdb.open(folder / "first", create=True) as library:
        library.build(first)
        peptides = library.sql("SELECT DISTINCT peptide FROM consensus_spectra").arrow()["peptide"].to_pylist()
        half = [peptide for peptide in peptides if zlib.crc32(peptide.encode()) % 2]
        library.subset(folder / "half", where="peptide IN (FROM half)", attach={"half": {"peptide": half}})
    with specdb.open(folder / "second", create=True) as library:
        library.build(second)
        report("As measured, in minutes", library, folder / "first", "retention_time")
        report("In two libraries, each through the predictor", library, folder / "first", "irt")
    with specdb.open(folder / "half") as library:
        library.build(second)
        run = "source_id = (SELECT source_id FROM sources WHERE name LIKE 'hela-2%')"
        unseen = f"{run} AND peptide NOT IN (SELECT peptide FROM replicate_spectra WHERE NOT {run})"
        report("In one library, on peptides that were no anchors", library, folder / "first", "irt", unseen)


if __name__ == "__main__":
    logging.getLogger("specdb").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data").resolve(), Path(scratch))
