"""Let compiled code call a kernel by its address."""

from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from raterlens.backend.kernel.choice import KERNELS


def _floats(*ranks: int) -> list[Any]:
    return [types.Array(types.float64, ndim, "C") for ndim in ranks]


_ARGUMENTS = (
    *_floats(1, 3, 2, 2, 1, 1),
    *(types.Array(types.int64, ndim, "C") for ndim in (2, 1, 2, 1)),
    *_floats(3),
    types.Array(types.int64, 1, "C"),
    *_floats(1, 1),
)
_RESULT = types.Tuple(_floats(1, 3, 1, 3, 2, 2, 1, 1))


@cache
def link_kernel(name: str) -> int:
    """Compile or load a kernel, define its symbol, and return its address."""
    KERNELS[name].compile(_ARGUMENTS)
    compiled = KERNELS[name].overloads[_ARGUMENTS]
    if compiled.signature.return_type != _RESULT:
        raise TypeError(f"The {name} kernel returns {compiled.signature.return_type}.")
    address: int = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(f"raterlens_{name}", address)
    return address


def address_finder(name: str) -> Any:
    """A compiled function that gives a kernel's address. Code that is cached cannot hold one."""
    link_kernel(name)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(_RESULT, _ARGUMENTS)
        kernel = cgutils.get_or_insert_function(builder.module, kind, f"raterlens_{name}")
        return builder.ptrtoint(kernel, ir.IntType(64))

    return intrinsic(lambda typing_context: (types.int64(), emit))


@intrinsic
def call_kernel(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel on a tuple. It writes to no argument, so only strided ones are copied."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays, copies = cgutils.unpack_tuple(builder, values[1]), []
        for i, (given, wanted) in enumerate(zip(arguments, _ARGUMENTS, strict=True)):
            if (given.dtype, given.ndim) != (wanted.dtype, wanted.ndim):
                raise TypeError(f"Argument {i} of the kernel is {given}, not {wanted}.")
            if given.layout != "C":
                arrays[i] = context.compile_internal(builder, _copy, wanted(given), [arrays[i]])
                copies.append(i)
        kind = context.call_conv.get_function_type(_RESULT, _ARGUMENTS)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        status, outputs = context.call_conv.call_function(
            builder, callee, _RESULT, _ARGUMENTS, arrays
        )
        for i in copies:
            context.nrt.decref(builder, _ARGUMENTS[i], arrays[i])
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return outputs

    return _RESULT(types.int64, arguments), emit


def _copy(array: Any) -> Any:
    return array.copy()
