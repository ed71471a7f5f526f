"""The model of diagnostic tests bound to their results."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.models.binding import class_checks, starts, stratum_checks
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.given import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.layout.diagnostic_tests import TestLayout, lay_out_tests
from raterlens.models.layout.rules import parse_rule
from raterlens.models.layout.structure import Structure
from raterlens.models.parts.pairs import dependent
from raterlens.models.parts.strata import NEUTRAL
from raterlens.models.priors.stated import ACCURACIES
from raterlens.models.quantities import classes, diagnostic_tests
from raterlens.models.quantities.counted import Counting
from raterlens.models.quantities.quantity import Quantity


class BoundTests(BoundClasses):
    rater_word = "test"
    study: TestLayout

    def _lay_out(self, structure: Structure) -> TestLayout:
        model, by = self.model, dict(self.model.accuracy_by)
        self._rules = {text: parse_rule(text, self.ratings.raters) for text in model.rules}
        shared = model.shared_effect != "none"
        return lay_out_tests(
            self.ratings, model.priors, model.pairs, by, shared, structure, self.refinement
        )

    def _reported(self) -> dict[str, Quantity]:
        return diagnostic_tests.reported(self.study, self.dims, self._rules)

    @cached_property
    def counting(self) -> Counting | None:
        if not self.model.allowance:
            return None
        return diagnostic_tests.counting(self.study, self.quantities, self._rules)

    @property
    def headline(self) -> Mapping[str, float]:
        return dict.fromkeys(("prevalence", *ACCURACIES), 0.05)

    @property
    def first_draws(self) -> int:
        return 1500

    def in_words(self, answers: Values) -> str:
        parts = [f"{name} {' '.join(f'{x:.2f}' for x in answers[name])}" for name in ACCURACIES]
        return ", ".join(
            [f"prevalence {classes.prevalence_in_words(answers['prevalence'])}", *parts]
        )

    def idle_coordinates(self) -> dict[str, BoolArray]:
        by_subgroup = np.array([len(split.labels) > 1 for split in self.study.splits])
        idle = dict.fromkeys(ACCURACIES, by_subgroup)
        return idle | ({"covariance_place": ~dependent(self.study)} if self.study.pairs else {})

    # The order of the classes.

    def mean_ratings(self, values: Values) -> FloatArray:
        return diagnostic_tests.positive_chances(self.study, values).mean(axis=(-2, -1))

    @cached_property
    def anchored(self) -> Sequence[int]:
        dependent_in_one_class = any(pair.dependent.sum() == 1 for pair in self.study.pairs)
        return [0, 1] if dependent_in_one_class else super().anchored

    def relabel(self, values: Values, anchored: Sequence[int] | None = None) -> Values:
        """When the classes change places, a sensitivity becomes 1 less the specificity."""
        swapped = self.class_order(values, self.anchored if anchored is None else anchored)[..., :1]
        ordered = super().relabel(values, anchored)
        for prefix in ("", "subgroup_") if "test_subgroup" in self.coords else ("",):
            for name, other in (ACCURACIES, ACCURACIES[::-1]):
                ordered[prefix + name] = np.where(
                    swapped, 1 - values[prefix + other], values[prefix + name]
                )
        return ordered

    # Parameters, to start from or to simulate from.

    def point_from(
        self, sizes: FloatArray, counts: FloatArray, scale: FloatArray, rng: np.random.Generator
    ) -> Values:
        positive = counts[..., 1] / counts.sum(axis=-1)
        if positive[0].mean() > positive[1].mean() and not self.uses_truth:
            positive, sizes = positive[::-1], sizes[::-1]
        known = {"sensitivity": positive[1], "specificity": 1 - positive[0]}
        rows = self.study.accuracy_rows
        owner = np.unique(rows, return_index=True)[1] % rows.shape[1]
        owner = owner[np.unique(rows) >= rows.shape[1]]
        known |= {
            f"subgroup_{k}": v[owner] ** rng.uniform(0.8, 1.25, len(owner))
            for k, v in known.items()
        }
        known |= dict.fromkeys(("prevalence", "baseline_prevalence"), sizes / sizes.sum())
        known["loading"] = scale[0] * rng.uniform(
            0.4, 1, self.study.shape(*self.dims.get("loading", ()))
        )
        return self.graph.with_derived(starts.filled_in(self, known, rng))

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        require_known(self, parameters)
        name = "baseline_prevalence" if "baseline_prevalence" in self.dims else "prevalence"
        parameters = with_both_shares(self, parameters, name)
        wanted = [
            p.name for p in self.space.parameters if p.name not in (*NEUTRAL, "covariance_place")
        ]
        values = {key: shaped_parameter(self, parameters, key) for key in wanted}
        for key, value in values.items():
            require_rules({key.removeprefix("subgroup_").removeprefix("baseline_"): value})
        values |= given_strata(self, parameters, rng)
        if self.study.pairs:
            values["covariance_place"] = self._place_of(
                shaped_parameter(self, parameters, "covariance"), values
            )
        return self.graph.with_derived(values)

    def _place_of(self, covariance: FloatArray, values: Values) -> FloatArray:
        """Where in its range each covariance lies."""

        def at(place: float) -> FloatArray:
            places = np.full(covariance.shape, place)
            return self.graph.with_derived(values | {"covariance_place": places})["covariance"]

        low, high = at(0), at(1)
        if (outside := (covariance < low - 1e-9) | (covariance > high + 1e-9)).any():
            first = np.unravel_index(outside.argmax(), outside.shape)
            raise InputError(
                f"covariance is {covariance[first]:g} in class {first[0]} for "
                f"{self.coords['pair'][int(first[1])]}; with those accuracies it must lie from "
                f"{low[first]:z.4f} to {high[first]:z.4f}."
            )
        return ((covariance - low) / (high - low).clip(1e-300)).clip(0, 1)

    # What the user is told.

    def design_notices(self, method: str) -> list[Notice]:
        # Two tests are a usual design here, and `unidentified_advice` says when they are too few.
        return [n for n in super().design_notices(method) if n.code != "thin-design"]

    def unidentified_advice(self, lacking: int, undetermined: list[str]) -> str:
        stated = [
            f"{name} of {label}" if label else name
            for name in ("prevalence", *ACCURACIES)
            for label in self.study.priors.unfixed(name)
        ]
        kinds = dict.fromkeys(name.partition(" of ")[0] for name in undetermined)
        parts = [
            f"{kind} of {listing(own, 6)}" if any(own := _owners(kind, undetermined)) else kind
            for kind in kinds
        ]
        among = f" It leaves open the {'; the '.join(parts)}." if parts else ""
        return (
            "This design cannot identify the model, however many subjects it has: the model has "
            f"{counted(lacking, 'more parameter')} than the results can determine.{among} "
            f"At least {lacking} of those must "
            "have an informative prior or a fixed value, and you gave priors for "
            f"{listing(sorted(stated), 20) or 'none'}. Or add a test, verified subjects "
            f"({option('truth')}), or populations that differ ({option('population')})."
        )

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        notices = class_checks.prevalence_notices(self, estimate("prevalence"), with_prior)
        labels = self.quantities["youden"].flat_labels()
        if backwards := list(labels[estimate("youden") < -0.2]):
            message = (
                f"Test {listing(backwards, 5)} is positive more often in the healthy than in the "
                "diseased. Check that its results are coded the same way as the others'."
            )
            notices.append(Notice("reversed-rater", message))
        return notices + stratum_checks.separation_notices(self, estimate)


def _owners(kind: str, names: list[str]) -> list[str]:
    return [name.partition(" of ")[2] for name in names if name.partition(" of ")[0] == kind]
