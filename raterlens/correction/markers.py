"""The second stage on markers, each of which tells of the disease in a way of its own.

The first stage takes all that a marker does not share with the others for noise. In real studies
part of it is signal, and much that markers do share is not. So the true class is expected to lie
between the model's and that of a plain *composite*, in which like markers split one vote.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtri

from raterlens.common.arrays import FloatArray

_COMPOSITE = 0.4  # its weight against the model's log odds
_STEPS = 6  # of Newton's method


class Markers:
    """The raters' normal scores.

    Args:
        uses: by (rater, level, kind), flattened to two axes, how often each kind got each level.
        sizes: by kind, how many of the fitted subjects it has.
        directions: by rater, -1 for one who runs backwards.
    """

    def __init__(self, uses: sparse.csr_array, sizes: FloatArray, directions: np.ndarray) -> None:
        raters, self.weights = len(directions), sizes / sizes.sum()
        shares = (uses @ sizes).reshape(raters, -1)
        shares /= shares.sum(axis=1, keepdims=True)
        scores = ndtri((shares.cumsum(axis=1) - shares / 2).clip(1e-3, 1 - 1e-3))
        scores = _standardised(scores, shares)[0] * directions[:, None]
        by_rater = sparse.kron(sparse.eye_array(raters), np.ones((1, shares.shape[1])), "csr")
        readings = (by_rater @ uses).toarray()
        # By (rater, kind), with 0 where there is no rating.
        self.scores = (by_rater @ (uses * scores.reshape(-1, 1))).toarray() / readings.clip(1)
        self.seen = np.sign(readings)

    def composite(self) -> FloatArray:
        """By kind. A rater counts for less if others are much like it, or if none is at all."""
        products, shared = ((x * self.weights) @ x.T for x in (self.scores, self.seen))
        correlations = (products / shared.clip(1e-9)).clip(0, 1) * (1 - np.eye(len(shared)))
        vote = 1 / (1 + (correlations**2).sum(axis=1))
        related = correlations @ vote / (vote.sum() - vote)
        weights = vote * np.sqrt(related) + 1e-9
        return weights @ self.scores / np.sqrt((weights @ self.seen).clip(1e-9))

    def blended(self, chances: FloatArray) -> FloatArray:
        """Chances by (set, kind, class), moved towards the composite.

        Their mean stays as it was, and so does the spread of their log odds.
        """
        model, mean, sd = _standardised(logit(chances[..., 1].clip(1e-6, 1 - 1e-6)), self.weights)
        blend = (1 - _COMPOSITE) * model + _COMPOSITE * _standardised(
            self.composite(), self.weights
        )[0]
        log_odds = mean + sd * _standardised(blend, self.weights)[0]
        for _ in range(_STEPS):
            own = expit(log_odds)
            step = (chances[..., 1] - own) @ self.weights / ((own * (1 - own)) @ self.weights)
            log_odds += step.clip(-1, 1)[:, None]
        return expit(log_odds[..., None] * [-1, 1])

    def departures(self) -> sparse.csr_array:
        """By (kind and class, rater), how far each rater's score lies from the subject's mean."""
        own = self.scores - self.seen * self.scores.sum(axis=0) / self.seen.sum(axis=0).clip(1)
        return sparse.csr_array(np.kron(own.T, [[-0.5], [0.5]]))


def _standardised(x: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The standard scores along the last axis, and the mean and sd. The `weights` sum to 1."""
    mean = (x * weights).sum(axis=-1, keepdims=True)
    sd = np.sqrt(((x - mean) ** 2 * weights).sum(axis=-1, keepdims=True)).clip(1e-9)
    return (x - mean) / sd, mean, sd
