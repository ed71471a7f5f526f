"""The objectives that the methods work from: the block's log density, and a variational bound."""

from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from raterlens.backend.evaluator import NO_NOISE, Evaluator
from raterlens.backend.functions import make_evaluator
from raterlens.common.arrays import FloatArray, Values
from raterlens.common.workers import cores
from raterlens.models.core.bound import BoundModel

_THREADED_SECONDS = 2e-3  # below this, handing work to threads costs more than it saves
_PAIRS = 4  # of draws, where peaks must be ranked; a lone peak needs only to be neared


class Objective:
    """A function of a vector that begins with the free coordinates of `bound.space`."""

    bound: BoundModel
    evaluator: Evaluator
    noise: FloatArray = NO_NOISE  # by (draw, effect), for a variational bound
    tolerance = 0.0  # a relative gain so small that no maximisation need go on after it

    def log_density(self, point: FloatArray) -> float:
        """Minus infinity at an impossible point."""
        return self.evaluator.lower_bound(point, self.noise)[0]

    def point(self, values: Values) -> FloatArray:
        return self.bound.to_free(values)

    def values(self, point: FloatArray) -> Values:
        return self.bound.from_free(point[: self.bound.space.size])


class Density(Objective):
    """The log posterior, or else the log-likelihood joint with any random effects."""

    def __init__(self, bound: BoundModel, *, with_prior: bool) -> None:
        self.bound, self.with_prior, self._seconds_each = bound, with_prior, np.inf
        # Each pattern is evaluated once, and weighted by its number of subjects.
        counts = np.bincount(bound.patterns.pattern_of).astype(np.float64)
        data = *bound.patterns._replace(pattern_of=np.arange(len(counts))), bound.rule
        self.evaluator = make_evaluator(bound.graph.density(with_prior, data), counts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot be pickled, so a cluster's worker makes the density anew."""
        return partial(Density, with_prior=self.with_prior), (self.bound,)

    def weighted(self, weights: np.ndarray) -> "Density":
        """A density of its own, in which each subject counts so many times."""
        other = object.__new__(Density)
        vars(other).update(vars(self))
        other.evaluator = self.evaluator.weighted(
            np.bincount(self.bound.patterns.pattern_of, weights)
        )
        return other

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The log density and its gradient."""
        values, gradients = self.evaluator.evaluate(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log density and its gradient at each row. The number of threads changes no result."""
        threads = cores() if self._seconds_each * len(points) > _THREADED_SECONDS else 0
        start = perf_counter()
        results = self.evaluator.evaluate(points, threads)
        self._seconds_each = (perf_counter() - start) * max(threads, 1) / len(points)
        return results


class LowerBound(Objective):
    """The evidence lower bound under independent normal effects, at a few fixed draws.

    A point holds the parameters, the effects' means, then the logs of their standard deviations.
    Unlike the joint mode of parameters and effects, its peak does not shrink their variance away.
    """

    tolerance = 3e-8

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.bound, self.evaluator = density.bound, density.evaluator
        signs = rng.choice(
            [-1.0, 1.0],
            (_PAIRS if self.bound.settings.multimodal else 1, self.bound.space.n_effects),
        )
        self.noise = np.vstack([signs, -signs])

    def point(self, values: Values) -> FloatArray:
        return np.append(super().point(values), np.full(self.bound.space.n_effects, -1.0))
