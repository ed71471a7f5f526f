"""Compile a log density and its gradient into one C function, cached whole on disk.

The function has the signature that nutpie calls without the interpreter lock:

    status = density(size, point, gradient, value, table)

`table` tells it where the data lie and what shape everything has. A process that finds the function
in the cache neither differentiates, rewrites nor compiles the graph.
"""

import ctypes
from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from filelock import FileLock
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.graph import Variable, rewrite_graph
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit

from raterlens.data.arrays import IntArray
from raterlens.inference.hoisting import fingerprint
from raterlens.models.jit import source_version
from raterlens.models.linking import link_kernel

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_NOT_FINITE = 3  # a positive status makes nutpie reject the step and go on

_loaded: dict[str, Any] = {}


def compile_density(cost: Variable, free: Sequence[Variable], data: Sequence[Variable]) -> Any:
    """A Numba `cfunc` for `cost` and its gradient by the `free` inputs."""
    source = _source(free, data)
    versions = (source_version(), Path(__file__).read_bytes(), pytensor.__version__)
    key = sha256(repr((fingerprint(cost, [*free, *data]), source, versions)).encode()).hexdigest()
    if key not in _loaded:
        scope = _Scope(cost, free, data)
        function = compile_numba_function_src(source, "density", scope, cache_key=key)
        # Numba's cache index is not safe from two writers, and the second need not compile at all.
        with FileLock(NUMBA_CACHE_PATH / "raterlens.lock"):
            link_kernel()
            _loaded[key] = numba.cfunc(_SIGNATURE, cache=True)(function)
    return _loaded[key]


def make_table(free_shapes: Sequence[tuple[int, ...]], data: Sequence[np.ndarray]) -> IntArray:
    """For each input in turn, its offset in the point or its address, then its shape."""
    offsets = np.cumsum([0, *map(np.prod, free_shapes)])[:-1]
    rows = [(offset, *shape) for offset, shape in zip(offsets, free_shapes, strict=True)]
    rows += [(array.ctypes.data, *array.shape) for array in data]
    return np.array([number for row in rows for number in row], dtype=np.int64)


def python_caller(density: Any) -> Callable[..., int]:
    """The same function for Python, taking plain addresses."""
    return _FROM_PYTHON(density.address)


def _source(free: Sequence[Variable], data: Sequence[Variable]) -> str:
    arguments, stores, cursor = [], [], 0
    for number, variable in enumerate([*free, *data]):
        place = f"table[{cursor}]"
        shape = "".join(f"table[{cursor + 1 + axis}], " for axis in range(variable.ndim))
        cursor += 1 + variable.ndim
        if number < len(free):
            stores.append(f"store(results[{number + 1}], gradient, {place})")
            place = f"point + 8 * {place}"
        arguments.append(f"carray(at({place}), ({shape}), np.{np.dtype(variable.dtype).name})")
    return f"""
def density(size, point_pointer, gradient, value, table_pointer):
    table = carray(table_pointer, {cursor}, np.int64)
    point = np.int64(carray(point_pointer, size).ctypes.data)
    value[0] = np.nan
    results = graph({", ".join(arguments)})
    value[0] = results[0].item()
    finite = np.isfinite(value[0]) & {" & ".join(stores)}
    return 0 if finite else {_NOT_FINITE}
"""


@intrinsic
def _at(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), emit


@numba_njit(fastmath=False)
def _store(part: Any, gradient: Any, start: int) -> bool:
    finite = True
    for number in part.flat:
        gradient[start] = number
        start += 1
        finite &= np.isfinite(number)
    return finite


class _Scope(dict[str, Any]):
    """The C function's globals. Numba asks for `graph` only on a cache miss."""

    def __init__(self, cost: Variable, free: Sequence[Variable], data: Sequence[Variable]) -> None:
        super().__init__(__name__=__name__, np=np, carray=numba.carray, at=_at, store=_store)
        self._cost, self._free, self._data = cost, free, data

    def __missing__(self, name: str) -> Any:
        if name != "graph":
            raise KeyError(name)
        cost = rewrite_graph(self._cost, include=("canonicalize", "stabilize"))
        function = pytensor.function(
            [*self._free, *self._data],
            [cost, *pt.grad(cost, self._free)],
            mode="NUMBA",
            on_unused_input="ignore",
        )
        return self.setdefault(name, numba_funcify(function.maker.fgraph))
