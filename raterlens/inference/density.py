"""The log density of a model's PyMC form: the one function that every method works from."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import in2out

from raterlens.data.arrays import FloatArray
from raterlens.inference.compilation import compile_density, make_table, python_caller
from raterlens.inference.hoisting import hoist
from raterlens.models.bound import BoundModel

# The weights of the log prior and of the transforms' log Jacobian.
_TARGETS = {"likelihood": (0, 0), "mode": (1, 0), "posterior": (1, 1)}


class Density:
    """Log density and gradient over `bound.space`.

    `aim` chooses the target, and `weights` (one for each subject) may be changed in place.
    Neither compiles anything.
    """

    def __init__(self, bound: BoundModel) -> None:
        self.bound = bound
        model = bound.build()
        self.weights = np.ones(len(bound.ratings.subjects))
        self._prior_weight, self._jacobian_weight = np.zeros(()), np.zeros(())
        dials = {
            pt.dvector(): self.weights,
            pt.dscalar(): self._prior_weight,
            pt.dscalar(): self._jacobian_weight,
        }
        cost, data = hoist(_cost(model, *dials), [*model.value_vars, *dials])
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
        """Choose the "likelihood", the posterior's "mode", or the "posterior" to sample."""
        self._prior_weight[...], self._jacobian_weight[...] = _TARGETS[target]
        return self

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        self._point[:] = point
        if self._call(*self._arguments):
            return -np.inf, np.zeros(len(point))
        return float(self._value[0]), self._gradient.copy()


def _cost(model: Any, weights: Any, prior_weight: Any, jacobian_weight: Any) -> Any:
    *priors, by_subject = model.logp(
        vars=[*model.free_RVs, *model.observed_RVs], jacobian=False, sum=False
    )
    jacobians = [
        model.rvs_to_transforms[rv].log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs)
        for rv in model.free_RVs
    ]
    cost = (weights * by_subject).sum()
    for prior, jacobian in zip(priors, jacobians, strict=True):
        cost += (prior_weight * prior + jacobian_weight * jacobian).sum()

    # The transforms already keep every value valid, and each check would cost compile time.
    graph = FunctionGraph(outputs=[cost], clone=True, copy_inputs=False)
    in2out(local_remove_check_parameter).rewrite(graph)
    return graph.outputs[0]
