"""Compile functions with Numba, and cache them on disk under a hash of their source."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

# Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
_REORDER = frozenset({"contract", "reassoc", "nsz"})

_COMPILED_FILES = (
    "jit.py",
    "special.py",
    "grid.py",
    "tables.py",
    "lanes.py",
    "products.py",
    "sums.py",
    "kernel.py",
    "maps.py",
    "linking.py",
    "ops.py",
    "../inference/ascent.py",
    "../inference/batches.py",
    "../inference/machine.py",
)


@cache
def source_version() -> str:
    """A hash of all the compiled source.

    Numba's own cache looks only at the file that defines a function, and PyTensor's at no file,
    so either would keep running old code after a change to a helper.
    """
    folder = Path(__file__).parent
    return sha256(b"".join((folder / name).read_bytes() for name in _COMPILED_FILES)).hexdigest()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _internal(function, set(_REORDER))


def exact_helper(function: Callable[..., Any]) -> Any:
    """A helper whose arithmetic must keep the order in which it is written."""
    return _internal(function, {"contract"}, forceinline=True)


def _internal(function: Callable[..., Any], fastmath: set[str], **options: bool) -> Any:
    return numba.njit(
        function,
        fastmath=fastmath,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **options,
    )


def source_keyed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have Numba cache a function in PyTensor's folder, under `source_version`."""
    CACHED_SRC_FUNCTIONS[function] = source_version()
    return function


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that Python calls too."""
    options = {"nogil": True, "fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(source_keyed(function), cache=True, **options)
