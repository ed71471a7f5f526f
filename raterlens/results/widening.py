"""Widen intervals that would be too narrow: for clusters, few raters or a conflict."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity
from raterlens.results.estimates import (
    DELTA_STEP,
    RANGES,
    CountedEstimates,
    Estimates,
    Request,
    thinned,
)

_FEW_RATERS = 10
_FEW_CLUSTERS = 4  # with fewer, weighing them at random cannot reach Student's t
_DRAWS, _MOST_NUMBERS = (100, 1000), 2e7


class Widening:
    """Of one fit. `estimates` are the first stage's."""

    def __init__(self, bound: BoundModel, estimates: Estimates, request: Request) -> None:
        self.bound, self.estimates, self.request = bound, estimates, request
        cluster = bound.ratings.codes.cluster
        self.clusters = int(np.count_nonzero(cluster.counts())) if cluster else 0

    def apply(self, quantity: Quantity, columns: Values, of: Estimates) -> Values:
        """The columns of `of.summarise`, with the interval stretched about the estimate."""
        sd, stretch = columns["sd"], np.ones(1)
        if isinstance(of, CountedEstimates):
            stretch *= t_over_z(self.clusters) if 1 < self.clusters < _FEW_CLUSTERS else 1
        elif of is self.estimates and "subject" not in quantity.labels:
            if self.clusters > 1 and self._directions:
                more = self._added_variance(quantity).clip(0)
                stretch = np.sqrt(1 + more / (sd**2).clip(1e-300))
                sd = sd * stretch
            stretch = stretch * self._for_few_raters(quantity)
        if (stretch == 1).all():
            return columns
        estimate, ends = columns["estimate"], RANGES.get(quantity.support, (-np.inf, np.inf))
        moved = {k: estimate + stretch * (columns[k] - estimate) for k in ("lower", "upper")}
        return columns | {"sd": sd} | {k: end.clip(*ends) for k, end in moved.items()}

    def _for_few_raters(self, quantity: Quantity) -> float:
        """The delta method takes the spread of random raters as known, and Student's t does not."""
        bound, estimates = self.bound, self.estimates
        by_delta = estimates.effects and not estimates.draws and "class" in bound.coords
        raters = len(bound.coords["rater"])
        if not by_delta or raters >= _FEW_RATERS or quantity.individual:
            return 1
        return t_over_z(raters) if quantity is not bound.quantities.get("prevalence") else 1

    def _added_variance(self, quantity: Quantity) -> FloatArray:
        """The clusters' sandwich variance of each value, less that of independent subjects.

        A subject's influence on a figure is its covariance with their log-likelihood (Giordano and
        Broderick 2023); or under the delta method, the product of their slopes.
        """
        slopes = self._slopes(quantity.compute(self._directions))
        return ((self._excess @ slopes) * slopes).sum(axis=0)

    @cached_property
    def _directions(self) -> Values:
        """The sets of parameters along which influence is measured; none if it is not needed."""
        estimates, bound = self.estimates, self.bound
        if self.request.bootstrap and not bound.space.n_effects:  # it resampled whole clusters
            return {}
        if estimates.delta_method_points or self.request.bootstrap:
            return estimates.delta_method_points or {}
        most = int(np.clip(_MOST_NUMBERS / len(bound.patterns.populations), *_DRAWS))
        return {name: thinned(value, most) for name, value in (estimates.draws or {}).items()}

    def _slopes(self, values: FloatArray) -> FloatArray:
        """By (direction, value), such that the sum of two figures' products is their covariance."""
        if self.estimates.delta_method_points:
            return (values[0] - values[1]).reshape(values.shape[1], -1) / (2 * DELTA_STEP)
        values = values.reshape(values.shape[0] * values.shape[1], -1)
        return (values - values.mean(axis=0)) / np.sqrt(len(values))

    @cached_property
    def _excess(self) -> FloatArray:
        """By (direction, direction), the scatter of clusters' scores less that of subjects'."""
        bound, cluster = self.bound, self.bound.ratings.codes.cluster
        assert cluster
        scores = self._slopes(bound.by_pattern(self._directions))
        used = bound.informative
        places = cluster.codes[used], bound.patterns.pattern_of[used]
        members = sparse.csr_array(
            (np.ones(used.sum()), places), (len(cluster.labels), scores.shape[1])
        )
        sizes = members.sum(axis=0)
        scores -= (scores @ sizes / sizes.sum())[:, None]
        sums = members @ scores.T
        scale = t_over_z(self.clusters) ** 2 * self.clusters / (self.clusters - 1)
        return scale * sums.T @ sums - (scores * sizes) @ scores.T


def spanning(columns: Values, other: Values) -> Values:
    """The first summary, with an interval that holds the `other`'s too, and an sd to match."""
    lower, upper = (
        np.fmin(columns["lower"], other["lower"]),
        np.fmax(columns["upper"], other["upper"]),
    )
    stretch = (upper - lower + 1e-12) / (columns["upper"] - columns["lower"] + 1e-12)
    return columns | {"sd": columns["sd"] * stretch, "lower": lower, "upper": upper}


def t_over_z(units: int) -> float:
    """How much wider a 95% interval is when its variance comes from so few units."""
    return float(stdtrit(units - 1, 0.975) / ndtri(0.975))
