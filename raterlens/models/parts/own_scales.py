"""Tests whose scales differ in length. `ratings.places_of` lays each on the longest."""

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.data.ratings import Ratings


def require_one_scale(ratings: Ratings) -> None:
    if ratings.codes.scales:
        raise InputError(
            "The raters' scales differ in length, so their levels cannot be compared. Only the "
            f"accuracy model, or the ROC model with {option('raters', 'free')}, can take them; or "
            f"cut the longer with {option('positive_from')}."
        )


def last_cutpoints(ratings: Ratings) -> IntArray:
    """The position of each rater's last cutpoint, by (rater, 1)."""
    return np.array([len(scale) - 2 for scale in ratings.codes.scales])[:, None]


def past_last_cutpoint(ratings: Ratings) -> BoolArray:
    """By (rater, threshold)."""
    return np.arange(len(ratings.levels) - 1) > last_cutpoints(ratings)


def cutpoint_places(ratings: Ratings) -> tuple[IntArray, IntArray]:
    """Indices by (rater, threshold) that make each shorter scale repeat its last cutpoint."""
    last = last_cutpoints(ratings)
    return np.arange(len(last))[:, None], np.arange(last.max() + 1).clip(max=last)


def level_scores(ratings: Ratings) -> FloatArray:
    """By (rater, level), from 0 at the lowest level in use to 1 at the highest, in even steps."""
    levels = np.arange(len(ratings.levels))
    if ratings.codes.scales:
        return (levels / (last_cutpoints(ratings) + 1)).clip(max=1)
    used = np.unique(ratings.codes.level)
    used = used if len(used) > 1 else levels  # a blank design, to simulate
    return np.tile(np.interp(levels, used, np.linspace(0, 1, len(used))), (len(ratings.raters), 1))


def on_longest_scale(concentrations: FloatArray, levels: int) -> FloatArray:
    """A shorter scale's Dirichlet concentrations, by (..., level), on a scale of so many `levels`.

    Its top level is the sum of all from its place up, which share its concentration. Sums of a
    Dirichlet are Dirichlet, so this is exact.
    """
    parts = levels - concentrations.shape[-1] + 1
    top = np.repeat(concentrations[..., -1:] / parts, parts, axis=-1)
    return np.concatenate([concentrations[..., :-1], top], axis=-1)
