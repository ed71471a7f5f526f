"""The usual `Functions` of a model with latent classes. A model replaces those that differ."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaincinv

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import InputError, listing
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import level_uses
from raterlens.likelihood import mixture
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.class_order import by_rank
from raterlens.models.core.dependence import find_dependence, repeat_notes
from raterlens.models.core.functions import Functions, Settings
from raterlens.models.core.layout import item_codes
from raterlens.models.core.priors import ACCURACIES, Priors, beta_parameters, fixed_notes
from raterlens.models.core.simulating import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.core.structure import Structure
from raterlens.models.parts import starts
from raterlens.models.parts.checks import class_design_notices, class_result_notices
from raterlens.models.parts.layout import ClassLayout, past_last_cutpoint
from raterlens.models.parts.matrices import cutpoints_for, mean_ratings, scale_of
from raterlens.models.parts.prevalence import NEUTRAL
from raterlens.models.parts.truth import truth_notes

# Parameters that a user does not give to simulate from: others stand for them, or they are drawn.
_NOT_GIVEN = ("standard_coefficient", "rater_shape", "rater_score", "level_probabilities")


def class_settings(bound: BoundModel[ClassLayout], headline: Mapping[str, float]) -> Settings:
    study, priors = bound.study, bound.study.priors
    verified = np.unique(study.verified[study.verified >= 0]).tolist()
    unlike_scales = bool(bound.ratings.codes.scales)
    return Settings(
        headline=headline,
        multimodal=study.form.classes > 1,
        anchored=[0, 1] if priors.fix_classes() else verified,
        has_stated_priors=any(
            map(priors.unfixed, ("prevalence", "level_probabilities", *ACCURACIES))
        ),
        idle={"level_probabilities": past_last_cutpoint(bound.ratings)} if unlike_scales else {},
    )


def by_mean_rating(bound: BoundModel, values: Values, anchored: Sequence[int]) -> IntArray:
    """The usual order of the classes: by their mean rating, lowest first."""
    return by_rank(mean_ratings(bound.study, values), anchored)


def check_class_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    study = bound.study
    require_known(bound, parameters, ["misclassification"])
    parameters = {"noise_coefficient": 0, **with_both_shares(bound, parameters)}
    wanted = {
        name: dims for name, dims in bound.dims.items() if name not in (*_NOT_GIVEN, *NEUTRAL)
    }
    if "misclassification" in parameters:
        if "cutpoints" in parameters:
            raise InputError("Give cutpoints or misclassification, not both.")
        del wanted["cutpoints"]
        wanted["misclassification"] = bound.dims["level_probabilities"]
    values = {n: shaped_parameter(bound, parameters, n, dims) for n, dims in wanted.items()}
    require_rules(values)
    if "misclassification" in values:
        values["cutpoints"] = _cutpoints_giving_matrix(bound, values)
    if study.form.random_raters:
        raters = len(study.modelled)
        values["rater_score"] = mixture.draw(values.get("rater_mixture"), raters, rng)
    return values | given_strata(bound, parameters, rng)


def _cutpoints_giving_matrix(bound: BoundModel, values: Values) -> FloatArray:
    """The cutpoints that give the `misclassification`, once normal effects are averaged out."""
    study, matrix = bound.study, values["misclassification"]
    groups = study.group_of if study.form.raters == "free" else np.unique(study.group_of)
    variance = sum(
        scale_of(study, values, name, groups) ** 2 for name in ("subject_scale", "rater_scale")
    )
    spread = np.sqrt(1 + variance)
    return cutpoints_for(matrix) * (spread[..., None] if matrix.ndim > 2 else spread)


def class_notes(bound: BoundModel) -> list[str]:
    structure = bound.study.structure
    averaged = [*structure.splits, *(structure.of_raters if structure.of_all_raters else ())]
    notes = structure.notes([name for name in structure.of_ratings if name not in averaged])
    notes += fixed_notes(bound.study.priors) + repeat_notes(bound.ratings) + _constant_notes(bound)
    if structure.prevalence.names and bound.study.priors.fixed("prevalence"):
        notes.append(at_means_note("The fixed prevalence"))
    notes += truth_notes(bound.ratings, bound.study.form.classes)
    if "population" in bound.coords:
        notes.append(
            f"Each {bound.functions.rater_word} is taken to be as accurate in one population as "
            "in another"
            + (f", but for {listing(structure.subgroups)}." if structure.subgroups else ".")
        )
    if "cluster" in bound.coords:
        notes.append(
            "A cluster's subjects share part of their chance of disease. Given their "
            "classes, their ratings are taken to be independent."
        )
    return notes


def _constant_notes(bound: BoundModel) -> list[str]:
    if bound.study.shape("class", "level") != (2, 2) or bound.takes_labels:
        return []
    notes, raters = [], np.array(bound.ratings.raters)
    for result, uses in zip(("negative", "positive"), level_uses(bound.ratings).T, strict=True):
        if not uses.all():
            notes.append(
                f"{listing(list(raters[uses == 0]), 5)} was never {result}, and so has no {result} "
                "likelihood ratio or predictive value."
            )
    return notes


def class_prior_notes(bound: BoundModel) -> list[str]:
    notes = stated_prior_notes(bound.study.priors, bound.study.form.classes)
    if bound.study.structure.prevalence.names and bound.study.priors.unfixed("prevalence"):
        notes.append(at_means_note("The prevalence in your prior"))
    if "rater_spread" in bound.graph.hyperparameters():
        notes.append("Each rater's matrix is partly pooled with the others'.")
    return notes


def stated_prior_notes(priors: Priors, classes: int) -> list[str]:
    """The user's own Beta priors with their 95% ranges, so that a mistake in one shows."""

    parts = []
    for name in ("prevalence", *ACCURACIES) if classes == 2 else ():
        for label, value in priors.by_label(name).items():
            if label in priors.fixed(name):
                continue
            a, b = beta_parameters((value, value) if isinstance(value, float) else value, name)
            low, high = betaincinv(a, b, [0.025, 0.975])
            what = f"{name} of {label}" if label else name
            parts.append(f"{what}, Beta({a:.4g}, {b:.4g}), 95% within {low:.2f} to {high:.2f}")
    return [f"Your priors: {'; '.join(parts)}."] if parts else []


def at_means_note(what: str) -> str:
    """A note on a prevalence that is fixed or has a prior, in a model with covariates on it."""
    return (
        f"{what} is that of a subject at the covariates' means. The prevalence reported is the "
        "mean over the subjects, and may differ."
    )


def with_dependence(
    model: Any, ratings: Ratings, structure: Structure, named: Sequence[tuple[int, ...]] = ()
) -> Ratings:
    """Mark the `named` raters as erring together; and others, unless the model is `independent`."""
    if not (search := not getattr(model, "independent", True)) and not named:
        return ratings
    found = find_dependence(ratings, item_codes(ratings, structure), named, search)
    return with_codes(ratings, dependence=found)


with_classes = partial(
    Functions[BoundModel],
    examine=with_dependence,
    random_start=starts.random_start,
    planned_starts=starts.planned_starts,
    generic_point=starts.generic_point,
    point_from=starts.point_from,
    class_order=by_mean_rating,
    check_parameters=check_class_parameters,
    design_notices=class_design_notices,
    result_notices=class_result_notices,
    notes=class_notes,
    prior_notes=class_prior_notes,
)
