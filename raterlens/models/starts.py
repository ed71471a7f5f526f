"""Rough, varied classifications of the subjects, from which fits start."""

import numpy as np
from scipy.special import expit

from raterlens.data.arrays import FloatArray
from raterlens.data.ratings import Ratings


def random_split(ratings: Ratings, rng: np.random.Generator) -> FloatArray:
    """Soft memberships of two classes, by (subject, class).

    Subjects are cut at a random quantile of a score. The score blends their mean rating with a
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
    blend = rng.uniform() ** 2
    score = (1 - blend) * level + blend * shape
    upper = expit((score - np.quantile(score, rng.uniform(0.05, 0.95))) / rng.uniform(0.05, 0.6))
    return np.column_stack([1 - upper, upper])


def class_counts(ratings: Ratings, memberships: FloatArray) -> FloatArray:
    """Expected counts by (class, rater, level)."""
    shape = len(ratings.raters), len(ratings.levels)
    cell = ratings._rater * shape[1] + ratings._level
    counts = [np.bincount(cell, share[ratings._subject], np.prod(shape)) for share in memberships.T]
    return np.reshape(counts, (-1, *shape))
