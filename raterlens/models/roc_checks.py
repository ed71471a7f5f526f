"""Studies and answers of the ROC model that deserve a second look."""

from typing import TYPE_CHECKING

import numpy as np

from raterlens.data.arrays import Values
from raterlens.data.notices import Notice, counted, listing

if TYPE_CHECKING:
    from raterlens.models.roc_bound import BoundRoc

_FEW_SUBJECTS = 20
_SMALL_CLASS = 10
_HEAVY_PRIOR = 0.25  # its share of all that is known of a class's level probabilities


def design_notices(bound: "BoundRoc") -> list[Notice]:
    ratings, notices = bound.ratings, []
    sizes = ratings._ratings_per_subject()
    if (rated := np.count_nonzero(sizes)) < _FEW_SUBJECTS:
        message = f"There are too few subjects ({rated}) to trust any of these estimates."
        notices.append(Notice("few-subjects", message))
    in_threes = set(ratings._rater[sizes[ratings._subject] >= 3])
    if thin := [rater for j, rater in enumerate(ratings.raters) if j not in in_threes]:
        message = (
            f"No subject of rater {listing(thin, 5)} has three ratings. With fewer, accuracy rests "
            "on the form of the model and on the priors, and the ratings cannot check either."
        )
        notices.append(Notice("thin-design", message))
    return notices


def result_notices(bound: "BoundRoc", answers: Values, with_prior: bool) -> list[Notice]:
    ratings, notices = bound.ratings, []
    smaller = int(answers["prevalence"].argmin())
    share = answers["prevalence"][smaller]
    subjects = share * np.count_nonzero(ratings._ratings_per_subject())
    prior = bound.space.parameters[1].prior[smaller].sum()
    if subjects < _SMALL_CLASS or (
        with_prior and prior / (prior + share * len(ratings)) > _HEAVY_PRIOR
    ):
        reason = (
            "the priors pull the AUCs towards their own values"
            if with_prior
            else "its estimates are unsteady"
        )
        message = (
            f"Class {smaller} holds only about {counted(round(subjects), 'subject')}, so {reason}. "
            "The ratings may not hold two classes at all."
        )
        notices.append(Notice("small-class", message))
    if backwards := [r for r, auc in zip(ratings.raters, answers["auc"], strict=True) if auc < 0.4]:
        message = (
            f"Rater {listing(backwards, 5)} rates class 1 lower than class 0, against the others. "
            "Check that their scale runs the same way."
        )
        notices.append(Notice("reversed-rater", message))
    return notices
