"""`StudyLayout`: the ratings as a model's PyMC block is given them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import WHOLE, BoolArray, FloatArray, IntArray
from raterlens.common.notices import InputError, counted
from raterlens.data.limits import MOST_CONDITIONS
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.core.coding import Profiles, one_rating_each
from raterlens.models.core.dependence import rating_weights
from raterlens.models.core.priors import Priors
from raterlens.models.core.structure import Structure


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyLayout:
    """A *cell* is a rater together with any covariate values: ratings that are alike a priori."""

    ratings: Ratings
    priors: Priors  # those that the user stated
    coords: dict[str, Sequence[Any]]
    design: Design
    structure: Structure  # how covariates are coded
    profiles: Profiles  # the covariates at each rating
    rater_of_cell: IntArray
    covariates: FloatArray  # (cell, covariate)
    # Our own fits take the ratings as patterns, and can do without a huge padded matrix of them.
    may_omit_observed: bool = True

    @property
    def observed(self) -> IntArray | None:
        """Positions on the scale by (subject, reading), padded with -1."""
        if self.may_omit_observed and self.design.mostly_padding:
            return None
        return self.design.padded(self.ratings.codes.by_subject(self.ratings.codes.level))

    @property
    def by_condition(self) -> tuple[str, ...]:
        """The leading dimension of what differs between conditions of reading, if there are any."""
        return ("condition",) if "condition" in self.coords else ()

    @cached_property
    def weights(self) -> FloatArray:
        """By rating, how much of an independent one it is worth."""
        return rating_weights(self.ratings, item_codes(self.ratings, self.structure))

    @cached_property
    def raters_profiles(self) -> Profiles:
        """A row for each rater: their own traits, with typical values of the other covariates."""
        structure, count = self.structure, len(self.ratings.raters)
        own = self.profiles.iloc[one_rating_each(self.ratings.codes.rater, count)]
        typical = structure.typical.iloc[np.zeros(count, dtype=int)]
        return typical.assign(**{name: own[name].to_numpy() for name in structure.of_raters})

    @property
    def rater_groups(self) -> IntArray:
        """By rater, a position in the coordinate `group`."""
        return self.raters_profiles[self.structure.group].to_numpy().astype(np.int64)

    def shape(self, *dims: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def labels(self, *dims: str) -> dict[str, Sequence[Any]]:
        return {dim: self.coords[dim] for dim in dims}


def common_coords(
    ratings: Ratings, design: Design, structure: Structure
) -> dict[str, Sequence[Any]]:
    coords: dict[str, Sequence[Any]] = {
        "subject": ratings.subjects,
        "reading": range(design.most_readings),
        "rater": ratings.raters,
        "level": ratings.levels,
        "threshold": ratings.levels[1:],
    }
    coords |= condition_labels(structure)
    if structure.group is not None:
        coords["group"] = structure.variables[structure.group].categories or ()
    if structure.noisy:
        coords["noise_covariate"] = [structure.fixed.names[i] for i in structure.noisy]
    return coords | ({"covariate": structure.fixed.names} if structure.fixed.names else {})


def condition_labels(structure: Structure) -> dict[str, tuple[str, ...]]:
    """The coordinate `condition`, if the model has one."""
    if structure.condition is None:
        return {}
    labels = structure.variables[structure.condition].categories or ()
    if len(labels) > MOST_CONDITIONS:
        raise InputError(
            f'Column "{structure.condition}" has {counted(len(labels), "value")}, and at most '
            f"{MOST_CONDITIONS} conditions can be compared. Is it the right column?"
        )
    return {"condition": labels}


def condition_codes(ratings: Ratings, structure: Structure) -> IntArray:
    """By rating, its condition; all 0 if the model has none."""
    if structure.condition is None:
        return np.zeros(len(ratings), dtype=np.int64)
    return structure.variables[structure.condition].read(ratings).astype(np.int64)


def item_codes(ratings: Ratings, structure: Structure) -> IntArray:
    """By rating, a number for its subject under its condition."""
    condition = condition_codes(ratings, structure)
    return ratings.codes.subject * (condition.max(initial=0) + 1) + condition


def with_shared_errors(design: Design, ratings: Ratings, structure: Structure) -> Design:
    """The design with the weights of any ratings that err together, and any conditions' views."""
    return _with_views(_with_weights(design, ratings, structure), ratings, structure)


def _with_weights(design: Design, ratings: Ratings, structure: Structure) -> Design:
    """Ratings that err together are worth less than whole ones."""
    if not ratings.codes.dependence:
        return design
    weights = rating_weights(ratings, item_codes(ratings, structure))
    if weights.min() == 1:
        return design
    return replace(design, weights=ratings.codes.by_subject(np.ceil(WHOLE * weights).astype(int)))


def _with_views(design: Design, ratings: Ratings, structure: Structure) -> Design:
    """The ratings of one subject under one condition share a view."""
    if structure.condition is None:
        return design
    condition = ratings.codes.by_subject(condition_codes(ratings, structure))
    views = design.subjects * MOST_CONDITIONS + condition
    _, first, view = np.unique(views, return_index=True, return_inverse=True)
    return replace(design, pairs=first[view], views=True)


def has_read(ratings: Ratings, structure: Structure) -> BoolArray:
    """By (condition, rater), whether there is any rating."""
    read = np.zeros((len(condition_labels(structure)["condition"]), len(ratings.raters)), bool)
    read[condition_codes(ratings, structure), ratings.codes.rater] = True
    return read
