"""Isolation windows, and spectra that name several precursors."""

import pytest

from specdb.errors import SpecdbError
from specdb.formats import source
from tests.formats.runs.samples import MZ, MZXML, mzml, read, spectrum, term

NEXT_PRECURSOR = "</activation></precursor><precursor><selectedIon>{}</selectedIon><activation>{}"


def precursors(rows):
    return [(row["index"], round(row["precursor_mz"], 3), row["charges"]) for row in rows]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({827: 500.5, 828: 499.5, 829: 502}, (499.5, 502)),  # the bounds in place of the offsets
        ({828: 500.5, 829: 502}, (500.5, 502)),  # those, above a monoisotopic precursor
        ({827: 500.5, 828: 488, 829: 513}, (488, 513)),
        ({827: 500.5, 828: -1, 829: 1}, (499.5, 501.5)),
        ({827: 700, 828: 600, 829: 600}, (100, 1300)),  # all ions
        ({827: 500.5, 828: 0, 829: 0, 23: 2}, (499.5, 501.5)),
        ({794: 499, 793: 502}, (499, 502)),
        ({827: 500.5, 828: 0, 829: 0}, (None, None)),
    ],
)
def test_the_isolation_window(tmp_path, terms, expected):
    (row,) = read(tmp_path, mzml(spectrum(window="".join(term(*item) for item in terms.items()))))
    assert (row["isolation_low"], row["isolation_high"]) == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("PEPMASS=500 9 2+\nPEPMASS=501 9 3+", [(500, [2]), (501, [3])]),
        ("PEPMASS=500\nCHARGE=2\nPEPMASS=501\nCHARGE=3", [(500, [2]), (501, [3])]),
        ("CHARGE=2\nPEPMASS=500\nPEPMASS=501 9 3+\nPEPMASS=502", [(500, [2]), (501, [3]), (502, [2])]),
        ("PEPMASS=500 9 2+\nPEPMASS=500.001 9 3+", [(500, [2, 3])]),
        ("PEPMASS=\nPEPMASS=501", [(501, [])]),
    ],
)
@pytest.mark.parametrize("block", [20, 2**20])
def test_mgf(tmp_path, monkeypatch, lines, expected, block):
    monkeypatch.setattr(source, "_BLOCK_BYTES", block)
    parts = ["PEPMASS=400\nCHARGE=4\n100 1", f"SCANS=7\n{lines}\n200 2\n201 2", "PEPMASS=600\n300 3"]
    rows = read(tmp_path, "".join(f"BEGIN IONS\n{part}\nEND IONS\n" for part in parts))
    assert precursors(rows) == [(0, 400, [4]), *((1, *each) for each in expected), (2, 600, [])]
    assert [(row["scan"], row["mz"]) for row in rows] == [(1, [100]), *[(7, [200, 201])] * len(expected), (3, [300])]


def test_mzml(tmp_path):
    ions = term(744, 500.25) + "</selectedIon><selectedIon>" + term(744, 500.75) + term(41, 3)
    further = NEXT_PRECURSOR.format(term(744, 800.5) + term(41, 2), "")
    window = term(827, 500.5) + term(828, 1) + term(829, 1)
    rows = read(tmp_path, mzml(spectrum(ion=ions, window=window, activation=term(422) + further), spectrum()))
    assert precursors(rows) == [(0, 500.25, []), (0, 500.75, [3]), (0, 800.5, [2]), (1, 500.25, [2])]
    assert [row["isolation_low"] for row in rows] == [499.5, 499.5, None, None]
    assert all((row["mz"], row["scan"], row["fragmentation"]) == (MZ, 17, "HCD") for row in rows[:3])


def test_one_ion_under_two_activations_is_one_precursor(tmp_path):
    (row,) = read(tmp_path, mzml(spectrum(activation=term(598) + NEXT_PRECURSOR.format(term(744, 500.25), term(2678)))))
    assert (row["fragmentation"], row["charges"]) == ("EThcD", [2])


def test_mzxml(tmp_path):
    second = '600.5</precursorMz><precursorMz precursorCharge="4">601</precursorMz>'
    rows = read(tmp_path, MZXML.replace("600.5</precursorMz>", second))
    assert precursors(rows) == [(1, 500.25, [2]), (3, 600.5, [2, 3]), (3, 601, [4])]


def test_ms2(tmp_path):
    # M+H = z * m/z - (z - 1) * 1.00728, for 500.25 at 2+, 500.75 at 2+ and 499.9 at 3+.
    rows = read(tmp_path, "S\t1\t1\t500.25\nZ\t2\t999.4927\nZ\t2\t1000.4927\nZ\t3\t1497.6854\n100 1\n")
    assert precursors(rows) == [(0, 500.25, [2]), (0, 500.75, [2]), (0, 499.9, [3])]


def test_the_number_of_precursors_is_bounded(tmp_path):
    lines = "".join(f"PEPMASS={500 + n}\n" for n in range(101))
    with pytest.raises(SpecdbError, match="line 1: a spectrum has more than the limit of 100 precursors"):
        read(tmp_path, f"BEGIN IONS\n{lines}100 1\nEND IONS\n")
