import shutil

import pytest

import specdb
from specdb.store import schema
from tests.store import spectra
from tests.store.spectra import contents, rows

LATER = """
ALTER TABLE consensus_spectra ADD COLUMN minutes DOUBLE;
ALTER TABLE consensus_spectra ADD COLUMN remarks VARCHAR[];
UPDATE consensus_spectra SET minutes = retention_time;
CREATE TABLE notes (peptide VARCHAR);
CREATE OR REPLACE VIEW late AS SELECT peptide FROM consensus_spectra WHERE minutes >= 9;
COMMENT ON COLUMN consensus_spectra.minutes IS 'The retention time in minutes.';
COMMENT ON COLUMN consensus_spectra.remarks IS 'What was said.';
"""


@pytest.fixture
def release(tmp_path_factory, monkeypatch):
    def next_version(statements=LATER):
        migrations = shutil.copytree(schema.DATA / "schema", tmp_path_factory.mktemp("later") / "schema")
        (migrations / "999_later.sql").write_text(statements, encoding="utf-8")
        later = schema.read_schema(migrations)
        monkeypatch.setattr(schema, "current", lambda: later)

    return next_version


def widened(before):
    spectra = [row | {"minutes": row["retention_time"], "remarks": None} for row in before["consensus_spectra"]]
    return before | {"notes": [], "consensus_spectra": spectra}


def test_an_earlier_version_is_read_untouched_and_upgraded_by_its_next_write(filled, release):
    expected, written = widened(contents(filled)), schema.current().version
    files = {file: file.read_bytes() for file in filled.parent.rglob("*") if file.is_file()}
    release()
    assert contents(filled) == expected
    assert rows(filled, "SELECT count(*) FROM late") == [(2,)]
    assert (spectra.info(filled)["format_version"], specdb.check(filled)["ok"]) == (written, True)
    assert {file: file.read_bytes() for file in filled.parent.rglob("*") if file.is_file()} == files

    specdb.open(filled).compact()
    assert (spectra.info(filled)["format_version"], specdb.check(filled)["ok"]) == (written + 1, True)
    assert contents(filled) == expected
    assert rows(filled, "SELECT count(*) FROM late") == [(2,)]


def test_the_write_that_upgrades_can_be_undone(filled, release):
    expected = widened(contents(filled))
    release()
    with specdb.open(filled) as library:
        library.sql("DELETE FROM consensus_spectra WHERE minutes >= 9", write=True)
        assert rows(filled, "SELECT count(*), max(minutes) FROM consensus_spectra") == [(18, 8.5)]
        library.undo()
        assert library.check()["ok"]
    assert contents(filled) == expected


@pytest.mark.parametrize("command", ["pack", "unpack", "rescue"])
def test_a_copy_of_an_earlier_version_is_of_the_newest(filled, release, tmp_path_factory, command):
    expected = widened(contents(filled))
    out = tmp_path_factory.mktemp("copy") / ("a.specdb" if command == "pack" else "a")
    release()
    with specdb.open(filled) as library:
        library.check(rescue=out) if command == "rescue" else getattr(library, command)(out)
    assert (contents(out), spectra.info(out)["format_version"]) == (expected, schema.current().version)


@pytest.mark.parametrize(
    "statement",
    ["UPDATE consensus_spectra SET score = score * 2;", "ALTER TABLE sources ADD COLUMN n INTEGER DEFAULT 1;"],
)
def test_a_version_that_does_more_than_add_is_a_programming_error(folder, release, statement):
    release(statement)
    with pytest.raises(ValueError, match="may only add"):
        specdb.open(folder)
