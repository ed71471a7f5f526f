"""Rough, varied classifications of the subjects, from which fits start."""

import numpy as np
from scipy.special import expit

from raterlens.data.arrays import FloatArray, IntArray
from raterlens.data.ratings import Ratings


def random_split(ratings: Ratings, classes: int, rng: np.random.Generator) -> FloatArray:
    """Soft memberships by (subject, class).

    Subjects are cut at random quantiles of a score. The score blends their mean rating with a
    random weighting of who gave what, because under a subject effect the classes may differ more in
    the shape of their ratings than in the mean.
    """
    sizes = np.maximum(ratings._ratings_per_subject(), 1)

    def standardised_mean(per_rating: FloatArray) -> FloatArray:
        means = np.bincount(ratings._subject, per_rating, len(sizes)) / sizes
        return (means - means.mean()) / (means.std() + 1e-12)

    weighting = rng.standard_normal((len(ratings.raters), len(ratings.levels)))
    level = standardised_mean(ratings._level - ratings._level.mean())
    shape = standardised_mean(weighting[ratings._rater, ratings._level])
    # Many classes must lie along the scale, and no cut may leave one of them empty.
    blend = rng.uniform() ** 2 / max(classes - 1, 1)
    score = (1 - blend) * level + blend * shape
    shares = (
        [rng.uniform(0.05, 0.95)] if classes == 2 else rng.dirichlet([4] * classes).cumsum()[:-1]
    )
    softness = rng.uniform(0.05, 0.6) / max(classes - 1, 1)
    below = expit((np.quantile(score, shares) - score[:, None]) / softness)
    return np.diff(below, prepend=0, append=1)


def with_verified(memberships: FloatArray, verified: IntArray) -> FloatArray:
    """Known classes in place of guessed ones. If they run against the ratings, so do the rest."""
    known = np.flatnonzero(verified >= 0)
    if not len(known):
        return memberships
    if len(np.unique(verified[known])) > 1:
        guessed = memberships[known] @ np.arange(memberships.shape[1])
        backwards = np.cov(guessed, verified[known])[0, 1] < 0
        memberships = memberships[:, ::-1] if backwards else memberships
    memberships = memberships.copy()
    memberships[known] = np.eye(memberships.shape[1])[verified[known]]
    return memberships


def class_counts(ratings: Ratings, memberships: FloatArray) -> FloatArray:
    """Expected counts by (class, rater, level)."""
    shape = len(ratings.raters), len(ratings.levels)
    cell = ratings._rater * shape[1] + ratings._level
    counts = [np.bincount(cell, share[ratings._subject], np.prod(shape)) for share in memberships.T]
    return np.reshape(counts, (-1, *shape))
