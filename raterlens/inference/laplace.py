"""Laplace's approximation to the random effects given the ratings, and weighted draws from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, gammaln, logsumexp, softmax

from raterlens.backend.coordinates import HELD, REAL, AngularCoordinates
from raterlens.backend.evaluator import NO_NOISE
from raterlens.common.arrays import FloatArray
from raterlens.inference.density import Density

BATCH = 32  # draws; batches are independent, which gives the Monte-Carlo error
_STEP = 1e-5
_EDGE = 5e-4
_LEAST_CURVATURE = 0.25  # the effects' own distribution gives about 1


class Laplace:
    """The effects' mode and curvature at one point, and how the mode moves with the parameters.

    Parameters are in the optimiser's coordinates (`backend/coordinates.py`) throughout.
    """

    def __init__(self, density: Density, point: FloatArray) -> None:
        """`point` holds free coordinates: the parameters, and a guess at the effects."""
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
