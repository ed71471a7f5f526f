"""A fit's request, its estimates of the parameters, and the interval that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit, ndtri

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.workers import raise_if_stopped
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity

# NumPy's rules for the bootstrap's percentiles. By "weibull" the k-th of n replicates has
# k / (n + 1) below it. By "linear" a 95% interval from 100 replicates holds only 93%.
# "spanning" is "weibull", widened if need be to hold the estimate.
type Percentiles = Literal["weibull", "linear", "spanning"]

# Among the sampler's statistics: the log prior where a draw was sampled, less that with its classes
# put in order. They differ because the priors differ by class.
REORDERING = "log_prior_reordering"
DELTA_STEP = 1e-4
_COSTLY_DRAWS = 500  # used for a quantity that takes a pass over the ratings for each
_NO_SPREAD, _NO_EFFECT = 1e-5, 1e-3
RANGES = {"probability": (0, 1), "positive": (0, np.inf), "correlation": (-1, 1)}


@dataclass(frozen=True)
class Request:
    method: str
    seed: int = 0
    draws: int | None = None
    chains: int = 4
    starts: int | None = None
    bootstrap: int = 0
    schedule: str = "adaptive"
    percentiles: Percentiles = field(default="weibull", compare=False, kw_only=True)
    progress: bool = field(default=False, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    # The Monte-Carlo error to allow, as a multiple of the usual. Simulations average it away.
    noise_allowance: float = field(default=1.0, compare=False)
    # Whether to find the curvature at an optimum, which with random raters is most of the work.
    standard_errors: bool = field(default=True, compare=False)
    # Whether to sample where the delta method falls short. A simulation studies it as it is.
    sound_intervals: bool = field(default=False, compare=False)

    def options(self) -> dict[str, Any]:
        """The options that a saved fit keeps."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}


@dataclass(frozen=True)
class Estimates:
    """A fit's parameters: at an optimum, as draws, or both.

    Attributes:
        draws: the posterior or the bootstrap, with leading axes (chain, draw).
        effects: the same axes, holding draws of the random effects given the optimum.
        delta_method_points: with leading axes (2, direction), the optimum moved by plus and minus
            `DELTA_STEP` standard deviations along each principal axis of its covariance.
    """

    optimum: Values | None = None
    draws: Values | None = None
    delta_method_points: Values | None = None
    effects: Values | None = None

    def summarise(
        self, quantity: Quantity, ci_prob: float, rule: Percentiles = "weibull"
    ) -> dict[str, FloatArray]:
        """Flat columns `estimate`, `sd`, `lower` and `upper`; NaN where there is no interval."""
        tails = np.array([(1 - ci_prob) / 2, (1 + ci_prob) / 2])
        if self.optimum is None and quantity.variance is None:
            values = _by_draw(quantity.compute(self._sample))
            estimate = (np.median if quantity.median else np.mean)(values, axis=0)
            sd = values.std(axis=0, ddof=1)
            ends = np.quantile(values, tails, axis=0)
        elif self.optimum is None or (quantity.individual and self.effects is not None):
            estimate, sd = self._moments(quantity)
            if self.optimum is not None:  # where a variance is held at zero, so are its effects
                sd = np.where(sd < _NO_EFFECT, np.nan, sd)
            ends = _normal_interval(quantity, estimate, np.outer(ndtri(tails), sd))
        else:
            estimate = np.ravel(quantity.compute(self.optimum))
            sampled = self.delta_method_points and rule == "spanning"  # and so it has both
            if self.draws is not None and not sampled:
                sd, ends = self._bootstrap(quantity, estimate, tails, rule)
            else:
                sd = (
                    self._delta(quantity)
                    if self.delta_method_points and not quantity.stepwise
                    else np.full_like(estimate, np.nan)
                )
                if self.effects and quantity.support in ("probability", "positive"):
                    sd = np.where(sd < _NO_SPREAD, np.nan, sd)  # it was held on the boundary
                ends = _normal_interval(quantity, estimate, np.outer(ndtri(tails), sd))
            if self.draws is not None and sampled:
                low, high = np.quantile(_by_draw(quantity.compute(self.draws)), tails, axis=0)
                ends = np.stack([np.fmin(ends[0], low), np.fmax(ends[1], high)])
            if quantity.variance:
                sd = np.sqrt(sd**2 + np.ravel(quantity.variance(self.optimum)))
                ends = _normal_interval(quantity, estimate, np.outer(ndtri(tails), sd))
        columns = {"estimate": estimate, "sd": sd, "lower": ends[0], "upper": ends[1]}
        if quantity.support != "probability":
            return columns
        # A fixed 0 or 1 is held a hair inside the range.
        return {k: np.where(abs(x - x.round()) < 1e-12, x.round(), x) for k, x in columns.items()}

    def parameter_sets(self, most: int | None = None) -> Iterator[Values]:
        """Yield the sets of parameters to average over: draws, or else the optimum."""
        return each_draw(self.sample(most))

    def sample(self, most: int | None = None) -> Values:
        """The sets of parameters to average over, by (chain, draw), thinned to about `most`."""
        return {name: thinned(value, most) for name, value in self._sample.items()}

    def spread_out(self, bound: BoundModel, most: int, seed: int) -> Values | None:
        """About `most` sets of parameters by (chain, draw), spread as widely as they are in doubt.

        They are draws of the posterior or the bootstrap, or else of the delta method's normal.
        None if the fit has no measure of that doubt, or if its raters are random.
        """
        if self.effects is None and self.draws is not None:
            return {name: thinned(value, most) for name, value in self.draws.items()}
        if self.effects is not None or not (self.delta_method_points and self.optimum):
            return None
        above, below = bound.to_free(self.delta_method_points)
        scores = np.random.default_rng(seed).standard_normal((1, most, len(above)))
        return bound.from_free(
            bound.to_free(self.optimum) + scores @ (above - below) / (2 * DELTA_STEP)
        )

    @property
    def sample_size(self) -> int:
        return int(np.prod(sample_shape(self._sample)))

    @property
    def _sample(self) -> Values:
        """The posterior; or the effects at the optimum; or the optimum as a single draw."""
        if self.optimum is None:
            return self.draws or {}
        return self.effects or {name: value[None, None] for name, value in self.optimum.items()}

    def _delta(self, quantity: Quantity) -> FloatArray:
        above, below = quantity.compute(self.delta_method_points or {})
        return np.linalg.norm((above - below).reshape(len(above), -1), axis=0) / (2 * DELTA_STEP)

    def _moments(self, quantity: Quantity) -> tuple[FloatArray, FloatArray]:
        """A quantity's mean and sd, by the law of total variance over the parameters."""
        sample = self.sample(_COSTLY_DRAWS if quantity.variance and quantity.individual else None)
        values = _by_draw(quantity.compute(sample))
        variance = values.var(axis=0)
        if quantity.variance:
            variance += _by_draw(quantity.variance(sample)).mean(axis=0)
        if self.delta_method_points:
            variance += self._delta(quantity) ** 2
        return values.mean(axis=0), np.sqrt(variance)

    def _bootstrap(
        self, quantity: Quantity, estimate: FloatArray, tails: FloatArray, rule: Percentiles
    ) -> tuple[FloatArray, FloatArray]:
        values = _by_draw(quantity.compute(self.draws or {}))
        sd, ends = _percentile_interval(values, estimate, tails, rule)
        if self.effects is not None:
            # With random raters the replicates are biased, so centre them on the estimate.
            power = 0.5 if quantity.support == "positive" else 1
            ends = ends**power + estimate**power - np.median(values, axis=0) ** power
            ends = ends.clip(*RANGES.get(quantity.support, (-np.inf, np.inf))) ** (1 / power)
        stuck = (quantity.support == "probability") & (ends[1] - ends[0] < _NO_SPREAD)
        return np.where(stuck, np.nan, sd), np.where(stuck, np.nan, ends)


class CountedEstimates(Estimates):
    """The second stage's tallies: as counted with the expected classes, and as posterior draws."""

    @property
    def _sample(self) -> Values:
        return self.draws or {}

    def _bootstrap(
        self, quantity: Quantity, estimate: FloatArray, tails: FloatArray, rule: Percentiles
    ) -> tuple[FloatArray, FloatArray]:
        if quantity.reads and quantity.reads not in self._sample:
            return np.full_like(estimate, np.nan), np.full((2, len(estimate)), np.nan)
        values = _by_draw(quantity.compute(self._sample))
        return _percentile_interval(values, estimate, tails, "spanning")


def _percentile_interval(
    values: FloatArray, estimate: FloatArray, tails: FloatArray, rule: Percentiles
) -> tuple[FloatArray, FloatArray]:
    """The standard deviation of values by (draw, figure), and the interval's two ends."""
    sd = values.std(axis=0, ddof=1)
    if rule != "spanning":
        return sd, np.quantile(values, tails, axis=0, method=rule)
    lower, upper = np.quantile(values, tails, axis=0, method="weibull")
    return sd, np.stack([np.minimum(lower, estimate), np.maximum(upper, estimate)])


def sample_shape(sample: Values) -> tuple[int, ...]:
    return next(iter(sample.values())).shape[:2]


def each_draw(sample: Values) -> Iterator[Values]:
    for place in np.ndindex(sample_shape(sample)):
        raise_if_stopped()
        yield {name: value[place] for name, value in sample.items()}


def _by_draw(values: FloatArray) -> FloatArray:
    return values.reshape(values.shape[0] * values.shape[1], -1)


def thinned(values: FloatArray, most: int | None) -> FloatArray:
    """About `most` of the draws, which are on the first two axes."""
    return values[:, :: -(-values.shape[0] * values.shape[1] // most)] if most else values


def _normal_interval(quantity: Quantity, estimate: FloatArray, reach: FloatArray) -> FloatArray:
    """An interval that is symmetric in a logit, a log or Fisher's z, and so stays in range."""
    if quantity.support == "positive":
        return estimate * np.exp(np.minimum(reach / np.maximum(estimate, 1e-300), 50))
    if quantity.support == "real":
        return estimate + reach
    low, high = RANGES[quantity.support]
    share = ((estimate - low) / (high - low)).clip(1e-15, 1 - 1e-15)
    return low + (high - low) * expit(logit(share) + reach / (high - low) / (share * (1 - share)))
