"""Trace a PyTensor graph into a tape for `interpreter.py`, so that no model needs compiling.

All shapes are known, so a variable that depends on the inputs is an array of places in the
interpreter's memory. Indexing and broadcasting act on those places here, once, and cost nothing
later. Any operation that is not listed in this file raises `NotImplementedError`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant, Variable

from raterlens.backend import interpreter as ops
from raterlens.common.arrays import FloatArray, IntArray

# By the name of PyTensor's Op: those that are a single instruction on the same operands.
_DIRECT = {
    "Add": ops.SUM,
    "Sub": ops.SUB,
    "TrueDiv": ops.DIV,
    "Log": ops.LOG,
    "Log1p": ops.LOG1P,
    "Exp": ops.EXP,
    "Sqrt": ops.SQRT,
    "Sigmoid": ops.SIGMOID,
    "GammaLn": ops.GAMMALN,  # of a positive number
    "Erfc": ops.ERFC,
    "Erfcinv": ops.ERFCINV,
    "LT": ops.LESS,
    "LE": ops.LESS_EQUAL,
    "EQ": ops.EQUAL,
}
_LOGICAL = ("AND", "OR", "Invert", "All", "Any")  # on integers these would be bitwise
_COMPARISONS = ("LT", "LE", "EQ", "GT", "GE", "NEQ", "IsNan", "IsInf")
# These only move the numbers of their first input about.
_MOVES = ("DimShuffle", "Subtensor", "AdvancedSubtensor", "Alloc", "Reshape", "SpecifyShape")
_UNCHANGED = ("ViewOp", "Identity", "ScalarFromTensor")


@dataclass(frozen=True)
class _Varying:
    places: IntArray


type _Value = Any  # a `_Varying`, or else a constant


class Tape:
    def __init__(self, inputs: Mapping[Variable, tuple[int, ...]]) -> None:
        """Trace a graph. `inputs` gives their shapes, in the order that they begin the memory."""
        self._size = self._operand_count = 0
        self._instructions: list[tuple[int, ...]] = []
        self._operands: list[IntArray] = [np.zeros(0, dtype=np.int64)]
        self._constants: list[tuple[IntArray, FloatArray]] = []
        self._recorded: dict[object, IntArray] = {}  # so that nothing is computed twice
        self._values: dict[Variable, _Value] = {
            variable: _Varying(self._allocate(shape)) for variable, shape in inputs.items()
        }

    def places(self, variable: Variable) -> IntArray:
        """Record all that a variable needs, and say where in the memory it will be."""
        return self._places(self._value(variable))

    def arrays(self) -> tuple[FloatArray, IntArray, np.ndarray]:
        """The memory with its constants, the instructions, and their operands."""
        memory = np.zeros(self._size)
        for places, values in self._constants:
            memory[places] = values
        instructions = np.array(self._instructions, dtype=np.int64).reshape(-1, 5)
        return memory, instructions, np.concatenate(self._operands).astype(np.uint32)

    def _allocate(self, shape: Sequence[int]) -> IntArray:
        first, self._size = self._size, self._size + int(np.prod(shape))
        return np.arange(first, self._size).reshape(shape)

    def _places(self, value: _Value) -> IntArray:
        if isinstance(value, _Varying):
            return value.places
        numbers, which = np.unique(np.asarray(value, dtype=np.float64), return_inverse=True)
        if (key := numbers.tobytes()) not in self._recorded:
            self._recorded[key] = self._allocate(numbers.shape)
            self._constants.append((self._recorded[key], numbers))
        return np.asarray(self._recorded[key][which]).reshape(np.shape(value))

    def _emit(self, operation: int, rows: IntArray) -> _Varying:
        """Record an instruction with one result for each row of operands on the last axis."""
        if operation == ops.SUM and rows.shape[-1] == 1:
            return _Varying(rows[..., 0])
        if (key := (operation, rows.shape, rows.tobytes())) not in self._recorded:
            first = self._size
            self._recorded[key] = results = self._allocate(rows.shape[:-1])
            self._instructions.append(
                (operation, results.size, rows.shape[-1], first, self._operand_count)
            )
            self._operands.append(rows.ravel())
            self._operand_count += rows.size
        return _Varying(self._recorded[key])

    def _each(self, operation: int, *values: _Value) -> _Varying:
        return self._emit(operation, np.stack(np.broadcast_arrays(*map(self._places, values)), -1))

    def _value(self, variable: Variable) -> _Value:
        if variable not in self._values:
            if (node := variable.owner) is None:
                return variable.data if isinstance(variable, Constant) else variable.get_value()
            self._values.update(zip(node.outputs, self._trace(node), strict=True))
        return self._values[variable]

    def _trace(self, node: Apply) -> list[_Value]:
        op: Any = node.op
        name = type(op.scalar_op if type(op).__name__ == "Elemwise" else op).__name__
        values = [self._value(variable) for variable in node.inputs]
        first, *rest = values
        if name in _UNCHANGED:
            return [first]
        if name == "CheckParameterValue":  # PyMC's samplers take a failed check as a density of 0
            return [reduce(lambda value, valid: self._select(valid, value, -np.inf), rest, first)]
        if not _any_varying(values):
            if not _deterministic(node):
                raise NotImplementedError(f"The tape cannot run {op}, which is random.")
            return _perform(node, values)

        if name in ("Shape", "Shape_i"):
            return _perform(node, [first.places])
        if name in _MOVES and not _any_varying(rest):
            (moved,) = _perform(node, [first.places.astype(np.float64), *rest])
            return [_Varying(np.array(moved, dtype=np.int64))]
        if name == "MakeVector":
            return [_Varying(np.stack([self._places(value) for value in values]))]
        if name == "Switch":
            return [self._select(*values)]
        if name == "Second":  # the second input, in the shape of both
            shape = np.broadcast_shapes(*(np.shape(getattr(v, "places", v)) for v in values))
            if not _any_varying(rest):
                return [np.broadcast_to(rest[0], shape).copy()]
            return [_Varying(np.broadcast_to(rest[0].places, shape))]

        # The interpreter has only float64, in which it also holds true and false.
        dtypes = {v.type.dtype for v in (node.inputs if name in _LOGICAL else node.outputs)}
        if dtypes != {"bool" if name in (*_LOGICAL, *_COMPARISONS) else "float64"}:
            raise NotImplementedError(f"The tape cannot run {op} on {', '.join(sorted(dtypes))}.")
        if name == "Join":
            return [_Varying(np.concatenate([*map(self._places, values)], axis=op.axis))]
        if name == "CumOp":
            return [self._accumulate(op.mode, first.places, op.axis)]
        if name in ("Sum", "LogSumExp", "All", "Any"):
            return [self._reduce(name, first.places, op.axis)]
        return [self._elementwise(name, *values)]

    def _select(self, condition: _Value, yes: _Value, no: _Value) -> _Value:
        if isinstance(condition, _Varying):
            return self._each(ops.SELECT, condition, yes, no)
        if _any_varying([yes, no]):
            return _Varying(np.where(condition, self._places(yes), self._places(no)))
        return np.where(condition, yes, no)

    def _accumulate(self, mode: str, places: IntArray, axis: int) -> _Varying:
        step = partial(self._each, {"add": ops.SUM, "mul": ops.MUL}[mode])
        totals: list[_Varying] = []
        for part in np.moveaxis(places, axis, 0):
            value = _Varying(np.asarray(part))
            totals.append(step(totals[-1], value) if totals else value)
        return _Varying(np.stack([total.places for total in totals], axis))

    def _reduce(self, name: str, places: IntArray, axes: Sequence[int] | None) -> _Varying:
        axes = range(places.ndim) if axes is None else axes
        kept = places.ndim - len(axes)
        rows = np.moveaxis(places, axes, range(kept, places.ndim))
        rows = rows.reshape(*rows.shape[:kept], int(np.prod(rows.shape[kept:])))
        total = self._emit(ops.LOGSUMEXP if name == "LogSumExp" else ops.SUM, rows)
        if name == "All":
            return self._each(ops.EQUAL, total, rows.shape[-1])
        return self._each(ops.LESS, 0, total) if name == "Any" else total

    def _elementwise(self, name: str, *values: _Value) -> _Value:
        each, first = self._each, values[0]
        if name in _DIRECT:
            return each(_DIRECT[name], *values)
        match name:
            case "Cast":  # to float64
                return first
            case "Mul" | "AND":
                return reduce(partial(each, ops.MUL), values)
            case "OR":
                return each(ops.LESS, 0, each(ops.SUM, *values))
            case "Invert":
                return each(ops.EQUAL, first, 0)
            case "GT" | "GE":
                return each(ops.LESS if name == "GT" else ops.LESS_EQUAL, *values[::-1])
            case "NEQ":
                return each(ops.EQUAL, each(ops.EQUAL, *values), 0)
            case "IsNan":
                return self._elementwise("NEQ", first, first)
            case "IsInf":
                return each(ops.EQUAL, self._elementwise("Abs", first), np.inf)
            case "Neg":
                return each(ops.MUL, first, -1)
            case "Sign":
                sign = each(ops.SUB, each(ops.LESS, 0, first), each(ops.LESS, first, 0))
                return self._select(each(ops.EQUAL, first, first), sign, np.nan)
            case "Abs":
                return each(ops.MUL, first, self._elementwise("Sign", first))
            case "Sqr":
                return each(ops.MUL, first, first)
            case "Reciprocal":
                return each(ops.DIV, 1, first)
            case "Pow" if not isinstance(power := values[1], _Varying):
                if np.size(power) == 1 and power == 2:
                    return each(ops.MUL, first, first)
                root = np.size(power) == 1 and power == 0.5
                return each(ops.SQRT, first) if root else each(ops.POW, first, power)
        raise NotImplementedError(f"The tape has no instruction for {name}.")


def _any_varying(values: Sequence[_Value]) -> bool:
    return any(isinstance(value, _Varying) for value in values)


def _deterministic(node: Apply) -> bool:
    return not any(type(v.type).__name__.startswith("Random") for v in node.inputs)


def _perform(node: Apply, inputs: list[Any]) -> list[Any]:
    results: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, results)
    return [result[0] for result in results]
