"""A model's PyMC block on one set of ratings: its parameters, its likelihood, and new draws."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
from pymc.model.transform.optimization import freeze_dims_and_data

from raterlens.backend.op import log_likelihood_rows, run_kernel
from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError
from raterlens.common.options import current_flags, option
from raterlens.data.ratings import Ratings, ratings_per_subject, require_raters_and_scale
from raterlens.data.rearranging import with_levels
from raterlens.likelihood.design import Design, Patterns
from raterlens.likelihood.simulation import Simulated, simulate
from raterlens.likelihood.terms import Terms
from raterlens.models.binding.graph import ModelGraph, building
from raterlens.models.binding.space import Space
from raterlens.models.layout.structure import Structure
from raterlens.models.layout.study import StudyLayout


class BoundLikelihood[Layout: StudyLayout](ABC):
    """The part of a `BoundModel` that follows from the block alone."""

    takes_labels: ClassVar[bool] = False  # whether the ratings may be unordered

    def __init__(
        self, model: Any, ratings: Ratings, refinement: int, structure: Structure | None = None
    ) -> None:
        """`model` is the user's `Model`. A `structure` keeps the coding of an earlier binding."""
        require_raters_and_scale(ratings, "a model")
        if not (ratings.ordered or self.takes_labels):
            command = "raterlens labels" if current_flags() else "LabelModel"
            raise InputError(
                f"This model needs a scale with an order, and these are unordered labels. Use "
                f"{command}, or give the order with {option('levels')}."
            )
        self.model, self.ratings, self.refinement = model, ratings, refinement
        self.study = self._lay_out(structure or model._structure(ratings))
        self.coords = self.study.coords

    def rebind(self, ratings: Ratings, refinement: int) -> Self:
        """The same model, with parameters of the same meaning, on other ratings or a finer rule."""
        return type(self)(self.model, ratings, refinement, self.study.structure)

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs and compiled code cannot be pickled, so they are made again."""
        arguments = self.model, self.ratings, self.refinement, self.study.structure
        return (
            type(self),
            arguments,
            self.graph.hyperparameters() if "graph" in vars(self) else None,
        )

    def __setstate__(self, hyperparameters: Values) -> None:
        self.graph.set_hyperparameters(hyperparameters)

    @abstractmethod
    def _lay_out(self, structure: Structure) -> Layout: ...

    def idle_coordinates(self) -> dict[str, BoolArray]:
        """By parameter, the free coordinates that the likelihood ignores."""
        return {}

    def log_constants(self) -> FloatArray:
        """By subject, what makes the likelihood that of the very ratings, and so comparable."""
        return np.zeros(len(self.ratings.subjects))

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
        """Of each parameter, derived ones included."""
        return self.graph.dims

    @cached_property
    def space(self) -> Space:
        idle, fixed = self.idle_coordinates(), self.graph.fixed_coordinates()
        both = {name: idle.get(name, False) | mask for name, mask in fixed.items()}
        return Space(self.graph.free_variables, idle | both)

    @cached_property
    def design(self) -> Design:
        return self.graph.design

    def from_free(self, points: FloatArray) -> Values:
        return self.graph.from_free(points)

    def to_free(self, values: Values) -> FloatArray:
        return self.graph.to_free(values)

    # The likelihood of the ratings, and draws of new ones.

    @cached_property
    def observed(self) -> IntArray:
        """The level of each rating, subject by subject."""
        return self.ratings.codes.by_subject(self.ratings.codes.level)

    @cached_property
    def patterns(self) -> Patterns:
        return self.design.patterns(self.observed)

    @cached_property
    def rule(self) -> FloatArray:
        return self.design.rule(self.patterns)

    def refined(self) -> Self:
        """The same on the next finer rule of integration."""
        if self.design.slope_sizes:  # their grid is part of the graph
            return self.rebind(self.ratings, self.refinement + 1)
        design = replace(self.design, refinement=self.refinement + 1)
        rule = design.rule(self.patterns)
        return self._altered(refinement=design.refinement, design=design, rule=rule)

    def with_levels(self, levels: IntArray) -> Self:
        """The same design and priors with other levels, which are laid out like `observed`."""
        ratings, patterns = with_levels(self.ratings, levels), self.design.patterns(levels)
        rule = self.design.rule(patterns)
        return self._altered(ratings=ratings, observed=levels, patterns=patterns, rule=rule)

    def blind(self) -> Self:
        """The same patterns, as if no subject's truth were known."""
        populations = self.patterns.populations
        if offset := self.design.picked_offset:
            populations = populations % offset
        log_factors = np.zeros_like(self.patterns.log_factors)
        patterns = self.patterns._replace(populations=populations, log_factors=log_factors)
        return self._altered(patterns=patterns)

    def _altered(self, **attributes: Any) -> Self:
        """A copy that shares the graph, which takes longer to build than a small study to fit."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        return other

    @property
    def gradient_cost(self) -> int:
        """What a gradient costs: counted, not timed, so that a seed gives one result anywhere."""
        patterns = self.patterns
        return len(self.design.extremes) * (20 * len(patterns.entries) + len(patterns.readings))

    @property
    def informative(self) -> BoolArray:
        """The subjects who add to the likelihood: the rated, and the verified."""
        rated, truth = ratings_per_subject(self.ratings) > 0, self.ratings.codes.truth
        return rated | (truth.codes >= 0) if truth and self.uses_truth else rated

    @property
    def uses_truth(self) -> bool:
        return self.ratings.codes.truth is not None and "class" in self.coords

    def terms(self, values: Values) -> Terms:
        return self.graph.terms(values)

    def evaluate(self, values: Values, levels: IntArray | None = None) -> tuple[Any, Any]:
        """Log-likelihood by subject and the kernel's posterior, at one set of values.

        `levels`, laid out like `observed`, stand in for the study's own, and no truth is known.
        """
        if levels is None:
            return self.integrate(self.terms(values), self.patterns)
        return self.integrate(self.terms(values), self.unverified.patterns(levels, merge=False))

    def by_pattern(self, values: Values) -> FloatArray:
        """The log-likelihood of one subject with each pattern, by (..., pattern)."""
        terms, count = self.terms(values), len(self.patterns.populations)
        data = *self.patterns._replace(pattern_of=np.arange(count)), self.rule, np.zeros(0)
        return log_likelihood_rows(self.design.kernel, terms, data)

    def integrate(self, terms: Terms, patterns: Patterns) -> tuple[Any, Any]:
        """The kernel's log-likelihood by subject, and its posterior by (pattern, class, moment)."""
        return run_kernel(self.design.kernel, *terms, *patterns, self.rule, np.zeros(0))[:2]

    @cached_property
    def unverified(self) -> Design:
        return self.design.unverified()

    def simulate(self, values: Values, rng: np.random.Generator) -> Simulated:
        """Draw new subjects at one set of values. Their levels are laid out like `observed`."""
        return simulate(self.unverified, self.terms(values), rng)
