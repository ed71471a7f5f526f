"""The slow path, through public interfaces alone: `pytensor.function` and SciPy's L-BFGS."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import copy
from threading import Lock
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph import graph_replace

from raterlens.backend.coordinates import HELD, AngularCoordinates
from raterlens.backend.evaluator import (
    FLAT_GRADIENT,
    LBFGS_MEMORY,
    MOST_STEPS,
    STALLED_GRADIENT,
    DensityGraph,
    Evaluator,
    Inputs,
)
from raterlens.backend.op import Kernel
from raterlens.common.arrays import FloatArray, IntArray, Tensor
from raterlens.common.workers import stoppable

# Python needs no compiling, but takes a millisecond or two a call. After so many, compiling pays.
_CALLS_IN_PYTHON = 5000
_PYTENSOR = Lock()  # its functions keep their working values inside, and its settings are global
_IMPOSSIBLE = 1e10  # SciPy's line search cannot step back from an infinite value


class _Function:
    """A PyTensor function that starts in Python, and is compiled once it has been called often."""

    def __init__(self, inputs: list[Tensor], outputs: list[Tensor]) -> None:
        self._graph, self._calls = (inputs, outputs), 0
        with _PYTENSOR:
            self._function = self._compile(Mode("py", "fast_compile"))

    def _compile(self, mode: Mode | None) -> Any:
        import pymc as pm  # its `compile` turns a failed check of a parameter into a density of 0

        return pm.compile(*self._graph, mode=mode, on_unused_input="ignore")

    def __call__(self, *arguments: FloatArray) -> list[Any]:
        with _PYTENSOR, np.errstate(all="ignore"):
            self._calls += 1
            if self._calls == _CALLS_IN_PYTHON:
                with suppress(Exception):  # whatever broke the fast path may break this too
                    self._function = self._compile(None)
            return self._function(*arguments)


def _of_one_vector(inputs: Inputs, outputs: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """The outputs as functions of a vector that holds the inputs end to end."""
    vector, first, parts = pt.dvector("point"), 0, {}
    for variable, shape in inputs.items():
        size = int(np.prod(shape))
        parts[variable], first = vector[first : first + size].reshape(shape), first + size
    # An output that is itself an input is copied, so that the replacement reaches it.
    return vector, graph_replace([output.copy() for output in outputs], parts, strict=False)


def row_function(
    inputs: Inputs, outputs: Sequence[Tensor]
) -> tuple[Callable[[FloatArray], FloatArray], list[tuple[int, ...]]]:
    """Compile graphs as a function of rows of inputs, through `pytensor.function`."""
    vector, outputs = _of_one_vector(inputs, outputs)
    function = _Function([vector], outputs)
    example = function(np.full(sum(int(np.prod(shape)) for shape in inputs.values()), 0.5))

    def of_rows(rows: FloatArray) -> FloatArray:
        results = np.empty((len(rows), sum(map(np.size, example))))
        for row, result in zip(rows, results, strict=True):
            result[:] = np.concatenate(function(row), axis=None)
        return results

    return of_rows, [np.shape(output) for output in example]


class PyTensorEvaluator(Evaluator):
    def __init__(self, graph: DensityGraph, weights: FloatArray) -> None:
        self._weights, counts = weights, pt.dvector("weights")
        data = map(pytensor.shared, graph.data)
        by_pattern = Kernel(graph.kernel)(*graph.terms, *data, np.zeros(0))[0]
        total = pt.switch(pt.eq(counts, 0), 0, counts * by_pattern).sum()
        total += sum(addend.sum() for addend in graph.addends)
        point, (total,) = _of_one_vector(graph.inputs, [total])
        self._function = _Function([point, counts], [total, pytensor.grad(total, point)])

    def evaluate(self, points: FloatArray, threads: int = 0) -> tuple[FloatArray, FloatArray]:
        values, gradients = np.full(len(points), -np.inf), np.zeros_like(points)
        for row, point in enumerate(points):
            value, gradient = self._function(point, self._weights)
            if np.isfinite(value) and np.isfinite(gradient).all():
                values[row], gradients[row] = value, gradient
        return values, gradients

    def weighted(self, weights: FloatArray) -> Self:
        other = copy(self)
        other._weights = weights
        return other

    def maximise(
        self, point: FloatArray, kinds: IntArray, noise: FloatArray, tolerance: float
    ) -> bool:
        return stoppable(self._maximise, point, kinds, noise, tolerance)

    def _maximise(
        self,
        point: FloatArray,
        kinds: IntArray,
        noise: FloatArray,
        tolerance: float,
        stop: IntArray,
    ) -> bool:
        from scipy.optimize import minimize

        coordinates = AngularCoordinates(kinds)

        def loss(angular: FloatArray) -> tuple[float, FloatArray]:
            if stop[0]:
                raise CancelledError
            free, slope = coordinates.to_free(angular)
            slope[np.flatnonzero(kinds == HELD)] = 0
            value, gradient = self.lower_bound(free, noise)
            return min(-value, _IMPOSSIBLE), -gradient * slope

        options = {
            "maxcor": LBFGS_MEMORY,
            "maxiter": MOST_STEPS,
            "ftol": tolerance,
            "gtol": FLAT_GRADIENT,
        }
        result = minimize(loss, point, jac=True, method="L-BFGS-B", options=options)
        point[:] = result.x
        stalled = result.nit < MOST_STEPS and np.abs(result.jac).max() < STALLED_GRADIENT
        return bool(result.fun < _IMPOSSIBLE and (result.success or stalled))
