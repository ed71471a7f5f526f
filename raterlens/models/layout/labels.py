"""The layout of a study for the label model."""

from dataclasses import replace

import numpy as np

from raterlens.common.arrays import BoolArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings, level_uses
from raterlens.data.rearranging import with_codes
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout, lay_out_classes
from raterlens.models.layout.form import Form
from raterlens.models.layout.structure import Structure
from raterlens.models.priors.stated import Priors

_MOST_CELLS = 10_000_000  # in all the raters' matrices
_ENOUGH = 30  # ratings, before a rater's choice of labels says anything


def lay_out_labels(
    ratings: Ratings, priors: Priors, classes: int | None, structure: Structure
) -> ClassLayout:
    own_scales.require_one_scale(ratings)
    if priors.only_fixed():
        raise InputError("The label model cannot fix a prevalence. Give a tight prior for it.")
    ratings = with_codes(ratings, cluster_effects=False)
    labels, apart = len(ratings.levels), _with_own_labels(ratings)
    if classes is None and apart:
        raise InputError(
            f"Raters {listing(apart, 4)} have hardly a label in common, as with different "
            "questions, so no class can be named for a label. Give a number of "
            f"{option('classes')}."
        )
    if (cells := len(ratings.raters) * (classes or labels) * labels) > _MOST_CELLS:
        raise InputError(
            f"The raters' confusion matrices would have {cells:,} cells, and the limit is "
            f"{_MOST_CELLS:,}. Merge the rarest labels, or leave out the least busy raters."
        )
    form = Form(classes or labels, "none", "free")
    study = lay_out_classes(ratings, priors, form, structure, 0)
    if form.classes != labels or apart:
        return replace(study, form=replace(form, numbered=True))
    return replace(study, coords=study.coords | {"class": ratings.levels})


def labels_in_use(ratings: Ratings) -> BoolArray:
    return level_uses(ratings) > 0


def raters_apart(ratings: Ratings) -> list[str]:
    """The busy raters who mostly give labels that nobody else does."""
    if len(counts := level_uses(ratings)) == 1:
        return []
    alone = counts[:, np.count_nonzero(counts, axis=0) == 1].sum(axis=1)
    return [
        ratings.raters[j]
        for j in np.flatnonzero(alone > np.maximum(_ENOUGH, counts.sum(axis=1)) / 2)
    ]


def _with_own_labels(ratings: Ratings) -> list[str]:
    """The busy raters, if most of their ratings are labels that most of the others never give."""
    counts = level_uses(ratings)
    busy = np.flatnonzero(counts.sum(axis=1) >= max(_ENOUGH, len(ratings.subjects) / 2))
    if len(busy) < 2:
        return []
    shared = ((counts[busy] > 0).sum(axis=0) - 1) / (len(busy) - 1) > 0.5
    return (
        [ratings.raters[j] for j in busy]
        if counts[busy][:, shared].sum() < counts[busy].sum() / 2
        else []
    )
