import numpy as np
import pytest

from specdb import SpecdbError
from specdb.formats.isolation_windows import Windows, read_windows


@pytest.mark.parametrize(
    "text",
    [
        "lower_offset\tupper_offset\n400\t425.5\n425.5\t451\n",
        "400 425.5\r\n\r\n425.5 451",
        "Start,End,Margin\n400.5,425,0.5\n426,450.5,0.5\n",
        "Window #\tQ1 Start (Da)\tQ1 Stop (Da)\n1\t400\t425.5\n2\t425.5\t451\n",
        "Compound,Formula,Adduct,m/z,z,Isolation Window (m/z)\n,,(no adduct),412.75,2,25.5\n,,,438.25,2,25.5\n",
        "from;to\n400;425,5\n425,5;451\n",
        "412.75\n438.25\n",
    ],
)
def test_each_layout_gives_the_same_windows(tmp_path, text):
    (tmp_path / "windows").write_text(text)
    windows = read_windows(tmp_path / "windows")
    assert (windows.starts.tolist(), windows.ends.tolist()) == ([400, 425.5], [425.5, 451])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start end\n", "lists no isolation window"),
        ("400 425\n425 x\n", "line 2: cannot read 'x'"),
        ("400 425\n425\n", "line 2"),
        ("412.5 25\n", "line 1: 412.5 to 25 is no range"),
        ("400 nan\n", "line 1"),
    ],
)
def test_a_bad_line_is_named(tmp_path, text, cause):
    (tmp_path / "windows").write_text(text)
    with pytest.raises(SpecdbError, match=cause):
        read_windows(tmp_path / "windows")


def test_overlapping_windows_agree_with_a_plain_search():
    rng = np.random.default_rng(0)
    starts = rng.integers(400, 600, 12).astype(float)
    ends, mz = starts + rng.integers(1, 40, 12), np.arange(390.0, 650, 0.5)
    for position, *found in zip(mz, *Windows(starts, ends).around(mz), strict=True):
        holds = (starts <= position) & (position <= ends)
        assert found == [starts[holds].min(), ends[holds].max()] if holds.any() else np.isnan(found).all()
