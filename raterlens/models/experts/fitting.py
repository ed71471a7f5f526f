"""How the expert-panel model is laid out, started and simulated, and what it warns of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.likelihood import mixture, simulation
from raterlens.likelihood.design import draw_calls
from raterlens.likelihood.simulation import Simulated
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import Settings
from raterlens.models.core.simulating import given_parameter
from raterlens.models.core.structure import Structure
from raterlens.models.experts.reference import count_chances, is_mirrored
from raterlens.models.parts import starts
from raterlens.models.parts.checks import class_design_notices
from raterlens.models.parts.classes import check_class_parameters, class_notes, class_settings
from raterlens.models.parts.layout import ClassLayout, Form, lay_out_classes, require_one_scale
from raterlens.models.parts.quantities import prevalence_in_words

_ENOUGH_EXPERTS = 4
_ENOUGH_SEEN = 0.3  # Zhang's estimates were sound with a half seen, and biased with a fifth
_BREAKING = ("expert_accuracy", "reference_scale")


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> ClassLayout:
    require_one_scale(ratings)
    is_expert = _find_experts(ratings, model.experts, model.rater_effect)
    form = Form(2, model.subject_effect, model.rater_effect)
    if model.joint:  # on two levels a shift is a free cutpoint, which needs no group
        raters = "free" if form.raters == "shift" else form.raters
        form = replace(form, raters=raters, groups=("others", "experts"))
    groups = np.where(is_expert, 1 if model.joint else -1, 0)
    return lay_out_classes(ratings, model.priors, form, structure, refinement, groups=groups)


def settings(bound: BoundModel) -> Settings:
    usual = class_settings(bound, {"prevalence": 0.05, "sensitivity": 0.03, "specificity": 0.03})
    return usual if bound.model.joint else replace(usual, anchored=[0, 1])  # by the reference


def in_words(answers: Values) -> str:
    return (
        f"prevalence {prevalence_in_words(answers['prevalence'])}, "
        f"sensitivity {answers['sensitivity'][0]:.2f}, "
        f"specificity {answers['specificity'][0]:.2f}"
    )


def planned_starts(bound: BoundModel, rng: np.random.Generator, thorough: bool) -> list[Values]:
    """The first start has the classes that the majority of the experts give."""
    codes, calls = bound.ratings.codes, _calls(bound)
    positive = np.bincount(codes.subject, _by_experts(bound) * codes.level, len(calls))
    majority = (1 + np.sign(2 * positive - calls)) / 2
    first = starts.start_from(
        bound, np.column_stack([1 - majority, majority]), np.full(2, 0.7), rng
    )
    return [first, *starts.planned_starts(bound, rng, thorough)]


def check_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    extra = {
        n: given_parameter(parameters, n)
        for n in _BREAKING
        if n in parameters and not bound.model.joint
    }
    accuracy, shape = extra.get("expert_accuracy"), (len(bound.model.experts), 2)
    if accuracy is not None and (accuracy.shape != shape or np.abs(accuracy - 0.5).max() > 0.5):
        raise InputError(f"expert_accuracy needs probabilities in the shape {shape}.")
    if len(extra) > 1 or extra.get("reference_scale", np.zeros(())).ndim:
        raise InputError("Give either expert_accuracy, or one number as reference_scale.")
    return (
        check_class_parameters(bound, {k: v for k, v in parameters.items() if k not in extra}, rng)
        | extra
    )


def simulate(bound: BoundModel, values: Values, rng: np.random.Generator) -> Simulated:
    """Zhang's Web Appendices E and F give two ways for experts to depart from the reference."""

    def calls(true: IntArray, components: IntArray, scores: FloatArray) -> BoolArray:
        if "expert_accuracy" in values:
            sensitivity, specificity = values["expert_accuracy"].T
            chances = np.where(true[:, None], sensitivity, 1 - specificity)
            return rng.uniform(size=chances.shape) < chances
        _, means, spread = mixture.components(values.get("subject_mixture"))
        effects, odds = means[components] + spread * scores, count_chances(bound.model)[true]
        # The subject's effect changes the odds that all the experts are right.
        pull = values.get("reference_scale", 0) * effects * (2 * true - 1)
        odds[np.arange(len(true)), true * len(bound.model.experts)] *= np.exp(pull)
        return draw_calls(odds, rng)

    return simulation.simulate(bound.unverified, bound.graph.terms(values), rng, calls)


def design_notices(bound: BoundModel, method: str) -> list[Notice]:
    notices, calls = class_design_notices(bound, method), _calls(bound)
    if (count := len(bound.model.experts)) < _ENOUGH_EXPERTS:
        message = (
            f"The panel has only {counted(count, 'expert')}. Zhang, Chen and Albert advise "
            "four or more; with fewer, the answer depends on what is assumed of them."
        )
        notices.append(Notice("few-experts", message))
    if (seen := np.count_nonzero(calls) / len(calls)) < _ENOUGH_SEEN:
        message = (
            f"The experts saw only {seen:.0%} of the subjects. The answer then leans on the "
            "assumed distribution of the effects; compare "
            f"{option('subject_effect', 'mixture')}."
        )
        notices.append(Notice("few-seen", message))
    return notices


def notes(bound: BoundModel) -> list[str]:
    if bound.model.joint:
        return class_notes(bound)
    healthy, table = (", ".join(f"{p:.3f}" for p in row) for row in count_chances(bound.model))
    if not is_mirrored(bound.model):
        table += f", and a healthy one with chances {healthy}"
    calls = _calls(bound)
    chosen = "Your" if bound.model.reference or bound.model.reference_table else "The default"
    return [
        f"{chosen} reference gives a diseased subject 0, 1, ... positive calls with chances "
        f"{table}. The experts saw {np.count_nonzero(calls):,} of "
        f"{len(calls):,} subjects.",
        *class_notes(bound),
    ]


def _by_experts(bound: BoundModel) -> BoolArray:
    """Whether each rating is an expert's."""
    return np.isin(bound.ratings.raters, bound.model.experts)[bound.ratings.codes.rater]


def _calls(bound: BoundModel) -> IntArray:
    """How many calls the experts made of each subject."""
    subjects = bound.ratings.codes.subject[_by_experts(bound)]
    return np.bincount(subjects, minlength=len(bound.ratings.subjects))


def _find_experts(ratings: Ratings, experts: Sequence[str], rater_effect: str) -> BoolArray:
    """Whether each rater is an expert. Refuses a study that the model cannot take."""
    if len(ratings.levels) != 2:
        raise InputError(
            f"A panel of experts needs binary ratings, not the levels {listing(ratings.levels)}."
        )
    if unknown := [f'"{label}"' for label in experts if label not in ratings.raters]:
        raise InputError(
            f"No rater is called {listing(unknown)}. They are {listing(ratings.raters, 40)}."
        )
    is_expert = np.isin(ratings.raters, experts)
    others = np.count_nonzero(~is_expert)
    if not others:
        raise InputError("Every rater is an expert, so there is nobody to judge against them.")
    if others == 1 and rater_effect not in ("none", "free"):
        raise InputError(
            "Only one rater is not an expert, so raters cannot differ. Use "
            f"{option('rater_effect', 'none')}."
        )
    return is_expert
