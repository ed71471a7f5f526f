"""Score intervals for the kappas, which keep their width at perfect agreement and in small studies.

As in Wilson's interval for a share, a value is inside if the estimate lies within z of the standard
errors that it would have at that value. How those change with the value follows a simple model: a
subject gets one answer from all raters with chance kappa, and otherwise answers at random. For two
raters and two levels this gives the interval of Donner and Eliasziw (1992).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from raterlens.common.arrays import FloatArray, IntArray

# The model's variance is scaled to the observed one. In that, it counts as so many subjects.
_MODEL_SUBJECTS = 3.0
_HALVINGS = 40


class Scatter(NamedTuple):
    """What a measure's interval needs beside its standard error. Each may be an array."""

    variance: Callable[[Any], Any]  # of one subject's term, by the model, at a value of the measure
    telling: Any  # how many subjects show that variance: see `telling_subjects`
    lowest: float = -1


def telling_subjects(disputed: Any, off_mode: Any) -> Any:
    """The fewer of those in dispute, and those with most answers off the commonest level."""
    return np.minimum(disputed, off_mode)


def kappa_variance(of_one: Any, of_two: Any, raters: IntArray) -> Callable[[Any], Any]:
    """The model's variance of a subject's term.

    Args:
        of_one: the variance of an answer's mean distance from others, over the squared mean.
        of_two: likewise, of the distance between two answers at random.
        raters: how many each subject has.
    """
    per_rater, per_pair = (1 / raters).mean(), (2 / raters / (raters - 1)).mean()

    def variance(kappa: Any) -> Any:
        kappa = np.clip(kappa, 0, 1)
        at_random = 4 * kappa**2 * of_one * per_rater + (of_two - 2 * of_one) * per_pair
        return (1 - kappa) * (kappa + 4 * kappa * (1 - kappa) * of_one + at_random)

    return variance


def distance_moments(shares: FloatArray, distance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The first two arguments of `kappa_variance`, from the levels' shares on the last axis."""
    means = shares @ distance
    square = ((shares * means).sum(axis=-1) ** 2).clip(1e-300)
    of_one, of_two = ((shares * x).sum(axis=-1) for x in (means**2, shares @ distance**2))
    return of_one / square - 1, of_two / square - 1


def score_interval(
    estimate: Any, sd: Any, subjects: Any, clusters: Any, scatter: Scatter, ci_prob: float
) -> FloatArray:
    """The lower and upper ends. `clusters` is their number, or None if subjects are independent."""
    tail, variance = (1 + ci_prob) / 2, scatter.variance
    quantile = ndtri(tail) if clusters is None else stdtrit(clusters - 1, tail)
    usual = 1 if clusters is None else np.sqrt(subjects / clusters)
    observed = np.maximum(subjects * sd**2 / np.maximum(variance(estimate), 1e-300), 1e-9)
    trust = scatter.telling / (scatter.telling + _MODEL_SUBJECTS)
    reach = quantile**2 * observed**trust * usual ** (1 - trust) / subjects

    inside = np.array([estimate, estimate], dtype=float)
    outside = np.array([np.minimum(scatter.lowest, estimate), np.ones_like(estimate)])
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        holds = (middle - estimate) ** 2 <= reach * variance(middle)
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return np.where(np.isnan(reach), np.nan, outside)
