"""Maximise a density whose random effects are integrated out by importance sampling."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which imports its optimisers only when they are used
from scipy.special import softmax

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.inference.density import Density
from raterlens.inference.laplace import Laplace, Sample, WeightedSample

FIRST_SIZE = 128
MOST_SIZE = 8192
_ROUGH_SIZE = 1024
_MOST_ROUNDS = 25
_MOST_TRIALS = 12  # of the parameters, on one sample
_SETTLED = 0.3  # standard errors moved in a round
_WANTED_ERROR = 0.01  # of the log-likelihood
_KEPT_DRAWS = 1000
_EVEN = 0.9  # effective draws, as a share of all
_FEW_CURVATURES, _MOST_CURVATURES = 64, 256


class _OutOfTrials(Exception):
    """A step has used all its trials."""


@dataclass(frozen=True)
class Step:
    """One update of the parameters on one sample. Distances are in standard errors."""

    point: FloatArray  # the new parameters, with the effects' mean, in free coordinates
    log_density: float
    gain: float
    distance: float  # the most along any principal axis
    noise: FloatArray  # the Monte-Carlo error along each
    degenerate: bool


def step(
    density: Density, point: FloatArray, size: int, rng: np.random.Generator, em: bool
) -> Step:
    """Draw effects at `point`, and maximise on those draws.

    With `em` the weights stay as they are, and the objective is the expected complete log density.
    Without, it is the importance-sampling estimate of the marginal one.
    """
    laplace = Laplace(density, point)
    sample = laplace.sample(size, rng)
    first = sample.at(laplace.origin)
    weights = first.weights
    # Louis's identity takes off the whole spread from the mean curvature. For a scale, where the
    # spread arises, that mean exceeds the curvature at the mode by half of it.
    information = laplace.curvature if em else laplace.curvature - first.spread / 2
    sizes, axes = np.linalg.eigh(information)
    basis = axes / np.sqrt(np.maximum(np.abs(sizes), 1.0))

    seen = {np.zeros(len(basis)).tobytes(): first}

    def weighted(move: FloatArray) -> WeightedSample:
        if move.tobytes() not in seen:
            if len(seen) > _MOST_TRIALS:
                raise _OutOfTrials
            seen[move.tobytes()] = sample.at(laplace.origin + basis @ move)
        return seen[move.tobytes()]

    def loss(move: FloatArray) -> tuple[Any, FloatArray]:
        here = weighted(move)
        if em:
            return -weights @ (here.log_weights - first.log_weights), -weights @ here.scores @ basis
        return first.log_density - here.log_density, -here.gradient @ basis

    options = {"gtol": 0.005, "maxiter": 2 if em else 8}
    with suppress(_OutOfTrials):  # at a boundary, a line search can go on for nothing
        scipy.optimize.minimize(
            loss, np.zeros(len(basis)), jac=True, method="BFGS", options=options
        )
    best = min(map(np.frombuffer, seen), key=lambda move: loss(move)[0])
    last = weighted(best)
    noise = np.linalg.norm(first.gradient_errors @ basis, axis=0)
    return Step(
        last.weights @ last.points,
        last.log_density,
        -loss(best)[0],
        np.abs(best).max(),
        noise,
        first.degenerate,
    )


def maximise_marginal(
    density: Density,
    start: FloatArray,
    precision: float,
    rng: np.random.Generator,
    rough: bool = False,
) -> tuple[Step, bool]:
    """Maximise; return the last step and whether it converged. Draws grow to reach `precision`."""
    point, size, last_tries = start, FIRST_SIZE, 3
    most = _ROUGH_SIZE if rough else MOST_SIZE
    for _ in range(_MOST_ROUNDS):
        last = step(density, point, size, rng, em=False)
        point, noise = last.point, last.noise.max()
        if size == most or last.degenerate:
            last_tries -= 1
        if last.distance < max(_SETTLED, 4 * noise) and not last.degenerate:
            if noise <= precision or size == most:
                return last, True
            size = min(_enough(size, noise, precision), most)
        if not last_tries:
            break
    return last, False


def estimate_marginal(
    density: Density, point: FloatArray, noise_allowance: float, rng: np.random.Generator
) -> tuple[Sample, WeightedSample]:
    """Estimate the marginal log density at `point`, on fresh draws and on enough of them."""
    laplace, size = Laplace(density, point), 8 * FIRST_SIZE
    wanted = noise_allowance * _WANTED_ERROR
    while True:
        sample = laplace.sample(size, rng)
        weighted = sample.at(laplace.origin)
        if weighted.log_density_error <= wanted or size == MOST_SIZE or weighted.degenerate:
            return sample, weighted
        size = _enough(size, weighted.log_density_error, wanted)


def resample(weighted: WeightedSample, rng: np.random.Generator) -> FloatArray:
    """Equally weighted points from a weighted sample, by systematic resampling."""
    places = (np.arange(_KEPT_DRAWS) + rng.uniform()) / _KEPT_DRAWS
    return weighted.points[np.searchsorted(weighted.weights.cumsum()[:-1], places)]


def distance_from_normal(sample: Sample, weighted: WeightedSample) -> float:
    """The Kullback-Leibler divergence of the effects' posterior from the normal with its moments.

    It is what IC(H(0),Q) adds to the log-likelihood, by taking H from that normal.
    """
    weights = weighted.weights
    log_posterior = weighted.log_weights + sample.log_proposals - weighted.log_density
    covariance = np.atleast_2d(np.cov(sample.effects.T, aweights=weights, ddof=0))
    entropy = np.linalg.slogdet(2 * np.pi * np.exp(1) * covariance)[1] / 2
    return max(float(weights @ log_posterior + entropy), 0.0)


def free_gradient(sample: Sample, weighted: WeightedSample) -> Callable[[FloatArray], FloatArray]:
    """The marginal gradient near the sample's origin, by the parameters' free coordinates.

    Its slope is the information of Louis's identity. The scores' spread is the noisy part of that,
    and all the draws give it for nothing. Only the mean curvature needs evaluating anew, and where
    the weights are even, a few draws do for it.
    """
    laplace, even = sample.laplace, weighted.effective_size > _EVEN * len(weighted.log_weights)
    size = _FEW_CURVATURES if even else _MOST_CURVATURES
    few, weights, spread = sample.head(size), softmax(weighted.log_weights[:size]), weighted.spread

    def gradient(free: FloatArray) -> FloatArray:
        angular = laplace.coordinates.from_free(free)
        change = weights @ (few.at(angular).scores - weighted.scores[:size])
        slope = laplace.coordinates.to_free(angular)[1]  # zero for a scale at its limit
        total = weighted.gradient + change + spread @ (angular - laplace.origin)
        return total / np.where(slope == 0, np.inf, slope)

    return gradient


def weight_notices(weighted: WeightedSample, ratings: Ratings) -> list[Notice]:
    size, effective = len(weighted.log_weights), weighted.effective_size
    if not weighted.degenerate and weighted.log_density_error <= 0.1:
        return []
    counts = ratings.level_counts()
    if len(constant := counts.index[(counts > 0).sum(axis=1) == 1]):
        cause = f"raters who always gave one level, as {listing(list(constant), 5)} did"
    else:
        cause = "many raters who each rate few subjects, or whose effects are far from normal"
    message = (
        f"The raters' effects could not be integrated out accurately. {size:,} importance draws "
        f"count as only {effective:,.0f}, so the log-likelihood may be off by more than its "
        f"stated error of {weighted.log_density_error:.2f}, and the estimates with it. This "
        f"happens with {cause}. Use {option('method', 'nuts')}."
    )
    return [Notice("poor-weights", message)]


def _enough(size: int, error: float, wanted: float) -> int:
    return int(np.clip(1.3 * size * (error / wanted) ** 2, 2 * size, MOST_SIZE))
