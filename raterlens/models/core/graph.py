"""Read a model's PyMC block: its parameters, its log density, and NumPy functions of both.

Nothing here knows a prior or a transform. All come from the block, so a change to it is followed
by every method of fitting, and by the checks.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from threading import RLock
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors

from raterlens.backend.evaluator import DensityGraph
from raterlens.backend.functions import ArrayFunction
from raterlens.common.arrays import BoolArray, FloatArray, Tensor, Values
from raterlens.likelihood.terms import Terms
from raterlens.models.core.hyperparameters import SUFFIX
from raterlens.models.core.quantity import Support
from raterlens.models.core.transforms import PartlyFixed

if TYPE_CHECKING:
    from raterlens.likelihood.design import Design

_SUPPORTS: dict[str, Support] = {"logit": "probability", "log": "positive", "real": "real"}
OBSERVED = "ratings"
# The distribution of these is part of the likelihood, and `ml` integrates them out.
RANDOM_EFFECTS = ("rater_score",)
_COORDINATES = {"log": "log", "logodds": "logit", "sticks": "logit"}  # by the transform's name
_FARTHEST = 700.0  # in a log or a logit; the exponential of more would overflow
_BUILDING = RLock()  # PyTensor keeps its settings in globals


@dataclass(frozen=True)
class Parameter:
    name: str
    shape: tuple[int, ...]
    free_shape: tuple[int, ...]
    coordinate: str  # what each free coordinate is: a "logit", a "log", or "real"
    random: bool  # random effects come last, and do not count as parameters


class Space:
    def __init__(
        self, parameters: list[Parameter], idle: Mapping[str, BoolArray] | None = None
    ) -> None:
        """`idle` marks coordinates that the likelihood ignores, such as past a short scale."""
        self.parameters = parameters
        sizes = [int(np.prod(parameter.free_shape)) for parameter in parameters]
        self.size = sum(sizes)
        self.n_effects = sum(n for n, p in zip(sizes, parameters, strict=True) if p.random)
        self.n_parameters = self.size - self.n_effects
        masks = [np.broadcast_to((idle or {}).get(p.name, False), p.free_shape) for p in parameters]
        self.idle: BoolArray = np.concatenate(masks, axis=None)
        self.n_free = self.n_parameters - int(self.idle.sum())  # as users count parameters
        self._sizes = sizes

    @cached_property
    def coordinates(self) -> np.ndarray:
        return np.repeat([parameter.coordinate for parameter in self.parameters], self._sizes)

    @cached_property
    def owners(self) -> np.ndarray:
        return np.repeat([parameter.name for parameter in self.parameters], self._sizes)

    def support(self, name: str) -> Support:
        """The range of a parameter. Derived ones are taken to have no bounds."""
        kinds = {parameter.name: parameter.coordinate for parameter in self.parameters}
        return _SUPPORTS[kinds.get(name, "real")]


@contextmanager
def _in_doubles() -> Iterator[None]:
    """The kernel works in double precision, whatever the user's `floatX`."""
    with _BUILDING, pytensor.config.change_flags(floatX="float64"):
        yield


@contextmanager
def building() -> Iterator[None]:
    """Build graphs one thread at a time, and outside any `with pm.Model()` of the user's."""
    with _in_doubles(), pm.Model(model=None):
        yield


class ModelGraph:
    def __init__(self, model: pm.Model) -> None:
        self.model, likelihood = model, model[OBSERVED].owner
        self.design: Design = likelihood.op.design
        self._terms = list(likelihood.op.dist_params(likelihood))
        free = [variable for variable in model.free_RVs if variable.name != OBSERVED]
        self.parameters = [variable for variable in free if variable.name not in RANDOM_EFFECTS]
        self._effects = [variable for variable in free if variable.name in RANDOM_EFFECTS]
        self._free = self.parameters + self._effects
        self.dims: dict[str, tuple[str, ...]] = {
            variable.name: tuple(model.named_vars_to_dims.get(variable.name, ()))
            for variable in (*self._free, *model.deterministics)
        }

    @cached_property
    def free_variables(self) -> list[Parameter]:
        """The free parameters, in the order in which a point holds them."""
        transforms = self.model.rvs_to_transforms
        return [
            Parameter(
                name=variable.name,
                shape=self._shape(variable),
                free_shape=free_shape,
                coordinate=_COORDINATES.get(getattr(transforms[variable], "name", ""), "real"),
                random=variable.name in RANDOM_EFFECTS,
            )
            for variable, free_shape in zip(self._free, self._to_free.shapes, strict=True)
        ]

    def fixed_coordinates(self) -> dict[str, BoolArray]:
        """By parameter, the coordinates of the entries that the user fixed."""
        transforms = self.model.rvs_to_transforms
        return {v.name: t.idle for v in self._free if isinstance(t := transforms[v], PartlyFixed)}

    def from_free(self, points: FloatArray) -> Values:
        """All parameters, derived ones included, from vectors of free coordinates."""
        return dict(zip(self.dims, self._from_free.of_vectors(points), strict=True))

    def to_free(self, values: Values) -> FloatArray:
        """The inverse of `from_free`. A value that its prior rules out goes to the middle."""
        parts = self._to_free(*(values[variable.name] for variable in self._free))
        leading = parts[0].shape[: parts[0].ndim - len(self._to_free.shapes[0])]
        points = np.concatenate([part.reshape(*leading, -1) for part in parts], axis=-1)
        return np.nan_to_num(points, posinf=_FARTHEST, neginf=-_FARTHEST)

    def with_derived(self, values: Values) -> Values:
        """The free parameters in `values`, and the model's `pm.Deterministic`s of them."""
        free = [values[variable.name] for variable in self._free]
        return dict(zip(self.dims, (*free, *self._derived(*free)), strict=True))

    def terms(self, values: Values) -> Terms:
        """The likelihood's arguments. Cutpoints and other derived values are taken as given."""
        names, function = self._of_named
        return Terms(*function(*(values[name] for name in names)))

    def density(self, with_prior: bool, data: Sequence[np.ndarray]) -> DensityGraph:
        """The log posterior, or the log-likelihood joint with any random effects."""
        model = self.model
        observed = [variable for variable in model.observed_RVs if variable.name != OBSERVED]
        variables = self._effects + observed + (self.parameters if with_prior else [])
        with _in_doubles():
            addends = [term for v in variables for term in self._log_density(v, jacobian=True)]
            addends += model.potentials if with_prior else []
            graphs = model.replace_rvs_by_values([*self._terms, *addends])
        terms = len(self._terms)
        return DensityGraph(
            self._value_inputs, graphs[:terms], graphs[terms:], data, self.design.kernel
        )

    def log_priors(self, values: Values, in_logits: bool = False) -> Values:
        """Each parameter's log prior density, and any potential, by the leading axes.

        With `in_logits`, that of a probability is the density of its logit.
        """
        logs = {}
        with _in_doubles():
            for variable, parameter in zip(self.parameters, self.free_variables, strict=False):
                terms = self._log_density(variable, in_logits and parameter.coordinate == "logit")
                logs[variable.name] = sum(term.sum() for term in terms)
            logs |= {potential.name: potential.sum() for potential in self.model.potentials}
            graphs = self.model.replace_rvs_by_values(list(logs.values()))
            function = ArrayFunction(self._value_inputs, graphs)
        return dict(zip(logs, function.of_vectors(self.to_free(values)), strict=True))

    def _log_density(self, variable: Tensor, jacobian: bool) -> list[Tensor]:
        """This variable's terms in `model.logp`, which itself takes longer than a small fit."""
        terms = [pm.logp(variable, variable, warn_rvs=False)]
        if jacobian and (transform := self.model.rvs_to_transforms[variable]):
            value = self.model.rvs_to_values[variable]
            terms.append(transform.log_jac_det(value, *variable.owner.inputs))
        return terms

    def prior_sampler(self, rng: np.random.Generator) -> Callable[[], Values]:
        """A function that draws one set of parameters from the priors."""
        with _in_doubles():
            draw = pm.compile(
                [], self._free, random_seed=int(rng.integers(2**62)), mode="FAST_COMPILE"
            )
        names = [variable.name for variable in self._free]

        def sample() -> Values:
            values = self.with_derived(dict(zip(names, draw(), strict=True)))
            return self.from_free(self.to_free(values)) if self.fixed_coordinates() else values

        return sample

    def hyperparameters(self) -> Values:
        """The numbers in each prior, by the parameter's name."""
        return {name: data.get_value() for name, data in self._prior_data().items()}

    def set_hyperparameters(self, numbers: Mapping[str, FloatArray]) -> None:
        for name, data in self._prior_data().items():
            if name in numbers:
                shape = data.get_value().shape
                data.set_value(np.broadcast_to(numbers[name], shape).astype(float, order="C"))

    def _prior_data(self) -> dict[str, Tensor]:
        found = (data for data in self.model.data_vars if data.name.endswith(SUFFIX))
        return {data.name.removesuffix(SUFFIX): data for data in found}

    def _shape(self, variable: Tensor) -> tuple[int, ...]:
        if len(dims := self.dims[variable.name]) != variable.ndim:
            raise ValueError(f"The variable {variable.name} needs a name in dims for each axis.")
        return tuple(len(self.model.coords[dim]) for dim in dims)

    def _function(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> ArrayFunction:
        with _in_doubles():
            return ArrayFunction({variable: self._shape(variable) for variable in inputs}, outputs)

    @cached_property
    def _value_inputs(self) -> dict[Tensor, tuple[int, ...]]:
        values = (self.model.rvs_to_values[variable] for variable in self._free)
        return dict(zip(values, self._to_free.shapes, strict=True))

    @cached_property
    def _from_free(self) -> ArrayFunction:
        with _in_doubles():
            named = self.model.replace_rvs_by_values([*self._free, *self.model.deterministics])
            return ArrayFunction(self._value_inputs, named)

    @cached_property
    def _to_free(self) -> ArrayFunction:
        def transformed(variable: Tensor) -> Tensor:
            transform = self.model.rvs_to_transforms[variable]
            return transform.forward(variable, *variable.owner.inputs) if transform else variable

        with _in_doubles():
            return self._function(self._free, [*map(transformed, self._free)])

    @cached_property
    def _derived(self) -> ArrayFunction:
        return self._function(self._free, self.model.deterministics)

    @cached_property
    def _of_named(self) -> tuple[list[str], ArrayFunction]:
        """The likelihood's arguments as a function of the named variables nearest to them."""
        named = [*self._free, *self.model.deterministics]
        reached = set(ancestors(self._terms, blockers=named))
        inputs = [variable for variable in named if variable in reached]
        return [variable.name for variable in inputs], self._function(inputs, self._terms)
