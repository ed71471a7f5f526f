"""Widen intervals that would be too narrow: for clusters, few raters or a conflict."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity, t_over_z
from raterlens.results.estimates import (
    DELTA_STEP,
    RANGES,
    CountedEstimates,
    Estimates,
    Request,
    thinned,
)

_FEW_RATERS, _FEW_WITHOUT_CLASSES = 10, 5  # with more, the delta method holds in simulation
_FEW_CLUSTERS = 4  # with fewer, weighing them at random cannot reach Student's t
_FIXED = 1e-9  # the width of a figure that the user fixed, which stays as it is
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
        ends = {
            k: _stretched(quantity, columns["estimate"], columns[k], stretch)
            for k in ("lower", "upper")
        }
        return columns | {"sd": sd} | ends

    def _for_few_raters(self, quantity: Quantity) -> float:
        """The delta method takes the spread of random raters as known, and Student's t does not."""
        bound, estimates = self.bound, self.estimates
        by_delta, raters = estimates.effects and not estimates.draws, len(bound.coords["rater"])
        few = _FEW_RATERS if "class" in bound.coords else _FEW_WITHOUT_CLASSES
        if not by_delta or raters >= few or quantity.individual:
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


def _stretched(
    quantity: Quantity, estimate: FloatArray, end: FloatArray, stretch: FloatArray
) -> FloatArray:
    """An interval's end, moved further from the estimate, and kept in range.

    It moves in proportion, or in a log or a logit, whichever takes it further.
    """
    low, high = RANGES.get(quantity.support, (-np.inf, np.inf))
    plain = (estimate + stretch * (end - estimate)).clip(low, high)
    if quantity.support not in ("probability", "positive"):
        return plain
    link, back = (logit, expit) if quantity.support == "probability" else (np.log, np.exp)
    with np.errstate(all="ignore"):
        curved = back(link(estimate) + stretch * (link(end) - link(estimate)))
    # Only the long side of a skewed interval gains, and not where the estimate is at the very edge.
    usable = np.isfinite(curved) & (abs(curved - estimate) < 2 * abs(plain - estimate))
    further = usable & (abs(curved - estimate) > abs(plain - estimate))
    return np.where(further, curved, plain)


def spanning(columns: Values, other: Values) -> Values:
    """The first summary, with an interval that holds the `other`'s too, and an sd to match."""
    lower, upper = (
        np.fmin(columns["lower"], other["lower"]),
        np.fmax(columns["upper"], other["upper"]),
    )
    width = columns["upper"] - columns["lower"]
    wider = {
        "sd": columns["sd"] * (upper - lower) / width.clip(_FIXED),
        "lower": lower,
        "upper": upper,
    }
    return columns | {key: np.where(width > _FIXED, wider[key], columns[key]) for key in wider}
