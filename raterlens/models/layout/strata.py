"""Strata: subjects who, before any rating, have the same chance of each class."""

from dataclasses import dataclass

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.ragged import distinct_rows
from raterlens.data.ratings import Ratings
from raterlens.models.layout.coding import Profiles
from raterlens.models.layout.structure import Structure


@dataclass(frozen=True, eq=False)
class Strata:
    """A stratum is one population, cluster and subgroup, at one value of each covariate."""

    of_subject: IntArray
    population: IntArray  # the rest are by stratum
    cluster: IntArray  # -1 where clusters have no effects, and for a new subject
    subgroup: IntArray
    covariates: FloatArray  # (stratum, covariate), centred and in standard units

    @property
    def sizes(self) -> IntArray:
        return np.bincount(self.of_subject, minlength=len(self.population))

    def averaging(self, populations: int) -> FloatArray:
        """By (population, stratum), the weights of a mean over each population's subjects."""
        weights = (self.population == np.arange(populations)[:, None]) * self.sizes
        return weights / weights.sum(axis=1, keepdims=True).clip(1)


def find_strata(ratings: Ratings, structure: Structure, profiles: Profiles, classes: int) -> Strata:
    codes, coding = ratings.codes, structure.prevalence
    # A subject with no rating has no covariates either, and takes those of the first rating.
    rating_of = np.zeros(len(ratings.subjects), dtype=np.int64)
    rating_of[codes.subject] = np.arange(len(ratings))
    own, none = profiles.iloc[rating_of], np.zeros_like(rating_of)
    columns = [
        codes.population.codes if codes.population and classes > 1 else none,
        codes.cluster.codes
        if codes.cluster and codes.cluster_effects and classes == 2
        else none - 1,
        structure.subgroup_of(own),
    ]
    covariates = (coding.matrix(own) - coding.means) / coding.units
    if not (coding.names or structure.subgroups or (columns[1] >= 0).any()):
        # Then each population is a stratum, even one that a resample has left empty.
        every = np.arange(len(codes.population.labels) if codes.population and classes > 1 else 1)
        return Strata(columns[0].copy(), every, 0 * every - 1, 0 * every, np.zeros((len(every), 0)))
    keys = np.column_stack([*columns, covariates])
    first, stratum = distinct_rows(keys)
    population, cluster, subgroup = (column[first] for column in columns)
    return Strata(stratum, population, cluster, subgroup, covariates[first])
