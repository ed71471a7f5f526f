"""The accuracy model bound to ratings."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option
from raterlens.data.ratings import level_uses
from raterlens.models.binding import class_checks, rater_checks, stratum_checks
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.given import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout, lay_out_classes
from raterlens.models.layout.conditions import condition_codes
from raterlens.models.layout.form import Form
from raterlens.models.layout.structure import Structure
from raterlens.models.layout.verdict import verdict_cutpoints
from raterlens.models.parts.hyperparameters import WIDTH_95
from raterlens.models.parts.prevalence import fixed_prevalence
from raterlens.models.parts.strata import NEUTRAL
from raterlens.models.priors.accuracies import named_accuracies
from raterlens.models.priors.descriptions import at_means_note, stated_prior_notes
from raterlens.models.priors.elicitation import beta_parameters
from raterlens.models.quantities import accuracy, counted, predictive, roc, severity
from raterlens.models.quantities.quantity import Quantity
from raterlens.models.quantities.subject_chances import SubjectChances

# From 20 real studies. `validation/real_truth.py` scores it, and its neighbours.
ALLOWANCE = counted.Allowance(unseen=0.01, seen=0.01, spread=0.41, shift=1.9)

_GIVEN = ("prevalence", "class_share", "sd_ratio", "loading", "cutpoints")
_LEAST_FOR_ML = 10  # verified subjects in each class
_SCORING_BUDGET = 2e7  # draws times the cost of a gradient


class BoundAccuracy(BoundClasses):
    """Class 1 is the more severe by construction, so nothing is ever relabelled."""

    @property
    def headline(self) -> Mapping[str, float]:
        return {"prevalence": 0.05, "auc": 0.03}

    @property
    def first_draws(self) -> int:
        return 1000

    @property
    def has_ridges(self) -> bool:
        return not self.study.by_condition

    @property
    def rests_on_priors(self) -> bool:
        return True

    @cached_property
    def verdict(self) -> IntArray | None:
        return verdict_cutpoints(self.ratings, self.model.verdict)

    @cached_property
    def priors_fix_labels(self) -> bool:
        return self.has_stated_priors

    @property
    def has_stated_priors(self) -> bool:
        return bool(self.model.priors or self.model.prevalence)

    def _lay_out(self, structure: Structure) -> ClassLayout:
        ratings, form = self.ratings, Form(classes=2, subjects="normal", raters="free")
        verdict_cutpoints(ratings, self.model.verdict)  # a mistyped level should waste no fit
        return lay_out_classes(ratings, self.model.priors, form, structure, self.refinement)

    def _reported(self) -> dict[str, Quantity]:
        return severity.reported(self.study, self.dims, self.verdict)

    def _counted(self, matrices: Callable[[Values], FloatArray]) -> dict[str, Quantity]:
        """The quantities that follow from `matrices` by (..., rater, class, level)."""
        return severity.of_curves(self.study, {"prevalence": self.dims["prevalence"]}, matrices)

    @cached_property
    def counting(self) -> counted.Counting | None:
        if not self.model.allowance:
            return None
        study, codes = self.study, self.ratings.codes
        rows = pd.MultiIndex.from_product([*study.labels(*study.by_condition, "rater").values()])
        shape = study.shape(*study.by_condition, "rater", "class", "level")

        def latent(values: Values) -> FloatArray:
            own = severity.rater_matrices(values)
            return own.reshape(*own.shape[: -len(shape)], -1, *shape[-2:])

        def matrices(values: Values) -> FloatArray:
            return values["matrices"].reshape(*values["matrices"].shape[:-3], *shape)

        row = condition_codes(self.ratings, study.structure) * shape[-3] + codes.rater
        tallies, prevalences = counted.of_prevalence(study, self.quantities)
        tallies["matrices"] = counted.of_raters(study, rows, row, latent)
        own = self._counted(matrices) | prevalences
        own |= predictive.of_calls(own["sensitivity"], own["specificity"], own["prevalence"])
        return counted.Counting(ALLOWANCE, tallies, own, self._stated())

    def _stated(self) -> list[counted.Stated]:
        beta = None
        if self.model.prevalence:  # the Beta that is nearest to a normal in the logit
            ends = logit(self.model.prevalence)
            a, b = 0.5 + (1 + np.exp([ends.mean(), -ends.mean()])) * (WIDTH_95 / np.ptp(ends)) ** 2
            beta = a, b
        levels = np.arange(len(self.ratings.levels))
        named = named_accuracies(self.ratings, self.coords["rater"], self.study.priors)
        return counted.stated_prevalence(self.study, beta) + [
            counted.stated_accuracy(name, j, levels >= threshold, beta_parameters(given, name))
            for name, j, threshold, given in named
        ]

    def in_words(self, answers: Values) -> str:
        return roc.in_words(answers)

    def idle_coordinates(self) -> dict[str, BoolArray]:
        idle = {
            "log_typical_loading": np.array(True),
            "logit_prevalence": np.isfinite(fixed_prevalence(self.study)),
        }
        if self.ratings.codes.scales:
            idle["level_use"] = own_scales.past_last_cutpoint(self.ratings)
        return idle

    def mean_ratings(self, values: Values) -> FloatArray:
        return values["severity_mean"].mean(axis=-1)

    def relabel(self, values: Values, anchored: Sequence[int] | None = None) -> Values:
        return values

    # Parameters, to start from or to simulate from.

    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        shape = self.study.shape("rater", "level")
        use = level_uses(self.ratings) + rng.uniform(0.3, 1, shape)
        use /= use.sum(axis=1, keepdims=True)
        rate = (use * own_scales.level_scores(self.ratings)).sum(axis=1).mean()
        return self._point(
            logit(rate) + rng.normal(0, 0.5, self.study.shape(*self.dims["prevalence"][:-1])),
            rng.normal(0, 0.5),
            rng.normal(0.2, 0.2),
            rng.uniform(1, 2) * rng.uniform(0.8, 1.25, shape[0]),
            use,
        )

    def planned_starts(self, rng: np.random.Generator, thorough: bool) -> list[Values]:
        return []

    def generic_point(self, rng: np.random.Generator) -> Values:
        raters, levels = self.study.shape("rater", "level")
        prevalence = rng.uniform(-1, 1, self.study.shape(*self.dims["prevalence"][:-1]))
        use = rng.dirichlet(np.full(levels, 8), raters)
        return self._point(prevalence, 1.2, 0.4, rng.uniform(1.2, 2.5, raters), use)

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        require_known(self, parameters)
        parameters = {"sd_ratio": 1, **with_both_shares(self, parameters)}
        given = {name: shaped_parameter(self, parameters, name) for name in _GIVEN}
        require_rules(given)
        scores = given["cutpoints"] / np.hypot(1, given["loading"])[..., None]
        values = self._point(
            logit(given["prevalence"][..., 1].clip(1e-9, 1 - 1e-9)),
            logit(given["class_share"]),
            np.log(given["sd_ratio"]),
            given["loading"],
            accuracy.level_probabilities(scores),
        )
        return self.graph.with_derived(values | given_strata(self, parameters, rng))

    def _point(self, prevalence: Any, share: Any, ratio: Any, loading: Any, use: Any) -> Values:
        """All parameters from these, the first three in logits and logs."""
        known = NEUTRAL | self._free_values(share, ratio, loading, use)
        known["logit_prevalence"] = prevalence
        free = {p.name: np.zeros(p.shape) + known.get(p.name, 0) for p in self.space.parameters}
        return self.graph.with_derived(free)

    def _free_values(self, share: Any, ratio: Any, loading: Any, use: Any) -> Values:
        return {
            "logit_share": share,
            "log_ratio": ratio,
            "log_loading": np.log(loading),
            "log_typical_loading": np.log(loading).mean(),
            "level_use": use,
        }

    # Subjects.

    @property
    def scoring_draws(self) -> int | None:
        return int(np.clip(_SCORING_BUDGET / self.gradient_cost, 100, 600))

    def class_chances(self, verdict: bool) -> Callable[[Values], FloatArray]:
        if verdict and self.verdict is None:
            raise InputError(
                f"This fit has no verdict. Fit AccuracyModel({option('verdict', 'LEVEL')})."
            )
        chance = SubjectChances(self.study, self.patterns, self.verdict if verdict else None)

        def both(values: Values) -> FloatArray:
            higher = chance(values, self.terms(values).prevalence.reshape(-1, 2))
            return np.column_stack([1 - higher, higher])

        return both

    # What the user is told.

    def design_notices(self, method: str) -> list[Notice]:
        counts = np.bincount(self.study.verified + 1, minlength=3)[1:]
        if method in ("ml", "mcem") and counts.min() < _LEAST_FOR_ML:
            raise InputError(
                f"{option('method', method)} uses no prior, and here only the priors say how well "
                "the severity that raters see follows the true state. Without them that takes "
                f"{_LEAST_FOR_ML} verified subjects of each class ({option('truth')}), and there "
                f"are {counts[0]} and {counts[1]}. Use {option('method', 'nuts')}, or map."
            )
        return [
            *super().design_notices(method),
            *rater_checks.rater_notices(self.ratings),
            *rater_checks.truth_notices(self.ratings, self.study.verified),
        ]

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        notices = class_checks.prevalence_notices(self, estimate("prevalence"), with_prior)
        return notices + stratum_checks.separation_notices(self, estimate)

    def delta_notices(self, sd: Callable[[str], FloatArray]) -> list[Notice]:
        return []

    def prior_notes(self) -> list[str]:
        notes = stated_prior_notes(self.study.priors, 2)
        if ends := self.model.prevalence:
            where = " in each population" if "population" in self.coords else ""
            notes.append(f"You were 95% sure of a prevalence of {ends[0]:g} to {ends[1]:g}{where}.")
        if self.study.structure.prevalence.names and (
            ends or self.study.priors.unfixed("prevalence")
        ):
            notes.append(at_means_note("The prevalence in your prior"))
        return notes
