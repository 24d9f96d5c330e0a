import shutil

import specdb
from specdb.store import schema
from tests.store import spectra
from tests.store.spectra import contents, rows

LATER = """
ALTER TABLE consensus_spectra ADD COLUMN seconds DOUBLE;
UPDATE consensus_spectra SET seconds = retention_time * 60;
CREATE TABLE notes (peptide VARCHAR);
CREATE OR REPLACE VIEW late AS SELECT peptide FROM consensus_spectra WHERE seconds >= 540;
COMMENT ON COLUMN consensus_spectra.seconds IS 'The retention time in seconds.';
"""


def test_an_earlier_version_is_read_untouched_and_upgraded_by_its_next_write(filled, tmp_path_factory, monkeypatch):
    before = contents(filled)
    files = {file: file.read_bytes() for file in filled.parent.rglob("*") if file.is_file()}
    migrations = shutil.copytree(schema.DATA / "schema", tmp_path_factory.mktemp("later") / "schema")
    (migrations / "999_seconds.sql").write_text(LATER, encoding="utf-8")
    written, later = schema.current().version, schema.read_schema(migrations)
    monkeypatch.setattr(schema, "current", lambda: later)
    expected = before | {"notes": []}
    expected["consensus_spectra"] = [r | {"seconds": r["retention_time"] * 60} for r in before["consensus_spectra"]]

    assert contents(filled) == expected
    assert spectra.info(filled)["format_version"] == written
    assert {file: file.read_bytes() for file in filled.parent.rglob("*") if file.is_file()} == files

    specdb.open(filled).compact()
    assert spectra.info(filled)["format_version"] == written + 1
    assert contents(filled) == expected
    assert rows(filled, "SELECT count(*) FROM late") == [(2,)]
