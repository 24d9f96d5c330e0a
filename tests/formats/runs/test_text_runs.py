import gzip

import pytest

from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.formats.runs import read_run
from specdb.system import resources
from tests.formats.fuzzing import fuzz
from tests.formats.runs.samples import INTENSITY, MGF, MS2, MZ, read


def mgf(*lines, peaks="100 1"):
    return "\n".join(["BEGIN IONS", *lines, peaks, "END IONS\n"])


def fields(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@pytest.mark.parametrize("text", [MGF, MS2], ids=["mgf", "ms2"])
def test_spectra(tmp_path, text):
    assert fields(
        read(tmp_path, text), "index", "scan", "precursor_mz", "charges", "retention_time", "mz", "intensity"
    ) == [
        (0, 17, 500.25, [2], 1.5, MZ, INTENSITY),
        (1, 21, 600.5, [2, 3], None, [150.5, 250.5], [1.5, 250]),
    ]


@pytest.mark.parametrize("text", [MGF, MS2], ids=["mgf", "ms2"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, text):
    expected = read(tmp_path, text)
    for size in (1, 7, 16, 50):
        monkeypatch.setattr(source, "_BLOCK_BYTES", size)
        assert read(tmp_path, text.replace("\n", "\r\n")) == expected


@pytest.mark.parametrize(
    ("lines", "charges"),
    [
        (["PEPMASS=500"], []),
        (["PEPMASS=500", "CHARGE="], []),
        (["PEPMASS=500", "CHARGE=0"], []),
        (["PEPMASS=500", "charge = +3"], [3]),
        (["PEPMASS=500", "CHARGE=1+, 2+ and 3+"], [1, 2, 3]),
        (["PEPMASS=500\t99 4+", "CHARGE=2+"], [4]),
        (["PEPMASS=500\xa099\xa0", "CHARGE=2+"], [2]),
    ],
)
def test_mgf_charges(tmp_path, lines, charges):
    assert fields(read(tmp_path, mgf(*lines)), "precursor_mz", "charges") == [(500, charges)]


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ('TITLE=a.9.9.2 NativeID:"controllerType=0 controllerNumber=1 scan=42"', "scan", 42),
        ('TITLE=File:"test scan 5.raw", NativeID:"controllerNumber=1 scan=42"', "scan", 42),
        ("1/K0=0.875", "ion_mobility", 0.875),
        ("TITLE=run.1.0042.0042.2.dta", "scan", 42),
        ("TITLE=run.42.42.2.0.dta", "scan", 42),
        ("TITLE=run.42.42. File:x", "scan", 42),
        ("TITLE=File: run.raw; Scan Number: 42", "scan", 42),
        ("TITLE=Spectrum 7 scans: 42", "scan", 42),
        ("TITLE=Locus:2.2.2.2000.2 File:x", "scan", 1),
        ("TITLE=Spectrum 42", "scan", 1),
        ("TITLE=a=b", "native_id", "a=b"),
        ("SCANS=42-44", "scan", 42),
        ("SCANS=F1:42", "scan", 42),
        ("RTINSECONDS=90-96", "retention_time", 1.5),
        ("RTINSECONDS=9e1", "retention_time", 1.5),
        ("RTINMINUTES=1,5", "retention_time", 1.5),
        ("ION_MOBILITY=500 99 0.875", "ion_mobility", 0.875),
        ('TITLE=x, IonMobility:"0.875"', "ion_mobility", 0.875),
        ("INSTRUMENT=ESI-TRAP", "analyzer", "iontrap"),
        ("TITLE=FTMS + c NSI d Full ms2 500.00@hcd28.00", "fragmentation", "HCD"),
    ],
)
def test_mgf_fields(tmp_path, line, name, value):
    assert read(tmp_path, mgf("PEPMASS=500", line))[0][name] == value


def test_other_ms_levels_are_counted_but_not_given(tmp_path):
    assert fields(read(tmp_path, mgf("MSLEVEL=1") + mgf("PEPMASS=500", peaks="200 2")), "index", "mz") == [(1, [200])]


@pytest.mark.parametrize(
    ("lines", "precursor"),
    [
        ("S\t1\t1\t500.25\nZ\t2\t999.49", 500.25),
        ("S\t1\t1\t500.25\nZ\t2\t999.4951", 500.25119),  # more digits
        ("S\t1\t1\t500.7512\nZ\t2\t999.4918", 500.24954),  # the monoisotopic mass
        ("S\t1\t1\t500.25\nZ\t2\t998.4854", 500.25),  # a neutral mass
        ("S\t1\t500.25", 500.25),
    ],
)
def test_ms2_precursor(tmp_path, lines, precursor):
    assert read(tmp_path, lines + "\n100 1\n")[0]["precursor_mz"] == pytest.approx(precursor, abs=1e-5)


def test_ms2_acquisition(tmp_path):
    assert fields(read(tmp_path, MS2), "fragmentation", "analyzer") == [("CID", "iontrap"), (None, None)]


@pytest.mark.parametrize(
    ("invalid", "cause"),
    [
        (mgf("PEPMASS=500", peaks="100 -1"), "intensity -1"),
        (mgf("PEPMASS=500", peaks="100 nan"), "intensity nan"),
        (mgf("PEPMASS=500", peaks="1e39 1"), "m/z inf"),
        (mgf("TITLE=none"), "no precursor"),
        (mgf("PEPMASS=500", "CHARGE=2-"), "negative charge"),
        (mgf("PEPMASS=500", "CHARGE=70000+"), "limit of 100"),
    ],
)
def test_an_invalid_spectrum_is_left_out_and_reported(tmp_path, caplog, invalid, cause):
    rows = read(tmp_path, mgf("PEPMASS=400") + invalid + mgf("PEPMASS=600", peaks="200 2"))
    assert fields(rows, "index", "precursor_mz", "mz") == [(0, 400, [100]), (2, 600, [200])]
    assert "left out 1 of 3 MS2 spectra" in caplog.text and "line 5" in caplog.text and cause in caplog.text
    with pytest.raises(SpecdbError, match=f"line 1: no MS2 spectrum is valid: .*{cause}"):
        read(tmp_path, invalid)


def test_padding_at_zero_is_left_out(tmp_path):
    rows = read(tmp_path, mgf("PEPMASS=400", peaks="0 0") + mgf("PEPMASS=600", peaks="0.0 0\n200 2"))
    assert fields(rows, "mz", "intensity") == [([], []), ([200], [2])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MGF.replace("200.25 0", "200.25"), 'line 11: cannot read "200.25" as an m/z and an intensity'),
        (MGF.replace("200.25 0", "two 0"), 'line 11: cannot read "two 0"'),
        (MGF.replace("END IONS\n\n", "", 1), "line 13: the spectrum at line 5 has no END IONS"),
        (MGF.removesuffix("END IONS\n"), "line 15: the file is truncated"),
        (MGF + "BEGIN IO", "line 22: 'BEGIN IO' is not BEGIN IONS"),
        (MGF + "100 1\n", "line 22: the last peaks belong to no spectrum"),
        (MGF.replace("IONS\n\n", "IONS\n100 1\n"), "line 15: the peaks above this line belong to no spectrum"),
        (MGF.replace("CHARGE=2+\n", "CHARGE=two\n"), "spectrum at line 5: cannot read 'two' as a charge"),
        (MGF.replace("SCANS=21", "SMILES=CCO"), "line 17: it holds spectra of small molecules"),
        (MS2.replace("Z\t2\t999.49", "Z\t2"), "line 6: a Z line must give"),
        (MS2.replace("Z\t3", "Q\t3"), "line 12: cannot read"),
        (MS2 + "350.", 'line 15: cannot read "350."'),
    ],
    ids=lambda text: text[-24:],
)
def test_damage_names_its_line(tmp_path, text, message):
    with pytest.raises(SpecdbError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("size", [40, 2**20])
def test_a_global_charge_holds_for_the_spectra_below_it(tmp_path, monkeypatch, size):
    monkeypatch.setattr(source, "_BLOCK_BYTES", size)
    bare, own = mgf("PEPMASS=500"), mgf("PEPMASS=500", "CHARGE=4+")
    rows = read(tmp_path, bare + "CHARGE=2+\n" + bare + own + bare + "CHARGE=3+\n" + mgf("PEPMASS=500", "CHARGE="))
    assert [row["charges"] for row in rows] == [[], [2], [4], [2], [3]]


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_give_the_same_spectra_and_the_first_error(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 400)
    monkeypatch.setattr(resources, "threads", lambda: threads)
    text = "".join(mgf(f"PEPMASS={n}", peaks=f"{n} 1") for n in range(1, 60))
    assert fields(read(tmp_path, text), "scan", "precursor_mz", "mz") == [(n, n, [n]) for n in range(1, 60)]
    with pytest.raises(SpecdbError, match='line 159: cannot read "40 x"'):
        read(tmp_path, text.replace("40 1", "40 x").replace("59 1", "\0"))
    with pytest.raises(SpecdbError, match="gzip data ends early"):
        read(tmp_path, gzip.compress(text.encode())[:-9])


def test_mgf_scans_and_times_may_name_their_raw_file(tmp_path):
    rows = read(tmp_path, mgf("PEPMASS=500", "SCANS[1]=42-44", "RTINSECONDS[1]=90-93"))
    assert fields(rows, "scan", "retention_time") == [(42, 1.5)]


@pytest.mark.parametrize(("name", "method"), [("EThcD", "EThcD"), ("etcid", "ETciD"), ("PQD", "trap-CID")])
def test_ms2_activation_types(tmp_path, name, method):
    assert read(tmp_path, MS2.replace("\tCID", f"\t{name}"))[0]["fragmentation"] == method


def test_fuzzed_rare_keys_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", 128)
    first = mgf('TITLE=FTMS 5@hcd28 1/K0=1 scan=4"', "PEPMASS=500, 9 2+", "MSLEVEL=2", "ION_MOBILITY=500 9 0.9")
    second = mgf("TITLE=", "PEPMASS=600", "SCAN=F1:2", "RTINMINUTES=1-2", "ACTIVATION=HCD", "COLLISION_ENERGY=28eV")
    sample = f"INSTRUMENT=ESI-TRAP\n{first}CHARGE=3+\n{second}".encode()
    outcomes = fuzz(lambda path: list(read_run(path)), sample, tmp_path / "run", count=60)
    assert outcomes["read"] and outcomes["refused"]
