"""Which of a study's columns a model uses, and how each is coded."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, listing, require_choice
from raterlens.common.options import option
from raterlens.data.limits import MOST_GROUPS
from raterlens.data.ratings import Ratings
from raterlens.models.core.coding import (
    Coding,
    Profiles,
    Variable,
    constant_within,
    find_variable,
    parts_of,
)


class Structure:
    """The coding of the covariates. Resamples keep it, so that parameters mean the same."""

    def __init__(
        self,
        ratings: Ratings,
        covariates: Sequence[str] = (),
        baselines: Any = (),
        *,
        prevalence_covariates: Sequence[str] = (),
        subgroups: Sequence[str] = (),
        condition: str | None = None,
        group: str | None = None,
        noise: bool | None = False,
        slopes: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """`subgroups` are columns of categories, in each of which a model has other parameters.

        So is the `condition` of reading, which may vary within a subject, and the raters' `group`.
        `noise` says whether the covariates change the noise; if None, the raters' traits do.
        `slopes` are the terms of each random effect, by its name.
        """
        given = {"fixed": covariates, **(slopes or {}), "prevalence": prevalence_covariates}
        terms = {role: [parts_of(ratings, term) for term in own] for role, own in given.items()}
        *of_ratings, of_class = ([name for term in own for name in term] for own in terms.values())
        self.subgroups = list(dict.fromkeys(subgroups))
        self.condition, self.group = condition, group
        self.splits = self.subgroups + [name for name in (condition, group) if name is not None]
        self.of_ratings = list(dict.fromkeys(chain(*of_ratings, self.splits)))
        names = dict.fromkeys(self.of_ratings + of_class)
        baselines = dict(baselines)
        if unused := [name for name in baselines if name not in names]:
            raise InputError(f"There is a baseline for {listing(unused)}, which the model lacks.")
        if condition is not None:
            _require_condition(ratings, condition)
        self.variables = {
            name: find_variable(ratings, name, baselines.get(name), name in self.splits)
            for name in names
        }
        self.typical = pd.DataFrame({k: v.typical for k, v in self.variables.items()}, index=[0])

        data = self.read(ratings)
        self.of_subjects = [
            n for n in names if constant_within(data[n].to_numpy(), ratings.codes.subject)
        ]
        self.of_raters = [
            n for n in names if constant_within(data[n].to_numpy(), ratings.codes.rater)
        ]
        self.codings = {role: Coding(own, self.variables, data) for role, own in terms.items()}
        self.fixed, self.prevalence = self.codings["fixed"], self.codings["prevalence"]
        for name in (*subgroups, *of_class):
            if name not in self.of_subjects:
                raise InputError(f'"{name}" must have one value for each subject, and it varies.')
        if group is not None:
            _require_groups(self.variables[group], group in self.of_raters)
        self.require_full_rank(data)

        self.noisy = [  # which columns of the fixed effects change the noise
            i
            for i, column in enumerate(self.fixed.matrix(data).T)
            if noise or (noise is None and constant_within(column, ratings.codes.rater))
        ]
        self.noise_origin = self.fixed.means  # where the noise has sd 1
        self.of_all_raters = noise is not False  # False if figures hold at the raters' reference

    def noise_rows(self, covariates: FloatArray) -> FloatArray:
        """The `noisy` columns of rows of the fixed effects, in standard units."""
        return ((covariates - self.noise_origin) / self.fixed.units)[:, self.noisy]

    def read(self, ratings: Ratings) -> Profiles:
        """The variables at each rating."""
        columns = {name: variable.read(ratings) for name, variable in self.variables.items()}
        return pd.DataFrame(columns, index=range(len(ratings)))

    @property
    def subgroup_shape(self) -> tuple[int, ...]:
        return tuple(len(self.variables[name].categories or ()) for name in self.subgroups)

    def subgroup_of(self, data: Profiles) -> IntArray:
        """Each row's place among all combinations of the `subgroups`' categories."""
        places = np.zeros(len(data), dtype=np.int64)
        for name, size in zip(self.subgroups, self.subgroup_shape, strict=True):
            places = places * size + data[name].to_numpy().astype(np.int64)
        return places

    def require_full_rank(self, data: Profiles) -> None:
        for coding in self.codings.values():
            coding.require_full_rank(data)

    def notes(self, held: Sequence[str]) -> list[str]:
        """The reference categories, and the values of the `held` covariates in reported figures."""
        notes = [
            f'The reference for {name} is "{variable.categories[0]}".'
            for name, variable in self.variables.items()
            if variable.categories
            and any(variable in coding.variables for coding in self.codings.values())
        ]
        typical = ", ".join(self.variables[n].label(self.typical[n].item()) for n in held)
        return notes + ([f"The figures hold at {typical}."] if held else [])

    def values_of(self, name: str, data: Profiles) -> list[object]:
        """A covariate's categories, its few values, or round numbers across its range."""
        require_choice("by", name, list(self.variables) or ["(the model has no covariates)"])
        values = np.unique(data[name])
        if len(values) > 9:
            least = np.ptp(values) / 8
            steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
            step = steps[steps >= least][0]
            values = step * np.arange(np.ceil(values[0] / step), values[-1] // step + 1)
        return list(self.variables[name].categories or values.tolist())

    def profile(self, given: Mapping[str, object]) -> Profiles:
        """The typical profile, with the values that the user gave."""
        if not isinstance(given, Mapping):
            raise InputError(f"Give covariate values as a dict by name, not {given!r}.")
        if unknown := [name for name in given if name not in self.variables]:
            known = listing(list(self.variables)) or "none"
            raise InputError(f"The model has no covariate {listing(unknown)}. It has: {known}.")
        return self.typical.assign(**{n: self.variables[n].code(v) for n, v in given.items()})


def _require_groups(variable: Variable, is_of_raters: bool) -> None:
    if not is_of_raters:
        raise InputError(
            f'"{variable.name}" must have one value for each rater to be their group, and it '
            f"varies. For groups of subjects give {option('population')}, and for ways of "
            f"reading, {option('condition')}. Raters of different groups need different names."
        )
    if (count := len(variable.categories or ())) > MOST_GROUPS:
        raise InputError(
            f'Column "{variable.name}" has {count} values, and at most {MOST_GROUPS} groups of '
            "raters can be compared. Merge some."
        )


def _require_condition(ratings: Ratings, name: str) -> None:
    if name.casefold() not in map(str.casefold, ratings.covariates):
        others = f" Beside the ratings it has {listing(ratings.covariates)}."
        raise InputError(
            f'The study has no column "{name}".{others if ratings.covariates else ""} To compare '
            "conditions of reading, give each subject a row for each, and a column that names it."
        )
