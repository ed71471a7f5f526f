"""Where the agreement model starts, what it simulates from, and what it warns of."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from raterlens.common.arrays import Values
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import level_uses
from raterlens.models.agreement.layout import CrossedLayout
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.coding import constant_within
from raterlens.models.core.dependence import find_repeats, repeat_notes
from raterlens.models.core.functions import Settings
from raterlens.models.core.layout import item_codes
from raterlens.models.core.simulating import (
    given_parameter,
    require_known,
    require_rules,
    shaped_parameter,
)
from raterlens.models.core.structure import Structure
from raterlens.models.parts.checks import few_raters_notices
from raterlens.models.parts.conditions import condition_notices

_FEW = 5


_SCALES = ("subject_scale", "rater_scale", "subject_rater_scale")


_GIVEN_BY_CONDITION = (
    "cutpoints",
    "subject_scale",
    "rater_scale",
    "view_share",
    "rater_correlation",
)


def settings(bound: BoundModel) -> Settings:
    variances = dict.fromkeys(("subject_variance", "rater_variance"), np.inf)
    return Settings(headline={"kappa_m": 0.02, "kappa_ma": 0.02} | variances)


def in_words(answers: Values) -> str:
    if np.ndim(answers["kappa_m"]):  # by condition or by group
        return f"kappa_m {', '.join(f'{kappa:.3f}' for kappa in answers['kappa_m'])}"
    return (
        f"kappa_m {answers['kappa_m']:.3f}, subject variance {answers['subject_variance']:.2f}, "
        f"rater variance {answers['rater_variance']:.2f}"
    )


def random_start(bound: BoundModel, rng: np.random.Generator, for_chain: bool) -> Values:
    return _start(bound, np.exp(rng.uniform(-1, 1)), rng)


def distant_starts(bound: BoundModel, rng: np.random.Generator) -> dict[str, Values]:
    return {f"variances {v:g}": _start(bound, np.sqrt(v), rng) for v in (0.1, 1, 10)}


def _start(bound: BoundModel, scale: float, rng: np.random.Generator) -> Values:
    counts, values = level_uses(bound.ratings).sum(axis=0), {}
    for parameter in bound.space.parameters:
        noise = 0.3 * rng.standard_normal(parameter.shape)
        values[parameter.name] = (
            np.full(parameter.shape, scale) if parameter.name in _SCALES else noise
        )
    shares = rng.dirichlet(1 + 30 * counts / counts.sum())
    values["level_probabilities"] = np.zeros_like(values["level_probabilities"]) + shares
    if bound.study.by_condition:
        values["rater_correlation"] = rng.uniform(0.4, 0.8, ())
    return bound.graph.with_derived(values)


def check_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    if bound.study.by_condition:
        return _given_by_condition(bound, parameters, rng)
    effects = bound.study.structure.subject, bound.study.structure.rater
    variances = [name.replace("scale", "variance") for name in _SCALES if name in bound.dims]
    require_known(bound, parameters, variances)
    names: list[str] = [name for name in ("cutpoints", "coefficient") if name in bound.dims]
    values = {name: shaped_parameter(bound, parameters, name) for name in names}
    for name in bound.dims.keys() & {"noise_coefficient", "loading_coefficient"}:
        values[name] = shaped_parameter(bound, {name: 0, **parameters}, name)
    for effect in effects:
        if effect.scale in parameters:
            names = [name for name in (effect.scale, effect.tilt) if name in bound.dims]
            values |= {name: shaped_parameter(bound, parameters, name) for name in names}
        else:
            values |= effect.from_variance(given_parameter(parameters, f"{effect.role}_variance"))
    if "subject_rater_scale" in parameters:
        values["subject_rater_scale"] = shaped_parameter(bound, parameters, "subject_rater_scale")
    elif bound.study.structure.paired:
        variance = given_parameter(parameters, "subject_rater_variance")
        if variance.size > 1 or variance < 0:
            raise InputError("subject_rater_variance must be one number, 0 or more.")
        values["subject_rater_scale"] = np.sqrt(variance).reshape(1)
    require_rules(values)
    scores = rng.standard_normal(bound.study.shape(*bound.dims["rater_score"]))
    return values | {"rater_score": scores}


def _given_by_condition(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    require_known(bound, parameters)
    values = {name: shaped_parameter(bound, parameters, name) for name in _GIVEN_BY_CONDITION}
    require_rules(values)
    return values | {
        "logit_view_share": logit(values["view_share"]),
        "rater_score": rng.standard_normal(bound.study.shape("rater", "condition")),
    }


def examine(model: Any, ratings: Ratings, structure: Structure) -> Ratings:
    """Under conditions, repeated readings have no effect of their own, and so are given weights."""
    if structure.condition is None:
        return ratings
    return with_codes(ratings, dependence=find_repeats(ratings, item_codes(ratings, structure)))


def notes(bound: BoundModel[CrossedLayout]) -> list[str]:
    if bound.study.by_condition:
        return [
            "Each kappa is that of two raters under the same condition.",
            *repeat_notes(bound.ratings),
        ]
    structure = bound.study.structure
    sloped = (*structure.rater.coding.variables, *structure.subject.coding.variables)
    alike = ["These figures are for two raters alike in the covariates."]
    held = [variable.name for variable in sloped]
    held += [variable.name for variable in structure.fixed.variables if structure.noisy]
    found = structure.notes([name for name in dict.fromkeys(held) if name != structure.group])
    return found + (alike if structure.variables else [])


def design_notices(bound: BoundModel[CrossedLayout], method: str) -> list[Notice]:
    study, ratings, structure = bound.study, bound.ratings, bound.study.structure
    if constant_within(ratings.codes.rater, ratings.codes.subject):
        raise InputError("No subject was rated by two raters, so there is no agreement to measure.")
    if len(np.unique(ratings.codes.subject)) < 2:
        raise InputError("Only one subject was rated. Agreement needs subjects that can differ.")
    if structure.group is not None and np.bincount(study.rater_groups).min() < 2:
        raise InputError(
            f'A group in "{structure.group}" has one rater, and agreement takes two. Merge it with '
            f"another, or leave it out with {option('where')}."
        )
    notices = _extreme_ratings(study, method) + _thin_covariates(study)
    notices += few_raters_notices(len(ratings.raters))
    for effect in (structure.rater, structure.subject):
        if effect.groups is not None and getattr(bound.model, f"{effect.role}_slopes"):
            names = listing([variable.name for variable in effect.coding.variables])
            message = (
                f"A {effect.role} slope on {names} is not identified, because it never varies "
                f"within a {effect.role}. The ratings show only each group's total variance, which "
                f"is reported as group_{effect.role}_variance."
            )
            notices.append(Notice("slope-not-identified", message))
    if unused := [option(name) for name in ratings.codes.traits if name != "cluster"]:
        message = (
            f"The agreement model has no classes, so {' and '.join(unused)} had no effect on it. A "
            "column that is not so named can be one of its covariates."
        )
        notices.append(Notice("design-unused", message))
    return notices + (condition_notices(study) if study.by_condition else [])


def _extreme_ratings(study: CrossedLayout, method: str) -> list[Notice]:
    ratings, notices = study.ratings, []
    for units, fact, variance in (
        (ratings.codes.subject, "The raters agree perfectly on every subject", "subject"),
        (ratings.codes.rater, "Every rater always gave one level", "rater"),
    ):
        if constant_within(ratings.codes.level, units):
            if method in ("ml", "mcem"):
                raise InputError(
                    f"{fact}, so the likelihood grows without limit as the {variance} variance "
                    f"does. Use {option('method', 'nuts')}, which gives a finite answer from its "
                    "priors."
                )
            message = (
                f"{fact}. Only the prior keeps the {variance} variance finite, and sets kappa."
            )
            code = "perfect-agreement" if variance == "subject" else "constant-rater"
            return [Notice(code, message)]
    counts = ratings.level_counts()
    constant = counts.index[((counts > 0).sum(axis=1) == 1) & (counts.sum(axis=1) >= _FEW)]
    if len(constant):
        message = (
            f"Rater {listing([f'"{name}"' for name in constant])} always gave the same level. The "
            "model takes that for leniency or strictness, which can inflate the rater variance; "
            "compare a fit without them."
        )
        notices.append(Notice("constant-rater", message))
    return notices


def _thin_covariates(study: CrossedLayout) -> list[Notice]:
    """Refuse raters' traits that explain all their differences, and warn of tiny groups."""
    structure, ratings = study.structure, study.ratings
    matrix = structure.fixed.matrix(study.profiles)
    traits = sum(constant_within(column, ratings.codes.rater) for column in matrix.T)
    if traits and traits >= len(ratings.raters) - 1:
        raise InputError(
            f"{counted(traits, 'covariate column')} on {len(ratings.raters)} raters can explain "
            "every difference between them, which leaves no rater variance to find. Use fewer."
        )
    notices = []
    _, first = np.unique(ratings.codes.rater, return_index=True)
    for name in structure.of_raters:
        variable = structure.variables[name]
        values, sizes = np.unique(study.profiles[name].iloc[first], return_counts=True)
        if (variable.categories or len(values) == 2) and sizes.min() < 3:
            message = (
                f"The group {variable.label(values[sizes.argmin()])} has only "
                f"{counted(int(sizes.min()), 'rater')}. Its effect cannot be told from their "
                "own habits."
            )
            notices.append(Notice("small-group", message))
    return notices
