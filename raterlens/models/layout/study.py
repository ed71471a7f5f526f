"""`StudyLayout`: what a model's PyMC block is given to work with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.layout.coding import Profiles
from raterlens.models.layout.conditions import condition_labels
from raterlens.models.layout.structure import Structure
from raterlens.models.priors.stated import Priors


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
    return coords | ({"covariate": structure.fixed.names} if structure.fixed.names else {})
