"""The cache of compiled kernels, on a small package of its own."""

import errno
import importlib
import sys
from pathlib import Path

import pytest
from numba.core import caching

FILES = {
    "__init__.py": "",
    "masses.py": "import numpy as np\nWATER = 18\nRESIDUES = np.array([57, 71])\nCHARGE = 2\n",
    "inner.py": """from specdb.arrays.jit import kernel
from lab.masses import RESIDUES
@kernel
def residue(i):
    return RESIDUES[i] * 10
""",
    "outer.py": """from specdb.arrays.jit import kernel
from lab import masses
from lab.inner import residue
@kernel
def mass(i, extra):
    return residue(i) + masses.WATER + extra
""",
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    for name, text in FILES.items():
        (tmp_path / "lab" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "lab"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[name]


def fresh():
    """The outer kernel as a new process would find it."""
    forget()
    return importlib.import_module("lab.outer").mass


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_once_while_nothing_that_it_uses_changes(lab):
    assert fresh()(1, 0) == 728
    edit(lab / "masses.py", "CHARGE = 2", "CHARGE = 3")
    mass = fresh()
    assert mass(1, 0) == 728
    assert mass.stats.cache_hits and not mass.stats.cache_misses


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [("masses.py", "18", "19", 729), ("masses.py", "71", "72", 738), ("inner.py", "* 10", "* 20", 1438)],
)
def test_a_change_in_another_file_reaches_the_kernel(lab, name, old, new, expected):
    assert fresh()(1, 0) == 728
    edit(lab / name, old, new)
    assert fresh()(1, 0) == expected


@pytest.mark.parametrize("damage", [lambda one, other: b"", lambda one, other: one[:-9], lambda one, other: other])
def test_a_damaged_file_or_that_of_another_signature_is_not_run(lab, damage):
    mass = fresh()
    assert (mass(1, 1), mass(1, 0.5)) == (729, 728.5)
    first, second = Path(mass.stats.cache_path).glob("outer.*.nbc")
    one, other = first.read_bytes(), second.read_bytes()
    first.write_bytes(damage(one, other))
    second.write_bytes(damage(other, one))
    mass = fresh()
    assert (mass(1, 1), mass(1, 0.5)) == (729, 728.5)
    assert not mass.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(lab, monkeypatch, fallback_warnings):
    def full(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    mass = fresh()
    monkeypatch.setattr("os.replace", full)
    monkeypatch.setattr(Path, "replace", full)
    assert mass(1, 0) == 728
    assert not list(Path(mass.stats.cache_path).iterdir())
    assert not fallback_warnings


def changed(*arguments, **keywords):
    raise TypeError("Numba has changed")


def without_cache_file(cache, function):
    cache._impl = cache._impl_class(function)
    cache._cache_path = cache._impl.locator.get_cache_path()


BREAKS = {
    "import": lambda patch: patch.setitem(sys.modules, "specdb.arrays.kernel_cache", None),
    "construction": lambda patch: patch.setattr(caching.FunctionCache, "__init__", changed),
    "a renamed attribute": lambda patch: patch.setattr(caching.FunctionCache, "__init__", without_cache_file),
    "load": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "rebuild", changed),
    "key": lambda patch: patch.setattr(caching.FunctionCache, "_index_key", lambda *arguments: ("one", "two")),
    "save": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "reduce", changed),
}


@pytest.mark.parametrize("name", BREAKS)
def test_a_change_in_numbas_private_parts_costs_only_the_cache(lab, monkeypatch, fallback_warnings, name):
    assert fresh()(1, 0) == 728
    assert not fallback_warnings
    BREAKS[name](monkeypatch)
    mass = fresh()
    assert (mass(1, 0), mass(1, 0.5)) == (728, 728.5)
    edit(lab / "masses.py", "18", "19")
    assert fresh()(1, 0) == 729
    (warning,) = fallback_warnings
    assert "kernel cache" in warning
