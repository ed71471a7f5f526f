"""The kernel as a PyTensor Op, for the graphs that PyMC compiles."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.rewriting.basic import register_specialize

from raterlens.backend.jit import source_version
from raterlens.backend.kernel.choice import KERNELS
from raterlens.common.arrays import FloatArray, Tensor
from raterlens.common.workers import on_threads

N_TERMS = 6  # the kernel's leading arguments, which have gradients
_BLOCK = 50  # draws that a thread takes at a time


def run_kernel(name: str, *arguments: Any) -> tuple[Any, ...]:
    """The kernel on NumPy arrays of any layout. Other layouts would each be compiled anew."""
    return KERNELS[name](*map(_plain, arguments))


def log_likelihood_rows(name: str, terms: Sequence[Any], data: Sequence[Any]) -> FloatArray:
    """The kernel's first result, for terms that have leading axes of draws."""
    leading, data = terms[0].shape[:-1], [*map(_plain, data)]
    rows = [_plain(term.reshape(-1, *term.shape[len(leading) :])) for term in terms]

    def work(first: int) -> list[FloatArray]:
        block = zip(*(row[first : first + _BLOCK] for row in rows), strict=True)
        return [KERNELS[name](*own, *data)[0] for own in block]

    firsts = range(0, len(rows[0]), _BLOCK)
    blocks = on_threads(work, firsts) if len(firsts) > 1 else [work(0)]
    return np.concatenate([*blocks]).reshape(*leading, -1)


def _plain(array: Any) -> Any:
    ready = isinstance(array, np.ndarray) and array.flags.c_contiguous and array.flags.writeable
    return array if ready else np.require(array, requirements=["C", "W"])


def _tensor(ndim: int) -> Variable:
    return pt.tensor(dtype="float64", shape=(None,) * ndim)


class Kernel(Op):
    """The kernel, with the same inputs and outputs. Only the first output has a gradient."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str = "general") -> None:
        self.kernel = kernel

    def make_node(self, *arguments: Tensor) -> Apply:
        inputs = [pt.as_tensor(argument) for argument in arguments]
        gradients = [_tensor(term.ndim) for term in inputs[:N_TERMS]]
        return Apply(self, inputs, [_tensor(1), _tensor(3), *gradients])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, result in zip(outputs, run_kernel(self.kernel, *inputs), strict=True):
            output[0] = result

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        *_, log_factors, pattern_of, _, _ = shapes
        return [pattern_of, (*log_factors[1:], 3), *shapes[:N_TERMS]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The gradients depend on the terms too. If that went unsaid, a Hessian would be 0."""
        return [[i < N_TERMS] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            raise NotImplementedError(
                'The fast likelihood has first derivatives only. Build with likelihood="plain".'
            )
        gradients = self(*inputs[:-1], cotangents[0])[2:]
        return [*gradients, *(DisconnectedType()() for _ in inputs[N_TERMS:])]


@register_specialize
@node_rewriter([Kernel])
def value_from_gradient_call(fgraph: FunctionGraph, node: Apply) -> dict[Any, Any] | None:
    """Take the value from a call that also gives the gradient, so that the kernel runs once."""
    if any(fgraph.clients[gradient] for gradient in node.outputs[1:]):
        return None
    for other, _ in fgraph.clients[node.inputs[0]]:
        same_arguments = other.op == node.op and other.inputs[:-1] == node.inputs[:-1]
        if other is node or not same_arguments:
            continue
        if node.outputs[0] not in ancestors([other.inputs[-1]]):
            return {node.outputs[0]: other.outputs[0]}
    return None


# Without this, PyTensor's Numba backend calls `perform`, and warns that it does.
with suppress(ImportError):
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

    from raterlens.backend.linking import address_finder, call_kernel

    @register_funcify_default_op_cache_key(Kernel)
    def _kernel_in_numba(op: Kernel, node: Apply, **_: Any) -> tuple[Any, int]:
        address = address_finder(op.kernel)

        def kernel(*arguments: Any) -> Any:
            return call_kernel(address(), arguments)

        return numba_njit(kernel), int(source_version(), 16)


def draws_in_numpy[T: type](random_variable: T) -> T:
    """Mark a `RandomVariable` of integer matrices whose `rng_fn` is meant to run in Python.

    PyTensor's Numba backend would run it there anyway, but with a warning for the user.
    """
    with suppress(ImportError):
        import numba
        from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

        @numba_core_rv_funcify.register(random_variable)
        def _in_object_mode(op: Any, node: Apply) -> tuple[Any, None]:
            def in_python(seed: int, terms: Any) -> Any:
                return op.rng_fn(np.random.default_rng(seed), *terms, None)

            @numba.njit
            def draw(rng: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
                seed, terms = rng.integers(0, 2**62), (a, b, c, d, e, f)
                with numba.objmode(levels="int64[:, :]"):
                    levels = in_python(seed, terms)
                return levels

            return draw, None

    return random_variable
