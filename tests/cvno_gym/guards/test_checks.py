"""`number_array` broadcasts as NumPy does, and refuses any entry outside its range."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cvno_gym.guards.checks import PROBABILITY, number_array

SHAPES = array_shapes(min_dims=0, max_dims=3, min_side=1, max_side=2)
ENTRIES = st.floats(0, 1) | st.sampled_from([0, 1, -1e-9, 1.5, np.nan, np.inf])


@given(arrays(float, SHAPES, elements=ENTRIES), SHAPES)
def test_it_agrees_with_plain_numpy(value, shape):
    try:
        expected = np.broadcast_to(value, shape)
    except ValueError:
        cause = "x must be a number or an array of shape"
    else:
        cause = None if ((value >= 0) & (value <= 1)).all() else "each entry of x must be a number"
    if cause:
        with pytest.raises(ValueError, match=cause):
            number_array("x", value.T.copy().T, shape, PROBABILITY)
    else:
        result = number_array("x", value, shape, PROBABILITY)
        assert np.array_equal(result, expected) and not np.shares_memory(result, value)
