"""A model bound to ratings: all that inference and diagnostics know of any model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Final, Self, cast

import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy.special import comb

from raterlens.backend.op import log_likelihood_rows, run_kernel
from raterlens.common.arrays import WHOLE, BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import current_flags, option, uses_priors
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_levels
from raterlens.data.record import ratings_per_subject, require_named_raters
from raterlens.likelihood.design import Design, Patterns
from raterlens.likelihood.simulation import Simulated, simulate
from raterlens.likelihood.terms import Terms
from raterlens.models.core.class_order import permuted
from raterlens.models.core.functions import ClosedFormEm, Functions, Settings
from raterlens.models.core.graph import ModelGraph, Space, building
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.priors import ACCURACIES, WatchedPriors
from raterlens.models.core.quantity import Counting, Quantity
from raterlens.models.core.structure import Structure

_SCORING_BUDGET = 2e7  # draws times the cost of a gradient


class BoundModel[Layout: StudyLayout]:
    """A model's PyMC block on one study, with the model's own `Functions`."""

    def __init__(
        self, model: Any, ratings: Ratings, refinement: int = 0, structure: Structure | None = None
    ) -> None:
        """`model` is the user's `Model`. A `structure` keeps the coding of an earlier binding."""
        self.functions: Functions[BoundModel] = model._functions
        self.takes_labels = self.functions.takes_labels
        self._likelihood = self.functions.likelihood or _ProbitLikelihood()
        require_named_raters(ratings, "a model")
        if not (ratings.ordered or self.takes_labels):
            command = "raterlens labels" if current_flags() else "LabelModel"
            raise InputError(
                f"This model needs a scale with an order, and these are unordered labels. Use "
                f"{command}, or give the order with {option('levels')}."
            )
        if (markers := ranked_markers(ratings)) and not self.functions.takes_measurements:
            cuts = {marker.rater: "X" for marker in list(markers.values())[:3]}
            raise InputError(
                f"This model needs levels, and {listing([m.rater for m in markers.values()], 5)} "
                "gave measurements. The accuracy model takes them as they are. Or cut each in two, "
                f"as with {option('positive_from', cuts)}, or group them with {option('bins', 5)}."
            )
        self.model, self.ratings, self.refinement = model, ratings, refinement
        structure = structure or model._structure(ratings)
        self.study: Final = cast(
            Layout, self.functions.lay_out(model, ratings, structure, refinement)
        )
        self.coords = self.study.coords

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs and compiled code cannot be pickled, so they are made again."""
        arguments = self.model, self.ratings, self.refinement, self.study.structure
        return (
            BoundModel,
            arguments,
            self.graph.hyperparameters() if "graph" in vars(self) else None,
        )

    def __setstate__(self, hyperparameters: Values) -> None:
        self.graph.set_hyperparameters(hyperparameters)

    @cached_property
    def settings(self) -> Settings:
        return self.functions.settings(self)

    # The PyMC model, and what is read from it.

    def build(self, plain: bool = False) -> pm.Model:
        """A PyMC model of the user's own, to extend."""
        design = replace(self.study.design, plain=plain)
        model = self.model._define(replace(self.study, design=design, may_omit_observed=False))
        return freeze_dims_and_data(model, data=[]) if plain else model  # JAX needs fixed shapes

    @cached_property
    def graph(self) -> ModelGraph:
        with building():
            return ModelGraph(self.model._define(self.study))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter, derived ones included."""
        return self.graph.dims

    @cached_property
    def space(self) -> Space:
        return self._likelihood.space(self)

    @cached_property
    def design(self) -> Design:
        return self.graph.design

    def from_free(self, points: FloatArray) -> Values:
        return self.graph.from_free(points)

    def to_free(self, values: Values) -> FloatArray:
        return self.graph.to_free(values)

    # The ratings, and the same model on others.

    @cached_property
    def observed(self) -> IntArray:
        """The level of each rating, subject by subject."""
        return self.ratings.codes.by_subject(self.ratings.codes.level)

    @cached_property
    def patterns(self) -> Patterns:
        return self.design.patterns(self.observed)

    @cached_property
    def rule(self) -> FloatArray:
        """The nodes and weights by which the subject effect is integrated out."""
        return self.design.rule(self.patterns)

    @cached_property
    def unverified(self) -> Design:
        return self.design.unverified()

    @property
    def uses_truth(self) -> bool:
        return self.ratings.codes.truth is not None and "class" in self.coords

    @property
    def informative(self) -> BoolArray:
        """The subjects who add to the likelihood: the rated, and the verified."""
        rated, truth = ratings_per_subject(self.ratings) > 0, self.ratings.codes.truth
        return rated | (truth.codes >= 0) if truth and self.uses_truth else rated

    def rebind(self, ratings: Ratings, refinement: int) -> Self:
        """The same model, with parameters of the same meaning, on other ratings or a finer rule."""
        return type(self)(self.model, ratings, refinement, self.study.structure)

    def refined(self) -> Self:
        """The same model on the next finer rule of integration."""
        if self.design.slope_sizes:  # their grid is part of the graph
            return self.rebind(self.ratings, self.refinement + 1)
        design = replace(self.design, refinement=self.refinement + 1)
        return self._altered(
            refinement=design.refinement, design=design, rule=design.rule(self.patterns)
        )

    def with_levels(self, levels: IntArray) -> Self:
        """The same design and priors with other ratings, whose levels are like `observed`."""
        ratings, patterns = with_levels(self.ratings, levels), self.design.patterns(levels)
        rule = self.design.rule(patterns)
        return self._altered(ratings=ratings, observed=levels, patterns=patterns, rule=rule)

    def without_truth(self) -> Self:
        """The same patterns, as if no subject's truth were known."""
        populations = self.patterns.populations
        if offset := self.design.picked_offset:
            populations = populations % offset
        log_factors = np.zeros_like(self.patterns.log_factors)
        return self._altered(
            patterns=self.patterns._replace(populations=populations, log_factors=log_factors)
        )

    def _altered(self, **attributes: Any) -> Self:
        """A copy that shares the graph, which takes longer to build than a small study to fit."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        for name in ("em", "_unweighted"):  # which hold the patterns
            vars(other).pop(name, None)
        return other

    # The likelihood of the ratings, and draws of new ones.

    @cached_property
    def em(self) -> ClosedFormEm | None:
        return self._likelihood.em(self)

    def terms(self, values: Values) -> Terms:
        return self._likelihood.terms(self, values)

    def evaluate(self, values: Values, levels: IntArray | None = None) -> tuple[Any, Any]:
        """The log-likelihood by subject and the posterior by (pattern, class, moment), at one set.

        `levels`, laid out like `observed`, stand in for the study's own, and no truth is known.
        """
        patterns = self.patterns if levels is None else self.unverified.patterns(levels, False)
        return self._likelihood.evaluate(self, values, patterns)

    def by_pattern(self, values: Values) -> FloatArray:
        """The log-likelihood of one subject with each pattern, by (..., pattern).

        Here every rating has its whole weight, so that the figure can be set beside any model's.
        """
        return self._likelihood.by_pattern(self._unweighted or self, values)

    @cached_property
    def _unweighted(self) -> Self | None:
        if self.design.weights is None:
            return None
        entries = self.patterns.entries.copy()
        entries[:, 5] = WHOLE
        return self._altered(patterns=self.patterns._replace(entries=entries))

    def integrate(self, terms: Terms, patterns: Patterns) -> tuple[Any, Any]:
        """What `evaluate` gives, but by the kernel and from any arguments of the likelihood."""
        return run_kernel(self.design.kernel, *terms, *patterns, self.rule, np.zeros(0))[:2]

    def log_constants(self) -> FloatArray:
        """By subject, what to add to the log-likelihood before it is compared with another model's.

        A panel of experts gives the chance of a count of calls, which its arrangements share.
        """
        if not (panel := self.design.panel):
            return np.zeros(len(self.ratings.subjects))
        counts = panel.counts(self.observed, self.design.subjects, len(self.ratings.subjects))
        return -np.log(comb(*counts))

    @property
    def gradient_cost(self) -> int:
        """What a gradient costs: counted, not timed, so that a seed gives one result anywhere."""
        entries, classes = self.patterns.entries, len(self.design.extremes)
        if self.design.views:
            return classes * (4 * len(entries) + 40 * len(np.unique(entries[:, 3])))
        return classes * (20 * len(entries) + len(self.patterns.readings))

    def simulate(self, values: Values, rng: np.random.Generator) -> Simulated:
        """Draw new subjects at one set of values. Their levels are laid out like `observed`."""
        if self.functions.simulate:
            return self.functions.simulate(self, values, rng)
        return simulate(self.unverified, self.terms(values), rng)

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        return self.functions.check_parameters(self, parameters, rng)

    # Starts.

    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        return self.functions.random_start(self, rng, for_chain)

    def distant_starts(self, rng: np.random.Generator) -> dict[str, Values]:
        own = self.functions.distant_starts(self, rng)
        return own or {f"random {i}": self.random_start(rng) for i in (1, 2, 3)}

    def generic_point(self, rng: np.random.Generator) -> Values:
        own = self.functions.generic_point
        return own(self, rng) if own else self.random_start(rng)

    # The order of the classes.

    @cached_property
    def priors_order_classes(self) -> bool:
        """Whether the user's priors say which class is which. If so, do not relabel."""
        stated, numbers = self.study.priors.keys(), self.graph.hyperparameters()
        return bool(stated & set(ACCURACIES)) or any(
            np.ptp(numbers[name], axis=-1 if name == "prevalence" else 0).any()
            for name in stated & {"prevalence", "level_probabilities"} & numbers.keys()
        )

    def in_order(self, values: Values, anchored: Sequence[int] | None = None) -> BoolArray:
        """Whether `relabel` would change nothing."""
        if not self.functions.class_order:
            return np.array(True)
        anchored = self.settings.anchored if anchored is None else anchored
        return (np.diff(self.functions.class_order(self, values, anchored)) > 0).all(axis=-1)

    def ascending(self, values: Values) -> BoolArray:
        """Whether the classes are in order, whatever the truth or the priors say."""
        return self.in_order(values, [])

    def relabel(self, values: Values, anchored: Sequence[int] | None = None) -> Values:
        """Put the classes that are not anchored in the model's order.

        The likelihood does not change, unless `anchored` is given and frees some that are.
        """
        anchored = self.settings.anchored if anchored is None else anchored
        if self.functions.relabel:
            return self.functions.relabel(self, values, anchored)
        order = self.functions.class_order
        return permuted(values, self.dims, order(self, values, anchored)) if order else values

    # What is reported.

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self.functions.quantities(self)

    @cached_property
    def counting(self) -> Counting | None:
        """What a second stage should count against the true classes; None if it has none."""
        own = self.functions.counting
        return (
            own(self) if own and self.settings.has_second_stage and self.model.allowance else None
        )

    def answers(self, values: Values) -> Values:
        """The headline quantities."""
        return {name: self.quantities[name].compute(values) for name in self.settings.headline}

    def answer_table(self, values: Values) -> pd.DataFrame:
        """The headline quantities of sets of values along one leading axis, a column each."""
        columns: dict[str, FloatArray] = {}
        for name, answer in self.answers(values).items():
            quantity = self.quantities[name]
            labels = [f"{name}[{label}]" if label else name for label in quantity.flat_labels()]
            columns |= dict(zip(labels, answer.reshape(len(answer), len(labels)).T, strict=True))
        return pd.DataFrame(columns)

    def class_chances(self, verdict: bool) -> Callable[[Values], FloatArray]:
        """A function of one set of values: each class's posterior probability, by pattern."""
        if self.functions.class_chances:
            return self.functions.class_chances(self, verdict)
        if verdict:
            raise InputError(f"{self.model!r} gives no verdict. Fit an AccuracyModel.")
        return self.class_posterior

    def class_posterior(self, values: Values) -> FloatArray:
        """Each class's posterior probability by (pattern, class), at one set of values."""
        shape = len(self.patterns.populations), len(self.coords["class"]), -1
        return self.evaluate(values)[1][..., 0].reshape(shape).sum(axis=-1)

    @property
    def scoring_draws(self) -> int | None:
        """Over about how many draws to average a model's own, slower, `class_chances`."""
        if not self.functions.class_chances:
            return None
        return int(np.clip(_SCORING_BUDGET / self.gradient_cost, 100, 600))

    def design_notices(self, method: str) -> list[Notice]:
        """What these ratings mean for a fit by this method. Refuses what cannot be fitted."""
        notices = self.functions.design_notices(self, method)
        notices += _joined_category_notices(self.study.structure)
        return notices + (_unused_prior_notices(self) if uses_priors(method) else [])

    def notes(self) -> list[str]:
        return self.functions.notes(self)

    def prior_notes(self) -> list[str]:
        return self.functions.prior_notes(self)


class _ProbitLikelihood:
    """The `Likelihood` that follows from the block alone, through its graph and the kernel."""

    def space(self, bound: BoundModel) -> Space:
        idle = dict(bound.settings.idle)
        for name, fixed in bound.graph.fixed_coordinates().items():
            idle[name] = idle.get(name, False) | fixed
        return Space(bound.graph.free_variables, idle)

    def terms(self, bound: BoundModel, values: Values) -> Terms:
        return bound.graph.terms(values)

    def evaluate(self, bound: BoundModel, values: Values, patterns: Patterns) -> tuple[Any, Any]:
        return bound.integrate(bound.graph.terms(values), patterns)

    def by_pattern(self, bound: BoundModel, values: Values) -> FloatArray:
        each_once = bound.patterns._replace(pattern_of=np.arange(len(bound.patterns.populations)))
        data = *each_once, bound.rule, np.zeros(0)
        return log_likelihood_rows(bound.design.kernel, bound.graph.terms(values), data)

    def em(self, bound: BoundModel) -> None:
        return None


def _unused_prior_notices(bound: BoundModel) -> list[Notice]:
    """Name the stated priors that the model's block does not read, on this study."""
    if not (priors := bound.study.priors):
        return []
    watched = WatchedPriors(priors)
    with building():
        bound.model._define(replace(bound.study, priors=watched))
    # A fixed value may act through the layout, as a covariance does. The allowance acts afterwards.
    used = watched.read | priors.only_fixed().keys() | {"allowance"}
    if not (unused := [name for name in priors if name not in used]):
        return []
    message = (
        f"Your prior on {listing(unused)} had no effect: with these ratings, options and other "
        "priors, the model has no use for it."
    )
    return [Notice("priors-unused", message)]


def _joined_category_notices(structure: Structure) -> list[Notice]:
    notices = []
    for name, variable in structure.variables.items():
        if joined := [" and ".join(f'"{text}"' for text in texts) for texts in variable.joined]:
            message = (
                f'Covariate "{name}" has spellings that were taken as one category: '
                f"{listing(joined, 5)}. If they are different categories, rename one."
            )
            notices.append(Notice("labels-joined", message))
    return notices
