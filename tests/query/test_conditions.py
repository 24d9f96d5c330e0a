import specdb
from tests.query import lab


def test_export_and_subset_take_every_column_of_the_spectra(library, tmp_path):
    tables = ("hybrid_library", "consensus_spectra", "predicted_spectra")
    columns = {name for table in tables for name in library.sql(f"FROM {table} LIMIT 0").arrow().column_names}
    where = f"hash({', '.join(sorted(columns))}) >= 0 AND peptide = '{lab.NOISY}' AND charge = 2"
    assert library.export(tmp_path / "a.msp", where=where) == library.subset(tmp_path / "b", where=where) == 1
    with specdb.open(tmp_path / "b") as kept:
        assert lab.rows(kept, "SELECT peptide FROM consensus_spectra") == [(lab.NOISY,)]
