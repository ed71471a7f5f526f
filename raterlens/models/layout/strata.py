"""Strata: subjects who, before any rating, have the same chance of each class."""

from dataclasses import dataclass

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.notices import InputError, counted, listing
from raterlens.common.ragged import distinct_rows
from raterlens.data.ratings import Ratings
from raterlens.models.layout.coding import Profiles, one_rating_each
from raterlens.models.layout.structure import Structure

# The weight of a subject whose covariates are not known. It counts only in a mean of no others.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Strata:
    """A stratum is one population, cluster and subgroup, at one value of each covariate."""

    of_subject: IntArray
    population: IntArray  # the rest are by stratum
    cluster: IntArray  # -1 where clusters have no effects, and for a new subject
    subgroup: IntArray
    covariates: FloatArray  # (stratum, covariate), centred and in standard units
    sizes: FloatArray  # how many subjects each stands for in a mean

    def averaging(self, populations: int) -> FloatArray:
        """By (population, stratum), the weights of a mean over each population's subjects."""
        weights = (self.population == np.arange(populations)[:, None]) * self.sizes
        return weights / weights.sum(axis=1, keepdims=True).clip(_NEGLIGIBLE)


def find_strata(ratings: Ratings, structure: Structure, profiles: Profiles, classes: int) -> Strata:
    codes, coding = ratings.codes, structure.prevalence
    rating_of = one_rating_each(codes.subject, len(ratings.subjects))
    # Covariates are kept with the ratings, so those of a subject with no rating are not known.
    unknown = (rating_of < 0) & bool(coding.names or structure.subgroups)
    if coding.names:
        _require_unverified(ratings, unknown)
    own, none = profiles.iloc[rating_of], np.zeros_like(rating_of)
    columns = [
        codes.population.codes if codes.population and classes > 1 else none,
        codes.cluster.codes
        if codes.cluster and codes.cluster_effects and classes == 2
        else none - 1,
        np.where(unknown, 0, structure.subgroup_of(own)),
    ]
    covariates = (coding.matrix(own) - coding.means) / coding.units
    covariates[unknown] = 0  # their means
    if not (coding.names or structure.subgroups or (columns[1] >= 0).any()):
        # Then each population is a stratum, even one that a resample has left empty.
        every = np.arange(len(codes.population.labels) if codes.population and classes > 1 else 1)
        sizes = np.bincount(columns[0], minlength=len(every)).astype(float)
        return Strata(
            columns[0].copy(), every, 0 * every - 1, 0 * every, np.zeros((len(every), 0)), sizes
        )
    keys = np.column_stack([*columns, covariates])
    first, stratum = distinct_rows(keys)
    population, cluster, subgroup = (column[first] for column in columns)
    sizes = np.bincount(stratum, np.where(unknown, _NEGLIGIBLE, 1)).astype(float)
    return Strata(stratum, population, cluster, subgroup, covariates[first], sizes)


def _require_unverified(ratings: Ratings, unknown: BoolArray) -> None:
    """A known class at unknown covariates has no place in the regression."""
    truth = ratings.codes.truth
    if truth and (found := np.flatnonzero(unknown & (truth.codes >= 0))).size:
        raise InputError(
            f"There is a truth but no rating for {counted(len(found), 'subject')} "
            f"({listing([ratings.subjects[i] for i in found], 5)}). Covariates are kept with the "
            "ratings, so theirs are not known, and the prevalence depends on them. Remove those "
            "subjects, or leave their truth empty."
        )
