"""The second stage as a PyMC block, and draws from its posterior.

It is a multinomial regression of the true class on what the first stage makes of a subject. Only
verified subjects are its data, so no number of ratings can outvote them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.sparse import structured_dot
from scipy import linalg, sparse
from scipy.special import softmax

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.models.core.graph import building

# Each term's standard deviation, relative to the allowance's spread. `features.py` has the terms.
SCALES = {
    "look_alikes": 1.0,
    "unanimous": 0.6,
    "dissent": 2.5,
    "sureness": 0.25,
    "class_share": 1.0,
    "unlike_verified": 3.3,
    "rater": 1.0,
    "marker": 1.5,
    "condition": 3.0,
    "group": 3.0,
    "population": 0.12,
    "population_split": 1.0,
    "covariate": 0.25,
    "picking": 1.0,
}
# A rare study is far from all past ones. Then every term's sd is so many times as large.
SURPRISES, SURPRISE_CHANCES = np.array([1.0, 4.0, 16.0]), np.array([0.995, 0.004, 0.001])

# More often, raters favour some populations, as a judge may its own kind. Then only their sd is so
# many times as large: that of all populations, or of one. Each has its chance.
_ALL_FAVOURED, _ONE_FAVOURED, _MOST_SINGLED_OUT = (10.0, 0.01), (28.0, 0.05), 30
_MOST_STEPS, _SETTLED = 50, 1e-5  # of Newton's method
_NEGLIGIBLE = 1e-5  # the posterior chance of a level of surprise
_FAR = 0.2  # the share of the proposals that reach into the tails
_MOST_ROUNDS, _METROPOLIS_WORK = 12, 5e6


@dataclass(frozen=True)
class Verified:
    """The regression's data. A *kind* is a group of subjects whom the first stage sees alike."""

    counts: IntArray  # (kind, class): how many were verified to be of that class
    expected: FloatArray  # (set, kind, class): log chances, at each set of first-stage parameters
    features: Mapping[str, sparse.csr_array]  # by term; a row for each (kind, class)


def true_classes(verified: Verified, spread: float) -> pm.Model:
    """The block, at the mean of the first stage's log chances."""
    with building(), pm.Model() as model:
        factors, chances = _surprises(verified)
        surprise = pm.Categorical("surprise", chances)

        log_odds = verified.expected.mean(axis=0)
        for term, features in verified.features.items():
            usual = pm.Normal(term, 0, np.full(features.shape[1], spread * SCALES[term]))
            coefficients = pt.as_tensor(factors[term])[surprise] * usual
            effect = structured_dot(sparse.csr_matrix(features), coefficients[:, None])
            log_odds = log_odds + effect.reshape(verified.counts.shape)

        if verified.counts.any():
            chances, sizes = pm.math.softmax(log_odds, axis=-1), verified.counts.sum(axis=-1)
            pm.Multinomial("truth", sizes, chances, observed=verified.counts)
    return model


def draw_coefficients(
    verified: Verified, spread: float, set_of: IntArray, rng: np.random.Generator
) -> FloatArray:
    """Posterior draws by (coefficient, draw), each given its own set of first-stage parameters.

    There is a posterior for each of hundreds of sets, which is too many for NUTS. But at each level
    of surprise they are log-concave and nearly normal. So a draw starts from a mixture of Laplace's
    approximations, and is corrected by a few rounds of Metropolis and Hastings' method.
    """
    model, count = true_classes(verified, spread), len(set_of)
    sd = np.concatenate([model[term].owner.inputs[-1].data for term in verified.features])
    factors, chances = _surprises(verified)
    sds = np.hstack(list(factors.values())) * sd
    if not verified.counts.any():
        # In opposite pairs, which takes most of the noise out of the subjects' mean chances.
        scores = rng.standard_normal((len(sd), count // 2 + 1))
        scores *= rng.choice(sds, scores.shape[1], p=chances).T
        return (scores[..., None] * [1, -1]).reshape(len(sd), -1)[:, :count]

    # The more kinds of subject are verified, the dearer a round is, and the less it is needed.
    rounds = min(int(_METROPOLIS_WORK / verified.counts.size / count), _MOST_ROUNDS)
    usual = _Posterior(verified, sd)
    if rounds <= 2 and np.mean((usual.mode.ravel() / sd) ** 2) <= 1.5:  # much data, no surprise
        sds, chances = (np.delete(x, range(1, len(SURPRISES)), axis=0) for x in (sds, chances))
    levels = [usual, *(_Posterior(verified, wider, usual.mode) for wider in sds[1:])]
    log_weights = np.log(chances) + [level.log_volume for level in levels]
    likely = softmax(log_weights + [level.peak for level in levels]) > _NEGLIGIBLE
    levels, log_weights = list(compress(levels, likely)), log_weights[likely]
    by_set = softmax(log_weights + np.array([level.modes[1] for level in levels]).T, axis=1)

    def propose(tails: bool) -> tuple[FloatArray, FloatArray]:
        """Draws, and the log of their density over the proposal's, but for a constant.

        With `tails`, some are twice as far from the mode, to reach into a skewed posterior.
        """
        level_of = rng.multinomial(1, by_set[set_of]).argmax(axis=1)
        scores = rng.standard_normal((len(sd), count)) * (1 + tails * (rng.random(count) < _FAR))
        squares = (scores**2).sum(axis=0)
        near, far = np.log(1 - _FAR) - squares / 2, np.log(_FAR) - squares / 8 - len(sd) * np.log(2)
        draws, weights = np.zeros_like(scores), -np.logaddexp(near, far)
        for number in np.unique(level_of):
            level, own = levels[number], level_of == number
            (modes, peaks), sets = level.modes, set_of[own]
            draws[:, own] = modes[:, sets] + linalg.solve_triangular(level.factor, scores[:, own])
            if rounds:
                weights[own] += (
                    level.log_density(draws[:, own], level.offsets[..., sets]) - peaks[sets]
                )
        return draws, weights

    draws, weights = propose(tails=False)
    for _ in range(rounds):
        others, their_weights = propose(tails=True)
        moved = their_weights - weights > -rng.exponential(size=count)
        draws, weights = np.where(moved, others, draws), np.where(moved, their_weights, weights)
    return draws


def _surprises(verified: Verified) -> tuple[dict[str, FloatArray], FloatArray]:
    """For each term, the factors on its sds by (surprise, coefficient); and the chance of each."""
    sizes = {term: features.shape[1] for term, features in verified.features.items()}
    favours, chances = np.ones((0, 0)), np.zeros(0)
    if size := sizes.get("population"):
        count = size // verified.counts.shape[1]
        favours, chances = np.full((1, size), _ALL_FAVOURED[0]), np.array([_ALL_FAVOURED[1]])
        if count <= _MOST_SINGLED_OUT:
            singled = np.eye(count).repeat(size // count, axis=1)
            favours = np.vstack([favours, _ONE_FAVOURED[0] ** singled])
            chances = np.append(chances, np.full(count, _ONE_FAVOURED[1] / count))
    factors = {
        term: np.vstack(
            [
                np.outer(SURPRISES, np.ones(size)),
                favours if term == "population" else np.ones((len(chances), size)),
            ]
        )
        for term, size in sizes.items()
    }
    return factors, np.append(SURPRISE_CHANCES * (1 - chances.sum()), chances)


class _Posterior:
    """The block's density at one level of surprise, in NumPy. Tests hold the two equal.

    It takes many columns of coefficients at once. `offsets` are the first stage's log chances, by
    (kind, class, column).
    """

    def __init__(self, verified: Verified, sd: FloatArray, start: FloatArray | float = 0) -> None:
        self.features = sparse.hstack(list(verified.features.values()), format="csr")
        self.counts, self.precision = verified.counts[..., None], sd[:, None] ** -2.0
        self.sizes = self.counts.sum(axis=1, keepdims=True)
        self.offsets = np.moveaxis(verified.expected, 0, -1)
        self.typical = self.offsets.mean(axis=-1, keepdims=True)
        self.mode, self.peak, self.factor = self._maximise(start)
        # With a peak's density, this makes Laplace's approximation of the evidence.
        self.log_volume = -np.log(sd * np.diag(self.factor)).sum()

    def _log_odds(self, coefficients: FloatArray, offsets: FloatArray) -> FloatArray:
        return offsets + (self.features @ coefficients).reshape(*offsets.shape[:2], -1)

    def log_density(self, coefficients: FloatArray, offsets: FloatArray) -> FloatArray:
        log_odds = self._log_odds(coefficients, offsets)
        of_truth = np.tensordot(self.counts[..., 0], log_odds)
        log_odds -= (top := log_odds.max(axis=1, keepdims=True))
        of_any = self.sizes.ravel() @ (
            top[:, 0] + np.log(np.exp(log_odds, out=log_odds).sum(axis=1))
        )
        return of_truth - of_any - (self.precision * coefficients**2).sum(axis=0) / 2

    def _gradient(self, coefficients: FloatArray, offsets: FloatArray) -> FloatArray:
        excess = self.counts - self.sizes * softmax(self._log_odds(coefficients, offsets), axis=1)
        slopes = self.features.T @ excess.reshape(-1, excess.shape[-1])
        return slopes - self.precision * coefficients

    def _maximise(self, start: FloatArray | float) -> tuple[FloatArray, float, FloatArray]:
        """The mode at the typical offsets, its density, and its curvature's Cholesky factor."""
        kinds, classes, _ = self.counts.shape
        over_classes = sparse.kron(sparse.eye_array(kinds), np.ones((1, classes)), format="csr")
        mode = np.zeros_like(self.precision) + start
        peak = self.log_density(mode, self.typical).item()
        for _ in range(_MOST_STEPS):
            chances = softmax(self._log_odds(mode, self.typical), axis=1)
            weighted = self.features * (self.sizes * chances).reshape(-1, 1)
            sums = over_classes @ weighted
            curvature = self.features.T @ weighted - sums.T @ (sums / self.sizes[:, 0])
            factor = linalg.cholesky(curvature.toarray() + np.diag(self.precision[:, 0]))
            step, before = (
                linalg.cho_solve((factor, False), self._gradient(mode, self.typical)),
                peak,
            )
            while (peak := self.log_density(mode + step, self.typical).item()) < before - 1e-9:
                step /= 2
            mode = mode + step
            if peak - before < _SETTLED * (1 - peak):
                break
        return mode, peak, factor

    @cached_property
    def modes(self) -> tuple[FloatArray, FloatArray]:
        """Near each set's own mode, by (coefficient, set), and the log density there."""
        modes = np.repeat(self.mode, self.offsets.shape[-1], axis=1)
        peaks = self.log_density(modes, self.offsets)
        for step in (1, 0.5, 0.5):  # by the curvature that they share
            moves = linalg.cho_solve((self.factor, False), self._gradient(modes, self.offsets))
            density = self.log_density(moved := modes + step * moves, self.offsets)
            modes, peaks = np.where(density > peaks, moved, modes), np.maximum(density, peaks)
        return modes, peaks
