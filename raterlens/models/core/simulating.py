"""What a user gives to simulate from: the parameters, and the design of the study."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values, numbers_or_nan
from raterlens.common.notices import InputError, listing, require_count
from raterlens.common.options import argument
from raterlens.data.codes import Codes, Covariate, Trait
from raterlens.data.ratings import Ratings
from raterlens.data.table import as_text
from raterlens.models.core.bound import BoundModel

_MIXTURE = (lambda x: 0 < x[0] < 1 and 0 < x[1] <= 1, "be a weight and a spread between 0 and 1")
_RULES: dict[str, tuple[Any, str]] = {
    "prevalence": (
        lambda x: (x >= 0).all() and np.allclose(x.sum(axis=-1), 1),
        "lie between 0 and 1, and sum to 1",
    ),
    "cutpoints": (lambda x: x[..., 1:] >= x[..., :-1], "not decrease"),
    "subject_scale": (lambda x: x >= 0, "not be negative"),
    "rater_scale": (lambda x: x >= 0, "not be negative"),
    "subject_mixture": _MIXTURE,
    "rater_mixture": _MIXTURE,
    "misclassification": (
        lambda x: (x >= 0).all() and np.allclose(x.sum(axis=-1), 1, atol=0.005),
        "hold probabilities that sum to 1 in each class",
    ),
    **dict.fromkeys(
        ("class_share", "view_share"), (lambda x: (x > 0) & (x < 1), "lie between 0 and 1")
    ),
    **dict.fromkeys(
        ("sensitivity", "specificity", "rater_correlation"),
        (lambda x: (x >= 0) & (x <= 1), "lie between 0 and 1"),
    ),
    "sd_ratio": (lambda x: x > 0, "be positive"),
    "loading": (lambda x: x != 0, "not be 0"),
    "certain_share": (lambda x: (x >= 0) & (x <= 1), "lie between 0 and 1"),
}


def given_parameter(parameters: Mapping[str, Any], name: str) -> FloatArray:
    """One of the parameters that a user gave to simulate from, as numbers."""
    if name not in parameters:
        raise InputError(f"The parameters lack {name!r}; they hold {listing([*parameters])}.")
    value = numbers_or_nan(parameters[name])
    if np.isnan(value).any():
        raise InputError(f"{name} is {parameters[name]!r}; give a regular array of numbers.")
    return value


def with_both_shares(
    bound: BoundModel, parameters: Mapping[str, Any], name: str = "prevalence"
) -> Mapping[str, Any]:
    """The parameters, with a prevalence that was given as one number spelt out for two classes."""
    if len(bound.coords["class"]) != 2 or (share := given_parameter(parameters, name)).ndim:
        return parameters
    shape = bound.study.shape(*bound.dims[name])
    return {**parameters, name: np.broadcast_to([1 - share, share], shape)}


def given_strata(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    """The effects of covariates and clusters on the prevalence, if given. Clusters are new."""
    wanted = [name for name in ("prevalence_coefficient", "cluster_scale") if name in bound.dims]
    values: Values = {
        name: shaped_parameter(bound, {name: 0, **parameters}, name) for name in wanted
    }
    if "cluster" in bound.coords:
        values["cluster_score"] = rng.standard_normal(len(bound.coords["cluster"]))
    return values


def shaped_parameter(
    bound: BoundModel, parameters: Mapping[str, Any], name: str, dims: tuple[str, ...] = ()
) -> FloatArray:
    """A parameter in the model's shape. One number serves for a whole vector."""
    value, dims = given_parameter(parameters, name), dims or bound.dims[name]
    shape = tuple(len(bound.coords[dim]) for dim in dims)
    if value.ndim == 0 and (len(shape) == 1 or name.endswith(("_scale", "_shift"))):
        return np.full(shape, value)
    if value.shape != shape:
        raise InputError(f"{name} has shape {value.shape}; it needs {shape}, by {listing(dims)}.")
    return value


def require_known(
    bound: BoundModel, parameters: Mapping[str, Any], also: Sequence[str] = ()
) -> None:
    if unknown := [name for name in parameters if name not in (*bound.dims, *also)]:
        raise InputError(f"{bound.model!r} has no parameter {listing(unknown)}.")


def require_rules(values: Values) -> None:
    for name, (holds, rule) in _RULES.items():
        if name in values and not np.all(holds(values[name])):
            raise InputError(f"{name} is {values[name].tolist()}; it must {rule}.")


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
