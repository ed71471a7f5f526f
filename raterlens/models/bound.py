"""A model bound to ratings: all that inference and diagnostics know of any model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from raterlens.data.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.data.ratings import Ratings
from raterlens.models import kernel
from raterlens.models.design import Design, Patterns
from raterlens.models.model import Model
from raterlens.models.ops import Tensor
from raterlens.models.parameters import Space
from raterlens.models.quadrature import make_rule
from raterlens.models.quantities import Quantity
from raterlens.models.simulation import EXTRA_NOISE, rate

if TYPE_CHECKING:
    import pymc as pm

OBSERVED = "ratings"  # the name of the observed variable


class BoundModel(ABC):
    """A subclass sets the attributes and fills in the abstract methods.

    Methods that take `Values` accept leading axes of draws, unless they speak of one set.
    """

    model: Model
    ratings: Ratings
    quadrature: str
    refinement: int
    space: Space
    design: Design
    coords: dict[str, tuple[str, ...]]
    dims: dict[str, tuple[str, ...]]  # of the parameters, derived ones included
    quantities: dict[str, Quantity]
    # The quantities by which two solutions are told apart, each with a difference that matters.
    headline: dict[str, float]
    # Whether the user's priors say which class is which, so that renumbering would be wrong.
    prior_pins_classes: bool

    @abstractmethod
    def derive(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Parameters that follow from the free ones, as arrays or PyTensor variables."""

    @abstractmethod
    def terms(self, values: Mapping[str, Tensor]) -> Sequence[Tensor]:
        """The kernel's first five arguments from one set of parameters, derived ones included."""

    @abstractmethod
    def mean_ratings(self, values: Values) -> FloatArray:
        """Each class's mean rating, by which the classes are ordered."""

    @abstractmethod
    def random_start(self, rng: np.random.Generator) -> Values:
        """A starting point. Successive ones should reach all the plausible optima."""

    @abstractmethod
    def generic_point(self, rng: np.random.Generator) -> Values:
        """Moderate parameters without coincidences, at which to judge identifiability."""

    @abstractmethod
    def gist(self, answers: Values) -> str:
        """One set of headline quantities in a few words."""

    @abstractmethod
    def simpler_models(self) -> dict[str, Model]:
        """Models to suggest when the design cannot identify this one, by their flags."""

    @cached_property
    def observed(self) -> IntArray:
        return self.ratings._by_subject(self.ratings._level)

    @cached_property
    def patterns(self) -> Patterns:
        return self.design.patterns(self.observed)

    @cached_property
    def rule(self) -> FloatArray:
        return self.refined_rule(self.refinement)

    def refined_rule(self, refinement: int) -> FloatArray:
        table_rows = len(self.patterns.entries) * len(self.design.extremes)
        return make_rule(self.quadrature, self.observed.shape[1], table_rows, refinement)

    def build(self) -> "pm.Model":
        from raterlens.models.distributions import build

        return build(self)

    def unpack(self, free: FloatArray) -> Values:
        """All parameters, from vectors of free coordinates."""
        values = self.space.constrain(free)
        return values | self.derive(values)

    def answers(self, values: Values) -> Values:
        """The headline quantities."""
        return {name: self.quantities[name].compute(values) for name in self.headline}

    def evaluate(self, values: Values, rule: FloatArray | None = None) -> tuple[Any, Any]:
        """Log-likelihood by subject and class probabilities by pattern, at one set of values."""
        terms = (np.array(term, dtype=np.float64, order="C") for term in self.terms(values))
        rule = self.rule if rule is None else rule
        return kernel.likelihood(*terms, *self.patterns, rule, np.zeros(0))[:2]

    def draw(self, values: Values, rng: np.random.Generator) -> IntArray:
        """New subjects' levels, laid out like `observed`, from one set of parameters."""
        subjects, readings = self.design.cells.shape
        noise = rng.standard_normal((subjects, readings + EXTRA_NOISE))
        return rate(np, self.design, self.terms(values), noise)

    def in_order(self, values: Values) -> BoolArray:
        return (np.diff(self.mean_ratings(values)) >= 0).all(axis=-1)

    def reorder(self, values: Values) -> Values:
        """Renumber the classes by mean rating, lowest first. The likelihood does not change."""
        order = np.argsort(self.mean_ratings(values), axis=-1, kind="stable")
        ordered = dict(values)
        for name, value in values.items():
            if self.dims[name][0] == "class":
                index = order.reshape(order.shape + (1,) * (value.ndim - order.ndim))
                ordered[name] = np.take_along_axis(value, index, axis=order.ndim - 1)
        return ordered
