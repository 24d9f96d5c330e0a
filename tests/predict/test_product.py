"""The matrix product, and its plain kernel for a Numba that cannot build the tiled one."""

import importlib
import sys

import numpy as np
import pytest
from numba.core import cgutils, codegen

from specdb.arrays import kernel_cache
from specdb.chem.peptides import Peptides
from specdb.predict import best
from specdb.predict.best import FragmentNet, product
from tests.predict.simulated import library_of, simulated_rows

TILES = "specdb.predict.best.tiles"
SHAPES = [(1, 1, 16), (5, 7, 17), (13, 48, 24), (100, 160, 96), (0, 3, 16)]


def factors(rows, depth, width):
    random = np.random.default_rng(0)
    return [random.standard_normal(shape, np.float32) for shape in ((rows, depth), (depth, width))]


def both_ways(left, right):
    return product.product(left, right, floor=0.0), product.product(left.T.copy(), right, transposed=True)


@pytest.mark.parametrize("shape", SHAPES)
def test_product_agrees_with_numpy(shape):
    left, right = factors(*shape)
    floored, transposed = both_ways(left, right)
    assert np.allclose(floored, np.maximum(left @ right, 0), atol=1e-4)
    assert np.allclose(transposed, left @ right, atol=1e-4)


@pytest.fixture
def restart(monkeypatch, fallback_warnings):
    """A function after which `product` chooses its kernel again, with no compiled copy to load."""
    importlib.import_module(TILES)
    product._kernel.cache_clear()

    def forget():
        monkeypatch.delitem(sys.modules, TILES)
        monkeypatch.delattr(best, "tiles")
        monkeypatch.setattr(kernel_cache, "attach", lambda *arguments: None)
        product._kernel.cache_clear()

    yield forget
    product._kernel.cache_clear()


def fail_at_import(patch):
    patch.delattr(codegen, "get_host_cpu_features")


def fail_at_compilation(patch):
    tiles = importlib.import_module(TILES)
    patch.setattr(tiles, "cgutils", type(cgutils)("emptied"))


def compile_wrongly(patch):
    patch.setattr(importlib.import_module(TILES), "multiply", lambda *arguments: None)


@pytest.mark.parametrize("damage", [fail_at_import, fail_at_compilation, compile_wrongly])
def test_the_plain_kernel_gives_the_same_bits(monkeypatch, restart, fallback_warnings, damage):
    def products():
        return [result.tobytes() for shape in SHAPES for result in both_ways(*factors(*shape))]

    tiled = products()
    assert not fallback_warnings
    restart()
    damage(monkeypatch)
    assert products() == tiled
    (warning,) = fallback_warnings
    assert "matrix product" in warning


def test_fine_tuning_and_prediction_are_the_same_with_either_kernel(monkeypatch, restart, fallback_warnings):
    def outcome():
        model = FragmentNet.train(library_of(simulated_rows(80)), 0)
        predicted = model.predict(Peptides.parse(["LVNELTEFAK", "AGLS[Phospho]PEVTLDK"]), np.array([2, 3]))
        return [each.tobytes() for each in (*model.arrays().values(), predicted.spectra.levels, predicted.confidence)]

    tiled = outcome()
    restart()
    compile_wrongly(monkeypatch)
    assert outcome() == tiled
    assert fallback_warnings
