"""Compile functions with Numba, and cache them on disk under a hash of their source."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba

from raterlens.backend.evaluator import report_fallback

try:
    from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

    from raterlens.backend.cache import compile_cached, holds
except ImportError as error:
    report_fallback("its cache of compiled code", error)
    _CACHING = False
else:
    _CACHING = True

try:
    from raterlens.backend.inlining import InlinedOnly
except ImportError:  # Numba's own pipeline gives the same code, a little later
    _INLINING = {}
else:
    _INLINING = {"pipeline_class": InlinedOnly}

# Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
_REORDER = frozenset({"contract", "reassoc", "nsz"})


@cache
def source_version() -> str:
    """A hash of all the compiled source.

    Numba's own cache looks only at the file that defines a function, and PyTensor's at no file,
    so either would keep running old code after a change to a helper.
    """
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return _inlined(function, set(_REORDER))


def exact_helper(function: Callable[..., Any]) -> Any:
    """A helper whose arithmetic must keep the order in which it is written."""
    return _inlined(function, {"contract"})


def _inlined(function: Callable[..., Any], fastmath: set[str]) -> Any:
    """Compile a function that is always inlined into its callers.

    Left to LLVM, the process that compiles it and those that load it from the cache would run
    different copies. These round differently, so one seed would not always give the same draws.
    """
    return numba.njit(
        function,
        fastmath=fastmath,
        forceinline=True,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **_INLINING,
    )


def _files_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}-{source_version()}"


def is_cached(entry: Any) -> bool:
    """Whether an `entry_point` can be loaded. Without a cache, no other process could help."""
    return not _CACHING or holds(_files_of(entry.py_func))


def _source_keyed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have Numba cache a function in PyTensor's folder, under `source_version`."""
    CACHED_SRC_FUNCTIONS[function] = source_version()
    return function


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that Python calls too."""
    options = {"nogil": True, "fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    if not _CACHING:
        return numba.njit(function, **options)
    dispatcher = numba.njit(_source_keyed(function), cache=True, **options)
    plain = dispatcher.compile
    dispatcher.compile = lambda types: compile_cached(_files_of(function), lambda: plain(types))
    return dispatcher


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile and cache a function that is called by its address."""
    if not _CACHING:
        return numba.cfunc(signature, error_model="numpy")(function)
    cached = numba.cfunc(signature, cache=True, error_model="numpy")
    return compile_cached(_files_of(function), lambda: cached(_source_keyed(function)))
