"""The bivariate normal distribution function on arrays. SciPy's takes one correlation at a time."""

import numpy as np
from scipy.special import ndtr, owens_t

from raterlens.common.arrays import FloatArray


def normal_cdf_2d(x: FloatArray, y: FloatArray, correlation: FloatArray) -> FloatArray:
    """P(X <= x, Y <= y) for standard normals, by Owen's (1956) formula."""
    x, y = (np.where(z == 0, 1e-100, z) for z in (x, y))
    spread = np.sqrt(1 - correlation**2)
    tails = owens_t(x, (y / x - correlation) / spread) + owens_t(y, (x / y - correlation) / spread)
    return (ndtr(x) + ndtr(y)) / 2 - tails - ((x < 0) != (y < 0)) / 2
