"""Integrate random raters out, by importance sampling from Laplace's approximation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which imports its optimisers only when they are used
from scipy.special import fdtri, gammaln, logsumexp, softmax

from raterlens.backend.coordinates import HELD, REAL, AngularCoordinates
from raterlens.backend.evaluator import NO_NOISE
from raterlens.common.arrays import FloatArray
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.inference.density import Density

BATCH = 32  # draws; batches are independent, which gives the Monte-Carlo error
_STEP = 1e-5
_EDGE = 5e-4
_LEAST_CURVATURE = 0.25  # the effects' own distribution gives about 1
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


class Laplace:
    """The effects' mode and curvature at one point, and how the mode moves with the parameters.

    Parameters are in the optimiser's coordinates (`backend/coordinates.py`) throughout.
    """

    def __init__(self, density: Density, point: FloatArray) -> None:
        """Approximate at a `point` in free coordinates: the parameters, and guessed effects."""
        self.density, space = density, density.bound.space
        n = space.n_parameters
        self.coordinates = AngularCoordinates.of(space.coordinates[:n])
        self.origin = self.coordinates.from_free(point[:n])
        # At the very edge a level's interval is lost in rounding, and its gradient is noise.
        angles = self.coordinates.angles
        self.origin[angles] = self.origin[angles].clip(_EDGE, np.pi / 2 - _EDGE)
        fixed = self.coordinates.to_free(self.origin)[0]

        held = np.where(np.arange(space.size) < n, HELD, REAL)
        whole = np.append(fixed, point[n:])
        # This only centres the draws. If it stops short, a warning tells of uneven weights.
        density.evaluator.maximise(whole, held, NO_NOISE, 1e-11)
        self.mode = whole[n:]

        centre = np.append(self.origin, self.mode)
        points = np.vstack([centre, centre + _STEP * np.eye(space.size)])
        slopes = np.ones_like(points)
        for row in range(n + 1):
            points[row, :n], slopes[row, :n] = self.coordinates.to_free(points[row, :n])
        points[n + 1 :, :n], slopes[n + 1 :, :n] = points[0, :n], slopes[0, :n]
        gradients = density.many(points)[1] * slopes
        curvature = (gradients[0] - gradients[1:]) / _STEP
        curvature = (curvature + curvature.T) / 2

        sizes, axes = np.linalg.eigh(curvature[n:, n:])
        sizes = np.maximum(sizes, _LEAST_CURVATURE)
        self._root = (axes / np.sqrt(sizes)) @ axes.T
        self._log_volume = -np.log(sizes).sum() / 2
        self.mode_slopes = -(axes / sizes) @ axes.T @ curvature[n:, :n]
        self.curvature = curvature[:n, :n] + curvature[:n, n:] @ self.mode_slopes

    def sample(self, size: int, rng: np.random.Generator) -> "Sample":
        """Draws from a multivariate t, whose heavier tails bound the weights.

        They come in opposite pairs, which cancels skewness, with their distances from the centre
        stratified, which steadies the estimate of a variance.
        """
        batches, pairs, dimensions = -(-size // BATCH), BATCH // 2, len(self.mode)
        freedom = 4 * dimensions + 4
        strata = (np.arange(pairs) + rng.uniform(size=(batches, pairs))) / pairs
        squares = dimensions * fdtri(dimensions, freedom, strata)
        directions = rng.standard_normal((batches, pairs, dimensions))
        directions *= (np.sqrt(squares) / np.linalg.norm(directions, axis=-1))[..., None]
        log_density = (
            gammaln((freedom + dimensions) / 2)
            - gammaln(freedom / 2)
            - dimensions * np.log(freedom * np.pi) / 2
            - (freedom + dimensions) * np.log1p(squares / freedom) / 2
            - self._log_volume
        )
        moves = np.hstack([directions, -directions]).reshape(-1, dimensions) @ self._root
        return Sample(self, self.mode + moves, np.tile(log_density, 2).ravel())


@dataclass(frozen=True)
class WeightedSample:
    """A sample at one value of the parameters."""

    points: FloatArray  # in free coordinates
    log_weights: FloatArray
    scores: FloatArray  # each draw's gradient by the parameters

    @property
    def weights(self) -> FloatArray:
        return softmax(self.log_weights)

    @property
    def log_density(self) -> float:
        """The log density with the effects integrated out."""
        return float(logsumexp(self.log_weights) - np.log(len(self.log_weights)))

    @property
    def gradient(self) -> FloatArray:
        return self.weights @ self.scores

    @property
    def spread(self) -> FloatArray:
        """The covariance of the scores."""
        centred = self.scores - self.gradient
        return (self.weights[:, None] * centred).T @ centred

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def degenerate(self) -> bool:
        """Whether a few draws carry all the weight, so that more of them would hardly help."""
        return self.effective_size < max(10, len(self.log_weights) / 50)

    @property
    def log_density_error(self) -> float:
        shares = self.weights.reshape(-1, BATCH).sum(axis=1)
        return float(shares.std(ddof=1) * np.sqrt(len(shares)))

    @property
    def gradient_errors(self) -> FloatArray:
        """Rows whose outer products sum to the Monte-Carlo covariance of `gradient`."""
        parts = self.weights[:, None] * (self.scores - self.gradient)
        parts = parts.reshape(-1, BATCH, parts.shape[1]).sum(axis=1)
        return parts * np.sqrt(len(parts) / (len(parts) - 1))


@dataclass(frozen=True)
class Sample:
    """Fixed draws of the effects, carried along with their mode as the parameters change.

    That is a change of variables with a unit Jacobian, so every average stays valid. It keeps the
    draws where the mass is, and takes most of the noise out of the gradient.
    """

    laplace: Laplace
    effects: FloatArray
    log_proposals: FloatArray  # the log density with which each was drawn

    def at(self, parameters: FloatArray) -> WeightedSample:
        laplace, n = self.laplace, len(parameters)
        free, slope = laplace.coordinates.to_free(parameters)
        effects = self.effects + laplace.mode_slopes @ (parameters - laplace.origin)
        points = np.hstack([np.tile(free, (len(effects), 1)), effects])
        joint, gradients = laplace.density.many(points)
        scores = gradients[:, :n] * slope + gradients[:, n:] @ laplace.mode_slopes
        return WeightedSample(points, np.maximum(joint, -1e30) - self.log_proposals, scores)

    def head(self, size: int) -> "Sample":
        return Sample(self.laplace, self.effects[:size], self.log_proposals[:size])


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
