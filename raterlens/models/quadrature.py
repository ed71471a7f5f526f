"""Rules for integrating the subject effect out.

A subject with n ratings has an integrand no narrower than w = 1 / sqrt(1 + n sigma^2). An even grid
of step h then has a relative error of at most 2 exp(-2 pi^2 w^2 / h^2), which is 5e-9 at h = w.
The kernel lays that grid out afresh for every sigma, so an optimiser finds no error to exploit,
and widens it until the tails are negligible. Only the limit on nodes can make it coarser.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from raterlens.data.arrays import FloatArray

QUADRATURES = ("auto", "hermite-50")

_MOST_NODES = 8192
_LEAST_NODE_LIMIT = 128
_TABLE_BUDGET = 8_000_000  # numbers in one of the kernel's four tables


def make_rule(quadrature: str, most_ratings: int, table_rows: int, refinement: int) -> FloatArray:
    """The kernel's `rule`: step over w, n, the limit on nodes, then any nodes and log weights.

    Each `refinement` halves the step and allows four times the nodes.
    """
    most_nodes = np.clip(_TABLE_BUDGET // table_rows, _LEAST_NODE_LIMIT, _MOST_NODES)
    rule = np.array([0.5**refinement, most_ratings, most_nodes * 4**refinement], dtype=float)
    if quadrature == "auto" or refinement:
        return rule
    nodes, weights = hermegauss(50)
    return np.concatenate([rule, nodes, np.log(weights / weights.sum())])
