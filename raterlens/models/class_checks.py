"""Studies and answers of the latent class models that deserve a second look."""

from typing import TYPE_CHECKING

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.notices import Notice, counted, listing

if TYPE_CHECKING:
    from raterlens.models.classes import BoundClasses

_FEW_RATERS = 5
_FEW_SUBJECTS = 20
_SMALL_CLASS = 10
_HEAVY_PRIOR = 0.25  # its share of all that is known of a class's level probabilities


def few_raters_notices(count: int) -> list[Notice]:
    if count >= _FEW_RATERS:
        return []
    message = (
        f"{count} raters say little about raters in general. The rater variance leans on the "
        "priors under nuts, and otherwise has too narrow an interval. So do figures that use it."
    )
    return [Notice("few-raters", message)]


def design_notices(bound: "BoundClasses", anchored: bool = False) -> list[Notice]:
    """`anchored` says that a reference tells the classes apart, so that one rating is enough."""
    ratings, notices = bound.ratings, []
    sizes = ratings._ratings_per_subject()
    if (rated := np.count_nonzero(sizes)) < _FEW_SUBJECTS:
        message = f"There are too few subjects ({rated}) to trust any of these estimates."
        notices.append(Notice("few-subjects", message))
    if bound.form.random_raters:
        return notices + few_raters_notices(len(bound.modelled))
    if anchored:
        return notices
    in_threes = set(ratings._rater[sizes[ratings._subject] >= 3])
    if thin := [rater for j, rater in enumerate(ratings.raters) if j not in in_threes]:
        message = (
            f"No subject of rater {listing(thin, 5)} has three ratings. With fewer, accuracy rests "
            "on the form of the model and on the priors, and the ratings cannot check either."
        )
        notices.append(Notice("thin-design", message))
    return notices


def small_class_notices(
    bound: "BoundClasses", prevalence: FloatArray, with_prior: bool
) -> list[Notice]:
    ratings, notices = bound.ratings, []
    smaller = int(prevalence.argmin())
    share = prevalence[smaller]
    subjects = share * np.count_nonzero(ratings._ratings_per_subject())
    prior = bound.space.parameters[1].prior[smaller].sum()
    if subjects < _SMALL_CLASS or (
        with_prior and prior / (prior + share * len(ratings)) > _HEAVY_PRIOR
    ):
        reason = (
            "the priors pull the accuracies towards their own values"
            if with_prior
            else "its estimates are unsteady"
        )
        message = (
            f"Class {smaller} holds only about {counted(round(subjects), 'subject')}, so {reason}. "
            "The ratings may not hold two classes at all."
        )
        notices.append(Notice("small-class", message))
    return notices
