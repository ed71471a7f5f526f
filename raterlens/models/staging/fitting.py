"""How the staging model is laid out and started, how its classes are named, and its warnings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import argument, option
from raterlens.data.ratings import Ratings
from raterlens.data.record import ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.class_order import most_correct
from raterlens.models.core.functions import Result, Settings
from raterlens.models.core.structure import Structure
from raterlens.models.parts.checks import delta_notices, has_reference, population_notices
from raterlens.models.parts.classes import (
    by_mean_rating,
    class_notes,
    class_prior_notes,
    class_settings,
)
from raterlens.models.parts.curves import area_under_roc
from raterlens.models.parts.layout import ClassLayout, Form, lay_out_classes, require_one_scale
from raterlens.models.parts.matrices import overall_prevalence, population_matrix
from raterlens.models.parts.starts import point_from

_MOST_CLASSES = 30
_ALIKE = 0.65  # the chance that the higher of two classes gets the higher rating
_NEAR_CHANCE = 0.25  # the share of the way from guessing to perfect
_EMPTY = 5  # subjects


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> ClassLayout:
    require_one_scale(ratings)
    form = Form(model.classes or len(ratings.levels), model.subject_effect, model.rater_effect)
    if form.classes > _MOST_CLASSES:
        raise InputError(f"{argument('classes')} is {form.classes}; the limit is {_MOST_CLASSES}.")
    traits = [own.name for own in structure.fixed.variables if own.name in structure.of_raters]
    if form.raters in ("shift", "free") and traits:
        raise InputError(
            f"{listing(traits)} describes the raters, who already have "
            f"{form.raters} effects of their own. Leave it out, or use normal rater effects."
        )
    return lay_out_classes(ratings, model.priors, form, structure, refinement)


def settings(bound: BoundModel[ClassLayout]) -> Settings:
    form, matters = (
        bound.study.form,
        {"correct_classification": 0.05, "prevalence": 0.05, "mean_rating": 0.25},
    )
    return replace(
        class_settings(bound, {k: size for k, size in matters.items() if k in bound.quantities}),
        first_draws=1600 if form.classes > 2 else 2000,
        rests_on_priors=form.classes > 3 and form.subjects != "none",
    )


def class_levels(bound: BoundModel[ClassLayout]) -> dict[str, str]:
    """By class, the level that it stands for, where three or more each stand for one."""
    if not bound.study.form.classes == len(bound.ratings.levels) > 2:
        return {}
    return dict(zip(bound.coords["class"], bound.ratings.levels, strict=True))


def in_words(answers: Values) -> str:
    words = {"prevalence": "prevalences", "mean_rating": "mean ratings"}
    return " with ".join(
        f"{word} {' '.join(f'{value:.2f}' for value in answers[name].flat)}"
        for name, word in words.items()
        if name in answers
    )


def distant_starts(bound: BoundModel, rng: np.random.Generator) -> dict[str, Values]:
    """Starts that differ in the chance of a correct stage, as in Xie's Figure 1."""
    count = bound.study.form.classes
    if count != bound.design.n_levels or count == 2:
        return {}
    errors = 0.5 ** np.abs(np.arange(count) - np.arange(count)[:, None]) - np.eye(count)
    found = {}
    for correct in (0.2, 0.5, 0.8):
        matrix = correct * np.eye(count) + (1 - correct) * errors / errors.sum(axis=1)[:, None]
        counts = np.repeat(matrix[:, None], len(bound.study.modelled), axis=1)
        found[f"correct {correct}"] = point_from(
            bound, np.ones(count), counts, np.full(count, 0.5), rng
        )
    return found


def class_order(bound: BoundModel, values: Values, anchored: Sequence[int]) -> IntArray:
    if not class_levels(bound):
        return by_mean_rating(bound, values, anchored)
    matrix = population_matrix(bound.study, values, bound.study.structure.fixed.means[None])
    return most_correct(overall_prevalence(bound.study, values)[..., None] * matrix, anchored)


def notes(bound: BoundModel) -> list[str]:
    if not class_levels(bound):
        return class_notes(bound)
    pairs = [f'{d} for "{level}"' for d, level in class_levels(bound).items()]
    return [*class_notes(bound), f"Each class stands for a level: {listing(pairs, 30)}."]


def prior_notes(bound: BoundModel) -> list[str]:
    if not class_levels(bound) or "level_probabilities" in bound.study.priors:
        return class_prior_notes(bound)
    concentrations = bound.graph.hyperparameters()["level_probabilities"]
    right = np.einsum("d...d->d...", concentrations) / concentrations.sum(axis=-1)
    note = (
        f"The default prior expects a rating to be the correct stage about "
        f"{right.mean():.0%} of the time. Without verified subjects, or many hundreds of "
        "subjects, it drives much of the matrix and of that chance."
    )
    return [*class_prior_notes(bound), note]


def simpler_models(bound: BoundModel) -> dict[str, Any]:
    plain = replace(bound.model, priors=None)
    models = {option("subject_effect", "none"): replace(plain, subject_effect="none")}
    fewer = range(bound.study.form.classes - 1, 1, -1)
    return {**models, **{option("classes", n): replace(plain, classes=n) for n in fewer}}


def result_notices(bound: BoundModel, result: Result) -> list[Notice]:
    if (count := bound.study.form.classes) == 1:
        return delta_notices(bound, result)
    estimate = result.estimate
    notices, advice = [], f"Try {option('classes', count - 1)}, or merge neighbouring levels."
    notices += population_notices(bound, estimate("prevalence"))
    sizes = estimate("overall_prevalence" if "population" in bound.coords else "prevalence")
    sizes = sizes * np.count_nonzero(ratings_per_subject(bound.ratings))
    if empty := [f"{d} ({size:.1f} subjects)" for d, size in enumerate(sizes) if size < _EMPTY]:
        message = f"Class {listing(empty)} is nearly empty, so its row of the matrix means little."
        notices.append(Notice("empty-class", f"{message} {advice}"))
    matrix = estimate(f"{'overall_' if 'group' in bound.coords else ''}misclassification").reshape(
        count, -1
    )
    if class_levels(bound) and not has_reference(bound):
        notices += _near_chance_notices(sizes[:, None] / sizes.sum() * matrix)
    separation = area_under_roc(matrix[:-1], matrix[1:])
    if alike := [f"{d} and {d + 1}" for d in np.flatnonzero(separation < _ALIKE)]:
        message = (
            f"Classes {'; '.join(alike)} are nearly alike, and need not be different stages. "
            f"The higher gets the higher rating under {_ALIKE:.0%} of the time, so the split "
            "of prevalence between them, and the chance of a correct stage, are unreliable."
        )
        notices.append(Notice("alike-classes", f"{message} {advice}"))
    return notices + delta_notices(bound, result)


def _near_chance_notices(joint: FloatArray) -> list[Notice]:
    """Warn of raters near chance, from P(class, level). docs/staging.md has the measurements."""
    correct, by_chance = joint.trace(), joint.sum(axis=0) @ joint.sum(axis=1)
    if (correct - by_chance) / (1 - by_chance) > _NEAR_CHANCE:
        return []
    message = (
        f"A rating is the correct stage with chance {correct:.2f}, where guessing would give "
        f"{by_chance:.2f}. Classes are named so that the most ratings are correct, which flatters "
        "raters this weak: even random ratings come out better than guessing."
    )
    return [Notice("near-chance", message)]
