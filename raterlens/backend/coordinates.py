"""The coordinates in which L-BFGS works.

Maximum-likelihood estimates often lie on the boundary: a level that a class never gets, a scale of
zero. In logits and logs the boundary is infinitely far and everything near it looks flat, so an
optimiser both crawls towards it and stalls beside it. We optimise instead in angles (a share is
sin^2 of one) and signed scales, in which the boundary is an ordinary point.
"""

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray

# The kinds of coordinate. One that is held does not move.
REAL, ANGLE, SCALE, HELD = range(4)
LARGEST_SCALE = 30.0
TINY = 1e-9


class AngularCoordinates:
    """The change between PyMC's free coordinates and the optimiser's."""

    def __init__(self, kinds: IntArray) -> None:
        self.kinds = kinds
        self.angles, self.scales = np.flatnonzero(kinds == ANGLE), np.flatnonzero(kinds == SCALE)

    @classmethod
    def of(cls, transforms: np.ndarray) -> "AngularCoordinates":
        """The coordinates for parameters of these kinds: each a "logit", a "log", or "real"."""
        return cls(ANGLE * (transforms == "logit") + SCALE * (transforms == "log"))

    def from_free(self, free: FloatArray) -> FloatArray:
        angular = free.copy()
        angular[self.angles] = np.arctan(np.exp(free[self.angles] / 2))
        angular[self.scales] = np.exp(free[self.scales])
        return angular

    def to_free(self, angular: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The free coordinates, and the derivative of each by the optimiser's."""
        free, slope = angular.copy(), np.ones(len(angular))
        tangent = np.tan(angular[self.angles])
        size = np.minimum(np.maximum(np.abs(tangent), TINY), 1 / TINY)
        free[self.angles] = 2 * np.log(size)
        slope[self.angles] = np.copysign(2 * (size + 1 / size), tangent)
        scale = angular[self.scales]
        size = np.minimum(np.maximum(np.abs(scale), TINY), LARGEST_SCALE)
        free[self.scales] = np.log(size)
        slope[self.scales] = np.copysign(size < LARGEST_SCALE, scale) / size
        return free, slope
