import numpy as np
import pytest
from numpy.testing import assert_array_equal

from raterlens.common.arrays import distinct_rows


@pytest.mark.parametrize("shape", [(1, 1), (50, 1), (200, 3)])
def test_distinct_rows_are_those_of_numpy(shape):
    matrix = np.random.default_rng(0).integers(-1, 2, shape) / 2
    expected = np.unique(matrix, axis=0, return_index=True, return_inverse=True)[1:]
    for ours, theirs in zip(distinct_rows(matrix), expected, strict=True):
        assert_array_equal(ours, theirs)
