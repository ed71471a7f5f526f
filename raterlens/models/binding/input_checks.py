"""Warnings that any model took the user's priors or covariates otherwise than they were given."""

from dataclasses import replace

from raterlens.common.notices import Notice, listing
from raterlens.models.binding.bound_likelihood import BoundLikelihood
from raterlens.models.binding.graph import building
from raterlens.models.layout.structure import Structure
from raterlens.models.priors.stated import WatchedPriors


def unused_prior_notices(bound: BoundLikelihood) -> list[Notice]:
    """Name the stated priors that the model's block does not read, on this study."""
    if not (priors := bound.study.priors):
        return []
    watched = WatchedPriors(priors)
    with building():
        bound.model._define(replace(bound.study, priors=watched))
    # A fixed value may act through the layout, as a covariance does. The allowance acts afterwards.
    used = watched.read | priors.only_fixed().keys() | {"allowance"}
    if not (unused := [name for name in priors if name not in used]):
        return []
    message = (
        f"Your prior on {listing(unused)} had no effect: with these ratings, options and other "
        "priors, the model has no use for it."
    )
    return [Notice("priors-unused", message)]


def joined_category_notices(structure: Structure) -> list[Notice]:
    notices = []
    for name, variable in structure.variables.items():
        if joined := [" and ".join(f'"{text}"' for text in texts) for texts in variable.joined]:
            message = (
                f'Covariate "{name}" has spellings that were taken as one category: '
                f"{listing(joined, 5)}. If they are different categories, rename one."
            )
            notices.append(Notice("labels-joined", message))
    return notices
