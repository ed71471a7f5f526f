"""The staging model bound to ratings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import argument, option
from raterlens.data.ratings import choose_raters, ratings_per_subject
from raterlens.models.binding import class_checks, label_switching
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.starts import point_from
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout, lay_out_classes
from raterlens.models.layout.form import Form
from raterlens.models.layout.structure import Structure
from raterlens.models.quantities import accuracy, classes, staging
from raterlens.models.quantities.matrices import (
    overall_prevalence,
    population_matrix,
    rater_matrices,
)
from raterlens.models.quantities.quantity import Quantity

_MOST_CLASSES = 30
_ALIKE = 0.65  # the chance that the higher of two classes gets the higher rating
_NEAR_CHANCE = 0.25  # the share of the way from guessing to perfect
_EMPTY = 5  # subjects


class BoundStaging(BoundClasses):
    def _lay_out(self, structure: Structure) -> ClassLayout:
        model, ratings = self.model, self.ratings
        own_scales.require_one_scale(ratings)
        form = Form(model.classes or len(ratings.levels), model.subject_effect, model.rater_effect)
        if form.classes > _MOST_CLASSES:
            raise InputError(
                f"{argument('classes')} is {form.classes}; the limit is {_MOST_CLASSES}."
            )
        if form.raters in ("shift", "free") and structure.of_raters:
            raise InputError(
                f"{listing(structure.of_raters)} describes the raters, who already have "
                f"{form.raters} effects of their own. Leave it out, or use normal rater effects."
            )
        return lay_out_classes(ratings, model.priors, form, structure, self.refinement)

    def _reported(self) -> dict[str, Quantity]:
        return staging.reported(self.study, self.dims)

    @cached_property
    def headline(self) -> Mapping[str, float]:
        matters = {"correct_classification": 0.05, "prevalence": 0.05, "mean_rating": 0.25}
        return {name: size for name, size in matters.items() if name in self.quantities}

    @property
    def first_draws(self) -> int:
        return 1600 if self.study.form.classes > 2 else 2000

    @property
    def rests_on_priors(self) -> bool:
        return self.study.form.classes > 3 and self.study.form.subjects != "none"

    @property
    def class_levels(self) -> dict[str, str]:
        if not self.study.form.classes == len(self.ratings.levels) > 2:
            return {}
        return dict(zip(self.coords["class"], self.ratings.levels, strict=True))

    def class_order(self, values: Values, anchored: Sequence[int]) -> IntArray:
        if not self.class_levels:
            return super().class_order(values, anchored)
        matrix = population_matrix(self.study, values, self.study.structure.fixed.means[None])
        return label_switching.most_correct(
            overall_prevalence(self.study, values)[..., None] * matrix, anchored
        )

    def coding_notes(self) -> list[str]:
        if not self.class_levels:
            return super().coding_notes()
        pairs = [f'{d} for "{level}"' for d, level in self.class_levels.items()]
        return [*super().coding_notes(), f"Each class stands for a level: {listing(pairs, 30)}."]

    def prior_notes(self) -> list[str]:
        if not self.class_levels or "level_probabilities" in self.study.priors:
            return super().prior_notes()
        concentrations = self.graph.hyperparameters()["level_probabilities"]
        right = np.einsum("d...d->d...", concentrations) / concentrations.sum(axis=-1)
        note = (
            f"The default prior expects a rating to be the correct stage about "
            f"{right.mean():.0%} of the time. Without verified subjects, or many hundreds of "
            "subjects, it drives much of the matrix and of that chance."
        )
        return [*super().prior_notes(), note]

    def accuracy_of(self, who: Mapping[str, object] | Sequence[object]) -> dict[str, Quantity]:
        study = self.study
        if isinstance(who, Mapping):
            row = study.structure.fixed.matrix(study.structure.profile(who))
            return classes.of_matrix(study, lambda values: population_matrix(study, values, row))
        chosen = np.isin(self.ratings.raters, choose_raters(self.ratings, who))
        return classes.of_matrix(
            study,
            lambda values: rater_matrices(study, values)[..., chosen, :, :].mean(axis=-3),
            individual=True,
        )

    def effect_densities(self, points: FloatArray) -> dict[str, Quantity]:
        return classes.effect_densities(self.study, self.dims, points)

    def distant_starts(self, rng: np.random.Generator) -> dict[str, Values]:
        """Starts that differ in the chance of a correct stage, as in Xie's Figure 1."""
        count = self.study.form.classes
        if count != self.design.n_levels or count == 2:
            return super().distant_starts(rng)
        errors = 0.5 ** np.abs(np.arange(count) - np.arange(count)[:, None]) - np.eye(count)
        starts = {}
        for correct in (0.2, 0.5, 0.8):
            matrix = correct * np.eye(count) + (1 - correct) * errors / errors.sum(axis=1)[:, None]
            counts = np.repeat(matrix[:, None], len(self.study.modelled), axis=1)
            starts[f"correct {correct}"] = point_from(
                self, np.ones(count), counts, np.full(count, 0.5), rng
            )
        return starts

    def in_words(self, answers: Values) -> str:
        words = {"prevalence": "prevalences", "mean_rating": "mean ratings"}
        return " with ".join(
            f"{word} {' '.join(f'{value:.2f}' for value in answers[name].flat)}"
            for name, word in words.items()
            if name in answers
        )

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        if (count := self.study.form.classes) == 1:
            return []
        notices, advice = [], f"Try {option('classes', count - 1)}, or merge neighbouring levels."
        notices += class_checks.population_notices(self, estimate("prevalence"))
        sizes = estimate("overall_prevalence" if "population" in self.coords else "prevalence")
        sizes = sizes * np.count_nonzero(ratings_per_subject(self.ratings))
        if empty := [f"{d} ({size:.1f} subjects)" for d, size in enumerate(sizes) if size < _EMPTY]:
            message = (
                f"Class {listing(empty)} is nearly empty, so its row of the matrix means little."
            )
            notices.append(Notice("empty-class", f"{message} {advice}"))
        matrix = estimate("misclassification").reshape(count, -1)
        if self.class_levels and not class_checks.has_reference(self):
            notices += _near_chance_notices(sizes[:, None] / sizes.sum() * matrix)
        separation = accuracy.area_under_roc(matrix[:-1], matrix[1:])
        if alike := [f"{d} and {d + 1}" for d in np.flatnonzero(separation < _ALIKE)]:
            message = (
                f"Classes {'; '.join(alike)} are nearly alike, and need not be different stages. "
                f"The higher gets the higher rating under {_ALIKE:.0%} of the time, so the split "
                "of prevalence between them, and the chance of a correct stage, are unreliable."
            )
            notices.append(Notice("alike-classes", f"{message} {advice}"))
        return notices

    def simpler_models(self) -> dict[str, Any]:
        plain = replace(self.model, priors=None)
        models = {f"{option('subject_effect', 'none')}": replace(plain, subject_effect="none")}
        fewer = range(self.study.form.classes - 1, 1, -1)
        return {**models, **{option("classes", n): replace(plain, classes=n) for n in fewer}}


def _near_chance_notices(joint: FloatArray) -> list[Notice]:
    """`joint` is P(class, level). docs/staging.md has the measurements behind this warning."""
    correct, by_chance = joint.trace(), joint.sum(axis=0) @ joint.sum(axis=1)
    if (correct - by_chance) / (1 - by_chance) > _NEAR_CHANCE:
        return []
    message = (
        f"A rating is the correct stage with chance {correct:.2f}, where guessing would give "
        f"{by_chance:.2f}. Classes are named so that the most ratings are correct, which flatters "
        "raters this weak: even random ratings come out better than guessing."
    )
    return [Notice("near-chance", message)]
