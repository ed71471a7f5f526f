"""Rules for integrating the subject effect out.

A subject with n ratings has an integrand no narrower than w = 1 / sqrt(1 + n sigma^2), where sigma
is the root mean square of their scales. An even grid of step h then has a relative error of at most
2 exp(-2 pi^2 w^2 / h^2), which is 5e-11 at h = 0.9 w.

The kernel lays that grid out afresh for every sigma, so an optimiser finds no error to exploit,
and widens it until the tails are negligible. Only the limit on nodes can make it coarser.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from raterlens.common.arrays import FloatArray

_STEP = 0.9  # as a share of w
_FIXED_REACH = 9.0
_OUTER_REACH = 5.5
_MOST_NODES = 8192
_LEAST_NODE_LIMIT = 128
_TABLE_BUDGET = 8_000_000  # numbers in one of the kernel's four tables


def make_rule(quadrature: str, most_ratings: int, table_rows: int, refinement: int) -> FloatArray:
    """The kernel's `rule`: step over w, n, the limit on nodes, then any nodes and log weights.

    Each `refinement` halves the step and allows four times the nodes.
    """
    most_nodes = np.clip(_TABLE_BUDGET // table_rows, _LEAST_NODE_LIMIT, _MOST_NODES)
    rule = np.array(
        [_STEP * 0.5**refinement, most_ratings, most_nodes * 4**refinement], dtype=float
    )
    if quadrature == "auto" or refinement:
        return rule
    return np.concatenate([rule, *hermite_rule()])


def slope_rule(sums_of_squares: Sequence[float], refinement: int) -> tuple[FloatArray, FloatArray]:
    """Nodes (node, dimension) and weights for a subject's slopes; one empty node if it has none.

    Each number is the most that a slope's squared covariate sums to within a subject. The step
    suits slopes of moderate spread, and the check after the fit refines it for larger ones.
    """
    axes = []
    for size in sums_of_squares:
        step = 1.2 / np.sqrt(1 + size / 2) / 1.6**refinement
        axes.append(step * np.arange(-int(_OUTER_REACH / step), int(_OUTER_REACH / step) + 1))
    nodes = np.array(list(product(*axes)), dtype=float)
    squares = (nodes**2).sum(axis=1)
    inside = squares <= _OUTER_REACH**2
    weights = np.exp(-squares[inside] / 2)
    return nodes[inside], weights / weights.sum()


def fixed_grid(most_ratings: int, largest_scale: float) -> tuple[FloatArray, FloatArray]:
    """Nodes and log weights for a standard normal effect whose scale is at most `largest_scale`."""
    step = 1 / np.sqrt(1 + most_ratings * largest_scale**2)
    nodes = step * np.arange(-int(_FIXED_REACH / step), int(_FIXED_REACH / step) + 1)
    return nodes, np.log(step / np.sqrt(2 * np.pi)) - nodes**2 / 2


def hermite_rule() -> tuple[FloatArray, FloatArray]:
    """The nodes and log weights of Albert's 50-point Gauss-Hermite rule."""
    nodes, weights = hermegauss(50)
    return nodes, np.log(weights / weights.sum())
