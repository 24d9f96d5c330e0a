import json
import random
import zlib
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

import specdb
from specdb import SpecdbError
from specdb.api.maintaining import check
from specdb.store.store import Store
from tests.store.spectra import add, append, contents, decoy_of, flip, measured, predicted, rows, sequence

EVERYTHING = "SELECT * FROM hybrid_library ORDER BY peptide, is_decoy"


def edit_manifest(folder, change):
    """Change a manifest, and give it a checksum that fits."""
    content = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    del content["crc32"]
    change(content)
    content["crc32"] = zlib.crc32(json.dumps(content, sort_keys=True).encode())
    (folder / "manifest.json").write_text(json.dumps(content), encoding="utf-8")


def test_a_sound_library_passes(filled, cli):
    result = cli("check", filled, "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (0, {"ok": True, "problems": []})


def test_a_flipped_byte_in_any_file_of_a_folder_is_found(folder):
    chance = random.Random(1)
    for file in [folder / "manifest.json", *sorted(folder.glob("*/*.parquet"))]:
        offset = chance.randrange(file.stat().st_size)
        flip(file, offset)
        report = check(folder)
        assert not report["ok"] and file.name in report["problems"][0]
        flip(file, offset)


@pytest.mark.parametrize("harm", ["flip", "cut", "remove"])
def test_no_way_of_reading_passes_over_a_damaged_segment(folder, harm):
    [file] = folder.glob("consensus_spectra/*")
    if harm == "flip":
        flip(file, 100)
    elif harm == "cut":
        file.write_bytes(file.read_bytes()[:-1])
    else:
        file.unlink()
    for read in (
        lambda store: store.query(EVERYTHING),
        lambda store: list(store.batches("FROM HYBRID(0.5)")),
        lambda store: list(store.scan("consensus_spectra", ["peptide"], (0, 2000))),
        lambda store: store.connection,
        lambda store: specdb.Library(store).info(),
        lambda store: specdb.Library(store).pack(folder.with_name("out.specdb")),
    ):
        with pytest.raises(SpecdbError, match=f"{file.name}.*damaged"):
            read(Store.open(folder))


def test_a_flipped_byte_in_a_file_is_found_or_changes_nothing(packed):
    expected = contents(packed, skip=())
    found = 0
    for offset in random.Random(2).sample(range(packed.stat().st_size), 12):
        flip(packed, offset)
        try:
            assert contents(packed, skip=()) == expected
        except SpecdbError:
            found += 1
            assert not check(packed)["ok"]
        flip(packed, offset)
    assert found


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs a list of open files")
def test_a_refused_file_is_not_held_open_by_its_error(packed):
    with duckdb.connect(packed) as connection:
        connection.execute("DROP TABLE history")
    with pytest.raises(SpecdbError) as kept:
        contents(packed)
    assert packed.resolve() not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]
    assert "history is missing" in str(kept.value)


def test_a_cut_file_is_refused(packed):
    packed.write_bytes(packed.read_bytes()[:-20000])
    with pytest.raises(SpecdbError, match="damaged"):
        contents(packed)


@pytest.mark.parametrize("name", ["../outside/{}", "{root}/outside/{}", "consensus_spectra/../../outside/{}", "link"])
def test_a_manifest_cannot_point_outside(folder, tmp_path, name):
    [file] = folder.glob("consensus_spectra/*")
    (tmp_path / "outside").mkdir()
    moved = file.rename(tmp_path / "outside" / file.name)
    if name == "link":
        file.symlink_to(moved)
    else:
        target = name.format(file.name, root=tmp_path)
        edit_manifest(folder, lambda content: content["tables"]["consensus_spectra"][0].update(file=target))
    with pytest.raises(SpecdbError, match="outside"):
        specdb.open(folder)


def test_check_finds_rows_out_of_order(folder):
    [file] = folder.glob("consensus_spectra/*")
    pq.write_table(pq.read_table(file).sort_by([("precursor_mz", "descending")]), file)
    sums = {"bytes": file.stat().st_size, "crc32": zlib.crc32(file.read_bytes())}
    edit_manifest(folder, lambda content: content["tables"]["consensus_spectra"][0].update(sums))
    assert "precursor order" in check(folder)["problems"][0]


def test_check_names_each_broken_rule_and_rescue_leaves_those_rows_out(folder, tmp_path):
    append(
        folder,
        "import",
        consensus_spectra=[
            measured("AAAK", precursor_mz=500.0),
            measured("CCCK") | {"peptide": "C[Nonsense]CCK"},
            measured("DDDK", 2, mz=[200.0, 100.0]),
            measured("EEEK", 2, intensity=[1.0, float("nan")]),
            measured("FFFK") | {"peptide": ""},
            measured("GGGK", source_id="nobody"),
        ],
        stored_predictions=[predicted("HHHK", ions=[9, 2]), predicted("NNNK"), predicted("NNNK")],
        stored_decoys=[decoy_of(measured("PEPK"))],
        peptide_proteins=[{"sequence": "AAAK", "accession": "P99"}],
    )
    report = check(folder, rescue=tmp_path / "saved")
    expected = [
        "consensus_spectra: 1 rows have no valid peptide",
        "consensus_spectra: 2 rows have invalid or unsorted peaks",
        "consensus_spectra: 2 rows have a precursor m/z",
        "stored_predictions: 1 rows have invalid",
        "stored_decoys: 1 rows mirror a measured target",
        "stored_predictions: 2 rows share",
        "peptide_proteins: 1 rows name a protein",
        "consensus_spectra: 1 rows name a source",
    ]
    assert [found[: len(start)] for found, start in zip(report["problems"], expected, strict=True)] == expected
    lost = {"consensus_spectra": 5, "stored_predictions": 3, "stored_decoys": 1, "peptide_proteins": 1}
    assert report["lost"] == lost
    assert check(tmp_path / "saved")["ok"]


def test_check_finds_too_few_decoys(folder):
    with Store.open(folder).write("decoys", {}) as tx:
        tx.delete("stored_decoys", "origin = 'measured' AND retention_time < 5")
    assert "hcd, 20 measured targets have 10 decoys" in check(folder)["problems"][0]


def test_rescue_saves_the_row_groups_that_are_whole(path, tmp_path, cli):
    chance = random.Random(3)
    made = [measured(sequence(i), 8, intensity=[chance.random() for _ in range(8)]) for i in range(20000)]
    add(path, "a", made)
    sql = "SELECT peptide || intensity::VARCHAR FROM consensus_spectra"
    before = set(rows(path, sql))
    file = path if path.suffix else next(path.glob("consensus_spectra/*"))
    flip(file, file.stat().st_size // 3)
    result = cli("check", path, "--rescue", tmp_path / "saved")
    saved = set(rows(tmp_path / "saved", sql))
    assert (result.exit_code, result.stdout.startswith("consensus_spectra")) == (1, True)
    assert len(saved) > 3000 and saved < before
    assert f"{20000 - len(saved):,} of consensus_spectra" in result.stderr


@pytest.mark.parametrize("lose", [lambda file: file.unlink(), lambda file: file.write_bytes(b"{")])
def test_a_lost_manifest_is_no_new_library_and_is_rescued_from_its_copy(folder, tmp_path, lose):
    before = contents(folder)
    lose(folder / "manifest.json")
    with pytest.raises(SpecdbError, match="damaged"):
        specdb.open(folder, create=True)
    assert check(folder, rescue=tmp_path / "saved")["lost"] == {}
    assert contents(tmp_path / "saved") == before


@pytest.mark.parametrize(
    "row, cause",
    [
        (measured("AAAK", intensity=[1.0]), "differ in length"),
        (measured("AAAK", 1, mz=[float("nan")]), "not finite"),
        (measured("AAAK", 1, intensity=[-1.0]), "negative"),
        (measured("AAAK") | {"charge": None}, "no charge"),
        (predicted("AAAK", levels=[255]), "differ in length"),
    ],
)
def test_a_spectrum_that_a_kernel_cannot_take_is_not_handed_out(path, row, cause):
    table = "stored_predictions" if "ions" in row else "consensus_spectra"
    append(path, "import", **{table: [row]})
    store = Store.open(path)
    for read in (store.scan, lambda name: store.batches(f"FROM {name}"), lambda name: store.query(f"FROM {name}")):
        with pytest.raises(SpecdbError, match=f"damaged.*{cause}"):
            list(read(table))


@pytest.mark.parametrize("name", [".first-write", ".lock"])
def test_a_write_follows_no_link_in_the_folder(tmp_path, name):
    (notes := tmp_path / "notes").write_text("mine", encoding="utf-8")
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / name).symlink_to(notes)
    with pytest.raises(SpecdbError, match="link"):
        add(tmp_path / "lib", "a", [measured("AAAK")])
    assert notes.read_text(encoding="utf-8") == "mine"
