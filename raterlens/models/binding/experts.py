"""The expert-panel model bound to ratings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import comb

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, counted
from raterlens.common.options import option
from raterlens.likelihood import mixture
from raterlens.likelihood.panel import draw_calls
from raterlens.likelihood.simulation import Simulated, simulate
from raterlens.models.binding import class_checks, starts
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.given import given_parameter
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout, lay_out_classes
from raterlens.models.layout.experts import find_experts
from raterlens.models.layout.form import Form
from raterlens.models.layout.structure import Structure
from raterlens.models.parts.reference import default_coefficients, fit_reference, reference_table
from raterlens.models.quantities import classes, experts
from raterlens.models.quantities.quantity import Quantity

_ENOUGH_EXPERTS = 4
_ENOUGH_SEEN = 0.3  # Zhang's estimates were sound with a half seen, and biased with a fifth
_BREAKING = ("expert_accuracy", "reference_scale")


class BoundExperts(BoundClasses):
    @property
    def headline(self) -> Mapping[str, float]:
        return {"prevalence": 0.05, "sensitivity": 0.03, "specificity": 0.03}

    @property
    def first_draws(self) -> int:
        return 1000

    def _lay_out(self, structure: Structure) -> ClassLayout:
        model, ratings = self.model, self.ratings
        own_scales.require_one_scale(ratings)
        self._is_expert = find_experts(ratings, model.experts, model.rater_effect)
        form = Form(2, model.subject_effect, model.rater_effect)
        if model.joint:  # on two levels a shift is a free cutpoint, which needs no group
            raters = "free" if form.raters == "shift" else form.raters
            form = replace(form, raters=raters, groups=("others", "experts"))
        groups = np.where(self._is_expert, 1 if model.joint else -1, 0)
        return lay_out_classes(
            ratings, model.priors, form, structure, self.refinement, groups=groups
        )

    def _reported(self) -> dict[str, Quantity]:
        return experts.reported(self.study, self.dims)

    @cached_property
    def anchored(self) -> Sequence[int]:
        return super().anchored if self.model.joint else [0, 1]  # a reference says which is which

    @cached_property
    def _calls(self) -> IntArray:
        """How many calls the experts made of each subject."""
        codes = self.ratings.codes
        return np.bincount(
            codes.subject[self._is_expert[codes.rater]], None, len(self.ratings.subjects)
        )

    def log_constants(self) -> FloatArray:
        """The log chance of the experts' very calls, given their count.

        A reference gives the chance of a count, which its arrangements share equally.
        """
        if not (panel := self.design.panel):
            return super().log_constants()
        return -np.log(comb(*panel.counts(self.observed, self.design.subjects, len(self._calls))))

    def planned_starts(self, rng: np.random.Generator, thorough: bool) -> list[Values]:
        """First, the classes that the majority of the experts give."""
        codes, size = self.ratings.codes, len(self._calls)
        positive = np.bincount(codes.subject, self._is_expert[codes.rater] * codes.level, size)
        majority = (1 + np.sign(2 * positive - self._calls)) / 2
        first = starts.start_from(
            self, np.column_stack([1 - majority, majority]), np.full(2, 0.7), rng
        )
        return [first, *super().planned_starts(rng, thorough)]

    def effect_densities(self, points: FloatArray) -> dict[str, Quantity]:
        return classes.effect_densities(self.study, self.dims, points)

    def other_references(self, given: Any) -> dict[str, Any]:
        if self.model.joint:
            return super().other_references(given)
        if given is None and not self._mirrored:
            return self._other_tables()
        if given is None:
            own = self.model.reference or default_coefficients(len(self.model.experts))
            if self.model.reference_table:
                own = fit_reference(self.model._table()[1].tolist())
            given = _varied(own)
        models = [replace(self.model, reference=g, reference_table=None) for g in given]
        return {_label(model.reference): model for model in models}

    @property
    def _mirrored(self) -> bool:
        """Whether the reference for the healthy is the mirror image of that for the diseased."""
        healthy, diseased = self.model._table()
        return bool(np.allclose(healthy[::-1], diseased))

    def _other_tables(self) -> dict[str, Any]:
        """Each class has coefficients of its own, for the count of right calls. Both are varied."""
        (healthy, diseased), count = self.model._table(), len(self.model.experts)
        varied = (_varied(fit_reference(row.tolist())) for row in (healthy[::-1], diseased))
        models = {}
        for of_healthy, of_diseased in zip(*varied, strict=True):
            rows = reference_table(of_healthy, count)[::-1], reference_table(of_diseased, count)
            label = f"{_label(of_diseased)}; healthy {_label(of_healthy)}"
            models[label] = replace(self.model, reference_table=rows)
        return models

    def coding_notes(self) -> list[str]:
        if self.model.joint:
            return super().coding_notes()
        healthy, table = (", ".join(f"{p:.3f}" for p in row) for row in self.model._table())
        if not self._mirrored:
            table += f", and a healthy one with chances {healthy}"
        chosen = "Your" if self.model.reference or self.model.reference_table else "The default"
        return [
            f"{chosen} reference gives a diseased subject 0, 1, ... positive calls with chances "
            f"{table}. The experts saw {np.count_nonzero(self._calls):,} of "
            f"{len(self._calls):,} subjects.",
            *super().coding_notes(),
        ]

    def in_words(self, answers: Values) -> str:
        return (
            f"prevalence {classes.prevalence_in_words(answers['prevalence'])}, "
            f"sensitivity {answers['sensitivity'][0]:.2f}, "
            f"specificity {answers['specificity'][0]:.2f}"
        )

    def design_notices(self, method: str) -> list[Notice]:
        notices = super().design_notices(method)
        if (count := len(self.model.experts)) < _ENOUGH_EXPERTS:
            message = (
                f"The panel has only {counted(count, 'expert')}. Zhang, Chen and Albert advise "
                "four or more; with fewer, the answer depends on what is assumed of them."
            )
            notices.append(Notice("few-experts", message))
        if (seen := np.count_nonzero(self._calls) / len(self._calls)) < _ENOUGH_SEEN:
            message = (
                f"The experts saw only {seen:.0%} of the subjects. The answer then leans on the "
                "assumed distribution of the effects; compare "
                f"{option('subject_effect', 'mixture')}."
            )
            notices.append(Notice("few-seen", message))
        return notices

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        return class_checks.prevalence_notices(self, estimate("prevalence"), with_prior)

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        extra = {
            n: given_parameter(parameters, n)
            for n in _BREAKING
            if n in parameters and not self.model.joint
        }
        accuracy, shape = extra.get("expert_accuracy"), (len(self.model.experts), 2)
        if accuracy is not None and (accuracy.shape != shape or np.abs(accuracy - 0.5).max() > 0.5):
            raise InputError(f"expert_accuracy needs probabilities in the shape {shape}.")
        if len(extra) > 1 or extra.get("reference_scale", np.zeros(())).ndim:
            raise InputError("Give either expert_accuracy, or one number as reference_scale.")
        return (
            super().check_parameters({k: v for k, v in parameters.items() if k not in extra}, rng)
            | extra
        )

    def simulate(self, values: Values, rng: np.random.Generator) -> Simulated:
        """Zhang's Web Appendices E and F give two ways for experts to depart from the reference."""

        def calls(true: IntArray, components: IntArray, scores: FloatArray) -> BoolArray:
            if "expert_accuracy" in values:
                sensitivity, specificity = values["expert_accuracy"].T
                chances = np.where(true[:, None], sensitivity, 1 - specificity)
                return rng.uniform(size=chances.shape) < chances
            _, means, spread = mixture.components(values.get("subject_mixture"))
            effects, odds = means[components] + spread * scores, self.model._table()[true]
            # The subject's effect changes the odds that all the experts are right.
            pull = values.get("reference_scale", 0) * effects * (2 * true - 1)
            odds[np.arange(len(true)), true * len(self.model.experts)] *= np.exp(pull)
            return draw_calls(odds, rng)

        return simulate(self.unverified, self.graph.terms(values), rng, calls)


def _varied(coefficients: Sequence[float]) -> list[tuple[float, float, float]]:
    g0, g1, g2 = coefficients
    return [(g0 + move, g1, g2 * part) for part in (1, 0.5) for move in (-1, 0, 1)]


def _label(coefficients: Sequence[float]) -> str:
    return ", ".join(f"{g:.3g}" for g in coefficients)
