"""The design of a simulated study: its subjects, raters and levels, and who is verified."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, listing, require_count
from raterlens.common.options import argument
from raterlens.data.codes import Codes
from raterlens.data.covariates import Covariate
from raterlens.data.ratings import Ratings
from raterlens.data.table import as_text
from raterlens.data.traits import Trait
from raterlens.models.binding.bound import BoundModel
from raterlens.models.binding.given import given_parameter


def count_levels(parameters: Mapping[str, Any]) -> int:
    if "sensitivity" in parameters:
        return 2
    name = "misclassification" if "misclassification" in parameters else "cutpoints"
    return np.atleast_1d(given_parameter(parameters, name)).shape[-1] + (name == "cutpoints")


def some_verified(
    bound: BoundModel, classes: IntArray, share: Any, rng: np.random.Generator
) -> Trait | None:
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise InputError(
            f"{argument('verified')} is {share!r}; give a share from 0 to 1, such as 0.2."
        )
    if not share:
        return None
    if len(labels := bound.coords.get("class", ())) < 2:
        raise InputError(f"{bound.model!r} has no classes, so no subject can be verified.")
    known = rng.permutation(len(classes)) < max(round(float(share) * len(classes)), 1)
    return Trait(tuple(labels), np.where(known, classes, -1), declared=True)


def _require_list(name: str, given: Any, wanted: str) -> None:
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"{argument(name)} is {given!r}; give {wanted}.")


def complete_design(
    subjects: Any, raters: Any, levels: Sequence[object], by_subject: Any, by_rater: Any
) -> Ratings:
    require_count("subjects", subjects, 1)
    for name, listed in (("raters", raters), ("levels", levels)):
        _require_list(name, listed, "a list of labels")
    labels = {"raters": tuple(map(str, raters)), "levels": tuple(map(str, levels))}
    for name, given in labels.items():
        if len(set(given)) < max(len(given), 2):
            raise InputError(f"{name} are {listing(given)}; give two or more different labels.")
    subject, rater = np.divmod(np.arange(subjects * len(labels["raters"])), len(labels["raters"]))
    covariates = []
    for columns, codes in ((by_subject, subject), (by_rater, rater)):
        if not isinstance(columns, Mapping | None):
            raise InputError(f"The covariates are {columns!r}; give each one's values by name.")
        for name, values in (columns or {}).items():
            _require_list(f'Covariate "{name}"', values, "a list of values")
            if len(values) != codes.max() + 1:
                raise InputError(
                    f'Covariate "{name}" has {len(values)} values, not {codes.max() + 1}.'
                )
            covariates.append(
                Covariate(name, np.array([*map(as_text, values)], dtype=object)[codes])
            )
    return Ratings(
        subjects=tuple(str(i + 1) for i in range(subjects)),
        raters=labels["raters"],
        levels=labels["levels"],
        codes=Codes(
            subject=subject, rater=rater, level=np.zeros_like(rater), covariates=tuple(covariates)
        ),
    )
