"""A quick stand-in for the likelihood with random effects, on which to search for peaks."""

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.inference.density import Density
from raterlens.inference.surface import Surface

_PAIRS = 4


class LowerBound(Surface):
    """The evidence lower bound under independent normal effects, at a few fixed draws.

    A point holds the parameters, the effects' means, then the logs of their spreads. Unlike the
    joint mode of parameters and effects, its peak does not shrink their variance away.
    """

    tolerance = 3e-8

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.bound, self._density = density.bound, density
        self._space = density.bound.space
        signs = rng.choice([-1.0, 1.0], (_PAIRS, self._space.n_effects))
        self._noise = np.vstack([signs, -signs])

    @property
    def coordinates(self) -> np.ndarray:
        return np.append(self._space.coordinates, ["real"] * self._space.n_effects)

    def point(self, values: Values) -> FloatArray:
        return np.append(super().point(values), np.full(self._space.n_effects, -1.0))

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        space = self._space
        log_spreads = point[space.size :].clip(-30, 5)
        moves = self._noise * np.exp(log_spreads)
        points = np.tile(point[: space.size], (len(moves), 1))
        points[:, space.n_parameters :] += moves
        heights, gradients = self._density.many(points)
        entropy = (log_spreads + np.log(2 * np.pi * np.e) / 2).sum()
        by_spread = (gradients[:, space.n_parameters :] * moves).mean(axis=0) + 1
        return heights.mean() + entropy, np.append(gradients.mean(axis=0), by_spread)
