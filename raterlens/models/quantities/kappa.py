"""Model-based agreement of two ratings whose latent scores are jointly normal."""

import numpy as np
from scipy.special import ndtri

from raterlens.common.arrays import FloatArray
from raterlens.models.quantities.bivariate import normal_cdf_2d

_FAR = 40.0


def kappa_m(
    rho: FloatArray, levels: int, first: FloatArray | float = 0.0, second: FloatArray | float = 0.0
) -> FloatArray:
    """(K A - 1) / (K - 1), where A is the chance of agreement on K levels.

    The scores have unit variance, correlation `rho`, and means `first` and `second`; the cutpoints
    make the levels equally likely at mean zero. Nelson and Edwards (2010), equations 3 and 4 and
    Table V; Nelson and Edwards (2015) for K above 2.
    """
    edges = ndtri(np.linspace(0, 1, levels + 1)).clip(-_FAR, _FAR)
    x, y = (edges - np.asarray(mean)[..., None] for mean in (first, second))
    rho = np.asarray(rho)[..., None]
    agreement = (
        normal_cdf_2d(x[..., 1:], y[..., 1:], rho)
        - normal_cdf_2d(x[..., 1:], y[..., :-1], rho)
        - normal_cdf_2d(x[..., :-1], y[..., 1:], rho)
        + normal_cdf_2d(x[..., :-1], y[..., :-1], rho)
    ).sum(axis=-1)
    return (levels * agreement - 1) / (levels - 1)


def kappa_ma(rho: FloatArray) -> FloatArray:
    """The measure of association, which is the same on any number of levels."""
    return 2 / np.pi * np.arcsin(rho)
