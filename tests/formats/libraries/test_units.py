import pytest

from specdb.formats import source
from tests.formats.libraries import made


def mgf(fields):
    return "".join(f"BEGIN IONS\nSEQ=ACMK\nPEPMASS=226.6033\nCHARGE=2+\n{each}\n147.1 9\nEND IONS\n" for each in fields)


@pytest.mark.parametrize(
    "fields, minutes, words",
    [
        (["RTINSECONDS=20.5\nSCANS=14000", "RTINSECONDS=55\nSCANS=39000"], [20.5, 55], "read as minutes"),
        ([f"RTINSECONDS={at / 5}" for at in range(1, 601)], [0.2, 120], "read as minutes"),
        (["RTINSECONDS=30\nSCANS=300", "RTINSECONDS=60\nSCANS=600"], [0.5, 1], None),
        (["RTINSECONDS=30", "RTINSECONDS=60"], [0.5, 1], None),
        ([f"RTINSECONDS={at}" for at in range(30, 61)], [0.5, 1], "does not mean minutes"),
        (["RTINMINUTES=1200", "RTINMINUTES=3600"], [20, 60], "read as seconds"),
        (["RTINMINUTES=20", "RTINMINUTES=480"], [20, 480], None),
        (["RTINMINUTES=20", "RTINMINUTES=30", "RTINMINUTES=9999"], [20, 9999], None),
    ],
)
def test_the_unit_of_time_is_checked(tmp_path, caplog, fields, minutes, words):
    rows = made.read_text(tmp_path, mgf(fields), instrument_class="hcd")
    assert [rows[0]["retention_time"], rows[-1]["retention_time"]] == pytest.approx(minutes)
    assert words in caplog.text if words else not caplog.text


def test_the_early_start_of_a_long_file_is_not_taken_for_minutes(tmp_path, caplog, monkeypatch):
    whole = source.text_blocks

    def small_blocks(path):
        lines = b"".join(whole(path)).splitlines(keepends=True)
        return (b"".join(lines[at : at + 7 * 600]) for at in range(0, len(lines), 7 * 600))

    monkeypatch.setattr(source, "text_blocks", small_blocks)
    rows = made.read_text(tmp_path, mgf([*["RTINSECONDS=60"] * 3000, "RTINSECONDS=3000"]), instrument_class="hcd")
    assert (len(rows), rows[0]["retention_time"], rows[-1]["retention_time"]) == (3001, 1, 50)
    assert not caplog.text


@pytest.mark.parametrize(
    "field, expected",
    [
        ("1/K0=-45", (-45, "V")),
        ("1/K0=31.5", (31.5, "ms")),
        ("IonMobility=2.5\nMobilityUnit=ms", (2.5, "ms")),
        ("1/K0=0.9\nFAIMS_CV=-45", (0.9, "1/K0")),
    ],
)
def test_the_unit_of_a_mobility_is_checked(tmp_path, field, expected):
    [row] = made.read_text(tmp_path, mgf([field]))
    assert (row["ion_mobility"], row["mobility_unit"]) == expected


@pytest.mark.parametrize("value, expected", [(-45, (-45, "V")), (-1, (None, None)), (0.9, (0.9, "1/K0"))])
def test_a_transition_list_may_give_a_voltage_as_its_mobility(tmp_path, value, expected):
    head = "ModifiedPeptide\tPrecursorCharge\tIonMobility\tFragmentMz\tRelativeIntensity\n"
    [row] = made.read_text(tmp_path, f"{head}ACMK\t2\t{value}\t147.1\t9\n")
    assert (row["ion_mobility"], row["mobility_unit"]) == expected
