import numpy as np
import pytest
from scipy.stats import rankdata

from specdb.arrays.ranking import PADDING, fill_places


@pytest.mark.parametrize("count", [0, 1, 31, 32, 33, 600, 601, 5000])
def test_places_agree_with_scipy(count):
    heights = np.random.default_rng(0).integers(-50, 50, count + PADDING, np.int32)
    places = np.empty_like(heights)
    fill_places(heights, count, places)
    assert (places[:count] == rankdata(-heights[:count], "ordinal") - 1).all()
