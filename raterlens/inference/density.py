"""The log density of a model's PyMC form: the one function that every method works from."""

from time import perf_counter
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import in2out

from raterlens.data.arrays import FloatArray
from raterlens.inference.batches import cores, evaluate_rows
from raterlens.inference.compilation import compile_density, make_table, python_caller
from raterlens.inference.hoisting import hoist
from raterlens.inference.surface import Surface
from raterlens.models.bound import BoundModel
from raterlens.models.parameters import Effect, Parameter

_THREADED_SECONDS = 2e-3  # below this, handing work to threads costs more than it saves


class Density(Surface):
    """Log density and gradient over `bound.space`.

    `aim` chooses the target, and `weights` (one for each subject) may be changed in place.
    Neither compiles anything.
    """

    def __init__(self, bound: BoundModel) -> None:
        self.bound = bound
        model = bound.build()
        self.weights = np.ones(len(bound.ratings.subjects))
        self.target, self._prior_weight, self._seconds_each = "likelihood", np.zeros(()), 0.0
        dials = {
            pt.dvector(): self.weights,
            pt.dscalar(): self._prior_weight,
        }
        cost, data = hoist(
            _cost(model, bound.space.parameters, *dials), [*model.value_vars, *dials]
        )
        data = dials | {variable: np.array(value, order="C") for variable, value in data.items()}

        self.compiled = compile_density(cost, model.value_vars, list(data))
        self._arrays = list(data.values())  # the table holds their addresses
        self.table = make_table([p.free_shape for p in bound.space.parameters], self._arrays)
        self._point, self._gradient = np.empty((2, bound.space.size))
        self._value = np.empty(1)
        buffers = (self._point, self._gradient, self._value, self.table)
        self._arguments = (bound.space.size, *(buffer.ctypes.data for buffer in buffers))
        self._call = python_caller(self.compiled)

    def aim(self, target: str) -> "Density":
        """Choose the "likelihood", joint with any random effects, or the "posterior"."""
        self.target, self._prior_weight[...] = target, {"likelihood": 0, "posterior": 1}[target]
        return self

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        self._point[:] = point
        if self._call(*self._arguments):
            return -np.inf, np.zeros(len(point))
        return float(self._value[0]), self._gradient.copy()

    def many(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Heights and gradients of the rows. The number of threads changes no result."""
        threads = cores() if self._seconds_each * len(points) > _THREADED_SECONDS else 1
        start = perf_counter()
        results = evaluate_rows(self.compiled.address, self.table, points, threads)
        self._seconds_each = (perf_counter() - start) * threads / len(points)
        return results


def _cost(model: Any, parameters: list[Parameter], weights: Any, prior_weight: Any) -> Any:
    *priors, by_subject = model.logp(vars=[*model.free_RVs, *model.observed_RVs], sum=False)
    cost = (weights * by_subject).sum()
    for parameter, prior in zip(parameters, priors, strict=True):
        cost += (prior if isinstance(parameter, Effect) else prior_weight * prior).sum()

    # The transforms already keep every value valid, and each check would cost compile time.
    graph = FunctionGraph(outputs=[cost], clone=True, copy_inputs=False)
    in2out(local_remove_check_parameter).rewrite(graph)
    return graph.outputs[0]
