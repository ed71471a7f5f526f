"""Measures of accuracy that follow from the probabilities of the levels in each class."""

import numpy as np
from scipy.special import ndtr

from raterlens.data.arrays import FloatArray


def level_probabilities(cutpoints: FloatArray) -> FloatArray:
    """Probabilities of K levels from K - 1 cutpoints of a standard normal, on the last axis."""
    infinity = np.full((*cutpoints.shape[:-1], 1), np.inf)
    lower = np.concatenate([-infinity, cutpoints], axis=-1)
    upper = np.concatenate([cutpoints, infinity], axis=-1)
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def at_or_above(probabilities: FloatArray) -> FloatArray:
    """Chance of a positive call: a rating at or above each level but the first."""
    return probabilities[..., :0:-1].cumsum(axis=-1)[..., ::-1]


def below(probabilities: FloatArray) -> FloatArray:
    """Chance of a negative call: a rating below each level but the first."""
    return probabilities[..., :-1].cumsum(axis=-1)


def area_under_roc(healthy: FloatArray, diseased: FloatArray) -> FloatArray:
    """Chance that a diseased subject gets the higher rating, a tie counting half.

    Both arguments hold level probabilities on their last axis. Albert (2007), equation 10.
    """
    higher = (healthy[..., :-1] * at_or_above(diseased)).sum(axis=-1)
    return higher + (healthy * diseased).sum(axis=-1) / 2
