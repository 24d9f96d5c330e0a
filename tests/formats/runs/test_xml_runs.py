import numpy as np
import pyarrow as pa
import pynumpress
import pytest

from specdb.errors import SpecdbError
from specdb.formats.runs import numpress
from tests.formats.fuzzing import fuzz
from tests.formats.runs.samples import INTENSITY, MZ, MZML, MZXML, array, arrays, encoded, mzml, read, spectrum, term

FIRST = {
    "level": 2,
    "mobility_unit": None,
    "faims_voltage": None,
    **{"index": 1, "scan": 17, "native_id": "scan=17", "precursor_mz": 500.25, "charges": [2], "retention_time": 1.5},
    **{"is_profile": False, "fragmentation": "HCD", "analyzer": "orbitrap", "collision_energy": 27},
    **{"ion_mobility": None, "mz": MZ, "intensity": INTENSITY},
}


def one(tmp_path, **parts):
    (row,) = read(tmp_path, mzml(spectrum(**parts)))
    return row


def test_mzml(tmp_path):
    first, second = read(tmp_path, MZML)
    assert first == FIRST | {"isolation_low": 499.5, "isolation_high": 501}
    assert [second[name] for name in ("index", "scan", "is_profile", "analyzer")] == [2, 3, True, "iontrap"]


def test_mzxml(tmp_path):
    first, second = read(tmp_path, MZXML)
    assert first == FIRST | {"isolation_low": 499.25, "isolation_high": 501.25}
    names = ("index", "scan", "charges", "is_profile", "fragmentation", "analyzer", "mz")
    assert [second[name] for name in names] == [3, 21, [2, 3], True, "trap-CID", "iontrap", MZ]


@pytest.mark.parametrize(
    ("native_id", "scan"),
    [
        ("controllerType=0 controllerNumber=1 scan=42", 42),
        ("scanId=42", 42),
        ("spectrum=42", 42),
        ("42", 42),
        ("index=42", 1),
        ("function=2 process=0 scan=42", 1),
        ("frame=7 scan=42", 1),
        ("merged=42 frame=2 scanStart=758 scanEnd=782", 1),
    ],
)
def test_scan_numbers(tmp_path, native_id, scan):
    assert one(tmp_path, native_id=native_id)["scan"] == scan


@pytest.mark.parametrize(
    ("unit", "minutes"),
    [('unitAccession="UO:0000031"', 90), ('unitAccession="MS:1000039"', 1.5), ('unitName="second"', 1.5), ("", None)],
)
def test_time_units(tmp_path, unit, minutes):
    assert one(tmp_path, scan=term(16, 90, more=unit))["retention_time"] == minutes


@pytest.mark.parametrize(("ion", "charges"), [("", []), (term(41, 0), []), (term(633, 3) + term(633, 2), [2, 3])])
def test_charges(tmp_path, ion, charges):
    assert one(tmp_path, ion=term(744, 500.25) + ion)["charges"] == charges


def test_the_isolation_target_stands_for_a_missing_selected_ion(tmp_path):
    assert one(tmp_path, ion="", window=term(827, 612.5))["precursor_mz"] == 612.5


@pytest.mark.parametrize(
    ("configuration", "activation", "thermo_filter", "expected"),
    [
        ("", [422], "", ("HCD", "orbitrap")),
        ("", [133], "", ("CID", None)),  # a hybrid's default analyzer says nothing of where CID fragments were read
        ("FT", [133], "", ("CID", "orbitrap")),
        ("IT", [133], "", ("CID", "iontrap")),
        ("QTOF", [133], "", ("CID", "tof")),
        ("MODEL", [], "", (None, "tof")),
        ("", [133], "ITMS + c NSI d Full ms2 500.25@cid35.00", ("trap-CID", "iontrap")),
        ("", [133], "FTMS + c NSI d Full ms2 500.25@hcd35.00", ("HCD", "orbitrap")),
        ("", [422], "ITMS + c NSI r d Full ms2 500.25@hcd30.00", ("HCD", "iontrap")),
        ("", [], "ASTMS + c NSI d Full ms2 500.25@hcd25.00", ("HCD", "astral")),
        ("", [598], "FTMS + c NSI d sa Full ms2 500.25@etd50.00@hcd25.00", ("EThcD", "orbitrap")),
        ("IT", [598, 2679], "", ("ETciD", "iontrap")),
        ("IT", [598], "", ("ETD", "iontrap")),
    ],
)
def test_fragmentation_and_analyzer(tmp_path, configuration, activation, thermo_filter, expected):
    scan = thermo_filter and term(512, thermo_filter)
    row = one(tmp_path, configuration=configuration, activation="".join(map(term, activation)), scan=scan)
    assert (row["fragmentation"], row["analyzer"]) == expected


def test_array_terms_in_a_group_and_integer_intensities(tmp_path):
    mz = f'<binaryDataArray><referenceableParamGroupRef ref="mz"/><binary>{encoded(np.array(MZ).tobytes())}</binary>'
    intensity = array(515, encoded(np.array(INTENSITY, "<i4").tobytes()), 519, 576)
    row = one(tmp_path, peaks=intensity + array(516, "not read", 519) + mz + "</binaryDataArray>")
    assert (row["mz"], row["intensity"]) == (MZ, INTENSITY)


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        (encoded(zstd(np.array(MZ, "<f4").tobytes())), (521, 3780)),
        (encoded(zstd(bytes.fromhex("000000 004010 c94896 424343"))), (521, 3781)),  # 100.5 is 0x42c90000
        (encoded(zstd(pynumpress.encode_linear(np.array(MZ), 1e6).tobytes())), (523, 3783)),
        (encoded(np.array(MZ).tobytes(), True), (523, 3088)),
        ("\n " + "\n".join(encoded(np.array(MZ).tobytes())), (523, 576)),
    ],
    ids=["zstd", "shuffled", "numpress", "truncated", "wrapped"],
)
def test_other_encodings(tmp_path, text, terms):
    peaks = array(514, text, *terms) + array(515, encoded(np.array(INTENSITY, "<f2").tobytes()), 520, 576)
    row = one(tmp_path, peaks=peaks)
    assert (row["mz"], row["intensity"]) == (MZ, INTENSITY)


def test_a_normalized_collision_energy_counts_first(tmp_path):
    assert one(tmp_path, activation=term(45, 21.5) + term(138, 28))["collision_energy"] == 28


def test_a_spectrum_with_no_peaks_is_kept(tmp_path):
    assert one(tmp_path, peaks=array(514, "", 523, 574) + array(515, "", 521, 574), length=0)["mz"] == []


def numpressed(mz_terms, intensity_terms, deflate):
    mz = pynumpress.encode_linear(np.array(MZ), 1e6).tobytes()
    counts = np.array(INTENSITY)
    packed = (
        pynumpress.encode_pic(counts) if intensity_terms[0] in (2313, 2747) else pynumpress.encode_slof(counts, 1e4)
    )
    return array(514, encoded(mz, deflate), *mz_terms) + array(
        515, encoded(packed.tobytes(), deflate), *intensity_terms
    )


@pytest.mark.parametrize(
    "terms",
    [([2312], [2313], False), ([2312], [2314], False), ([2746], [2747], True), ([2746], [2748], True),
     ([2312, 574], [2314, 574], True)],
)  # fmt: skip
def test_numpress_arrays(tmp_path, terms):
    row = one(tmp_path, peaks=numpressed(*terms))
    assert (row["mz"], row["intensity"]) == (MZ, pytest.approx(INTENSITY, rel=1e-4))


@pytest.mark.parametrize("size", [2, 3, 4, 5, 100, 1001])
def test_numpress_equals_the_reference_decoder(size):
    rng = np.random.default_rng(size)
    mz, counts = np.sort(rng.uniform(100, 2000, size)), np.floor(10 ** rng.uniform(-1, 9, size))
    for ours, theirs, packed in (
        (numpress.linear, pynumpress.decode_linear, pynumpress.encode_linear(mz, 5e5)),
        (numpress.positive_integer, pynumpress.decode_pic, pynumpress.encode_pic(counts)),
        (numpress.short_logged, pynumpress.decode_slof, pynumpress.encode_slof(counts, 3000.0)),
    ):
        np.testing.assert_allclose(ours(packed.tobytes()), theirs(packed), rtol=1e-12)


def test_damaged_numpress(tmp_path):
    with pytest.raises(SpecdbError, match="numpress peak array is damaged"):
        one(tmp_path, peaks=array(514, encoded(bytes(16) + b"\x11"), 2312))
    shuffled = array(514, encoded(zstd(bytes(range(64, 76)))), 521, 3781) + array(
        515, encoded(zstd(bytes(6))), 520, 3780
    )
    peaks = [numpressed([2312], [2313], False), numpressed([2312], [2314], False), shuffled]
    sample = mzml(*(spectrum(peaks=each) for each in peaks))
    assert fuzz(lambda path: read(tmp_path, path.read_bytes()), sample.encode(), tmp_path / "fuzzed")["refused"]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"peaks": arrays(intensity=[1])}, "3 m/z values but 1 intensities"),
        ({"length": 4}, "declares 4 peaks but holds 3"),
        ({"peaks": array(514, encoded(bytes(24), True)[:-8], 523, 574)}, "zlib data ends early"),
        ({"peaks": array(514, encoded(bytes(7)), 523, 576)}, "does not fit its number type"),
        ({"peaks": array(514, encoded(bytes(8)), 576)}, "does not give its number type"),
        ({"peaks": arrays().replace('1000574" name="', '1999999" name="new compression')}, "new compression"),
        ({"peaks": array(514, encoded(bytes(24), True), 523, 574, 3089)}, "delta prediction"),
        ({"peaks": array(514, encoded(bytes(24)), 523, 3826)}, "coordinate grid"),
        ({"peaks": array(514, encoded(zstd(bytes(range(24)))[:-4]), 523, 3780)}, "damaged"),
        ({"peaks": array(514, "????" + encoded(bytes(24)), 523, 576)}, "damaged"),
        ({"own": '<referenceableParamGroupRef ref="lost"/>'}, "'lost' is not defined"),
        ({"ion": term(744, "five")}, "cannot read 'five' as a number"),
    ],
)
def test_damaged_mzml_names_the_spectrum(tmp_path, parts, cause):
    with pytest.raises(SpecdbError, match=rf"run.txt, line \d+ \('scan=17'\): .*{cause}"):
        one(tmp_path, **parts)


def test_a_run_with_no_ms2(tmp_path):
    with pytest.raises(SpecdbError, match="none of its 2 spectra is an MS2 spectrum"):
        read(tmp_path, mzml(spectrum(own=term(511, 1)), spectrum(own=term(511, 3))))


def test_negative_ions_are_reported(tmp_path, caplog):
    one(tmp_path, own=term(511, 2) + term(129))
    assert "negative ions" in caplog.text


def test_electron_activation_is_not_taken_for_collisions(tmp_path):
    assert one(tmp_path, activation=term(3294))["fragmentation"] == "ECD"


def test_an_mzxml_scan_with_no_peaks_element_keeps_its_precursor(tmp_path):
    bare = '<scan num="20" msLevel="2" peaksCount="{}"><precursorMz precursorCharge="4">999</precursorMz></scan>'
    text = MZXML.replace('<scan num="21"', bare + '<scan num="21"')
    rows = [(row["scan"], row["precursor_mz"], row["charges"], row["mz"]) for row in read(tmp_path, text.format(0))]
    assert rows[1:] == [(20, 999, [4], []), (21, 600.5, [2, 3], MZ)]
    with pytest.raises(SpecdbError, match="declares 5 peaks but holds 0"):
        read(tmp_path, text.format(5))


def test_an_unknown_mzxml_time(tmp_path):
    assert read(tmp_path, MZXML.replace("PT1M30S", "PT-1S"))[0]["retention_time"] is None


@pytest.mark.parametrize(
    ("ions", "expected"),
    [
        ([term(744, 500.25), term(744, 600.5) + term(41, 3) + term(2815, 0.9)], (500.25, [], None)),
        ([term(744, 500.25) + term(633, 2), term(744, 600.5) + term(633, 3)], (500.25, [2], None)),
        ([term(41, 2), term(744, 600.5) + term(41, 3)], (600.5, [3], None)),
    ],
)
def test_a_precursor_has_the_terms_of_one_selected_ion(tmp_path, ions, expected):
    row, *_ = read(tmp_path, mzml(spectrum(ion="</selectedIon><selectedIon>".join(ions), activation=term(422))))
    assert (row["precursor_mz"], row["charges"], row["ion_mobility"], row["fragmentation"]) == (*expected, "HCD")
