"""Run any tape, forwards for values and backwards for gradients. One compilation serves all models.

A *tape* is a list of instructions on one vector of numbers, the memory, which begins with the
inputs. An instruction is a row (operation, count, width, first result, first operand): it makes
`count` results in consecutive places, each from `width` operands, whose places are listed in
`operands`. True and false are 1 and 0.

The log density has the C signature that nutpie calls without Python's global lock:

    status = density(size, point, gradient, value, table)

`table` holds the address and shape of each of the `DensityArrays`.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from raterlens.backend.jit import c_function, entry_point, helper
from raterlens.backend.kernel import special
from raterlens.backend.kernel.tables import zeros
from raterlens.backend.linking import call_kernel
from raterlens.common.arrays import FloatArray, IntArray

# Those up to SELECT have no derivative, or one of 0 and 1, and so store none.
LESS, LESS_EQUAL, EQUAL, SUM, SELECT = range(5)
MUL, SUB, DIV, POW, SQRT, LOG, LOG1P, EXP, SIGMOID, ERFC, ERFCINV = range(5, 16)
GAMMALN, LOGSUMEXP = range(16, 18)

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_NOT_FINITE = 3  # a positive status makes nutpie reject the step and go on


class DensityArrays(NamedTuple):
    """All that the compiled density reads, in the order of the rows of its `table`."""

    memory: FloatArray  # with the constants in their places
    instructions: IntArray
    operands: np.ndarray  # of uint32
    addends: IntArray  # the places of numbers to add to the kernel's log-likelihood
    terms: IntArray  # the places of the kernel's first six arguments, end to end
    term_sizes: IntArray  # prevalences, classes, sets of cutpoints, cutpoints, cells, scales
    entries: IntArray  # from here on, the kernel's other arguments
    bounds: IntArray
    readings: IntArray
    populations: IntArray
    log_factors: FloatArray
    pattern_of: IntArray
    rule: FloatArray
    weights: FloatArray
    kernel: IntArray  # its address

    def table(self) -> IntArray:
        """A table of the arrays' addresses. The arrays must outlive it."""
        rows = [[array.ctypes.data, *array.shape, *[0] * (3 - array.ndim)] for array in self]
        return np.array(rows, dtype=np.int64)


_TABLE_SHAPE = len(DensityArrays._fields), 4


@cache
def compiled_density() -> Any:
    """The log density, as a Numba `cfunc`."""
    return c_function(_density, _SIGNATURE)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), emit


@helper
def _scatter(adjoint: FloatArray, places: IntArray, first: int, values: FloatArray) -> int:
    for i in range(len(values)):
        adjoint[places[first + i]] += values[i]
    return first + len(values)


@helper
def _inverse_erfc(a: float) -> float:
    if not 0 < a < 2:
        return np.inf if a == 0 else -np.inf if a == 2 else np.nan
    return math.copysign(special.lower_quantile(min(a, 2 - a) / 2) / math.sqrt(2), 1 - a)


@helper
def _digamma(a: float) -> float:
    """The digamma of a positive number: by recurrence up to 12, then by its asymptotic series."""
    total = 0.0
    while a < 12:
        total, a = total - 1 / a, a + 1
    r = 1 / (a * a)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(a) - 0.5 / a - series


@helper
def _scalar(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its derivatives by a and by b."""
    if operation == MUL:
        return a * b, b, a
    if operation == SUB:
        return a - b, 1.0, -1.0
    if operation == DIV:
        return a / b, 1 / b, -a / (b * b)
    if operation == POW:  # b is a constant
        return a**b, b * a ** (b - 1), 0.0
    if operation == SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a), 0.0
    if operation == LOG:
        return math.log(a), 1 / a, 0.0
    if operation == LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == SIGMOID:
        value = 1 / (1 + math.exp(-a))
        return value, value * (1 - value), 0.0
    if operation == GAMMALN:
        return (math.lgamma(a), _digamma(a), 0.0) if a > 0 else (np.nan, np.nan, 0.0)
    if operation == ERFC:
        return math.erfc(a), -2 / math.sqrt(math.pi) * math.exp(-a * a), 0.0
    value = _inverse_erfc(a)
    return value, -math.sqrt(math.pi) / 2 * math.exp(value * value), 0.0


# Unsigned indices spare Numba's test for a negative one, which is much of the time of these loops.
_index = np.uint64


@helper
def _forwards(tape: IntArray, operands: Any, memory: FloatArray, partials: FloatArray) -> None:
    """Fill the memory, and the derivative of each result by each of its operands."""
    for step in range(len(tape)):
        operation, count, width = tape[step, 0], tape[step, 1], tape[step, 2]
        result, first = tape[step, 3], tape[step, 4]
        if operation <= EQUAL:
            for i in range(count):
                at = first + 2 * i
                a, b = memory[operands[_index(at)]], memory[operands[_index(at + 1)]]
                less, equal = (a < b) & (operation != EQUAL), (a == b) & (operation != LESS)
                memory[_index(result + i)] = less | equal
        elif operation == SUM:
            for i in range(count):
                value = 0.0
                for j in range(first + i * width, first + (i + 1) * width):
                    value += memory[operands[_index(j)]]
                memory[_index(result + i)] = value
        elif operation == SELECT:
            for i in range(count):
                at = first + 3 * i
                chosen = at + 1 + (memory[operands[_index(at)]] == 0)
                memory[_index(result + i)] = memory[operands[_index(chosen)]]
        elif operation == MUL:
            for i in range(count):
                at = first + 2 * i
                a, b = memory[operands[_index(at)]], memory[operands[_index(at + 1)]]
                memory[_index(result + i)] = a * b
                partials[_index(at)], partials[_index(at + 1)] = b, a
        elif operation == LOGSUMEXP:
            for i in range(count):
                at, peak, value = first + i * width, -np.inf, 0.0
                for j in range(at, at + width):
                    peak = max(peak, memory[operands[j]])
                peak = peak if math.isfinite(peak) else 0.0
                for j in range(at, at + width):
                    value += math.exp(memory[operands[j]] - peak)
                memory[result + i] = value = peak + math.log(value)
                for j in range(at, at + width):
                    partials[j] = math.exp(memory[operands[j]] - value)
        else:
            for i in range(count):
                left, right = _index(first + i * width), _index(first + (i + 1) * width - 1)
                a, b = memory[operands[left]], memory[operands[right]]
                memory[_index(result + i)], grad_a, grad_b = _scalar(operation, a, b)
                partials[right] = grad_b
                partials[left] = grad_a  # last, since a single operand is both left and right


@helper
def _backwards(
    tape: IntArray, operands: Any, memory: FloatArray, partials: FloatArray, adjoint: FloatArray
) -> None:
    """Reverse-mode differentiation: pass each result's adjoint on to its operands."""
    for step in range(len(tape) - 1, -1, -1):
        operation, count, width = tape[step, 0], tape[step, 1], tape[step, 2]
        result, first = tape[step, 3], tape[step, 4]
        for i in range(count if operation > EQUAL else 0):
            weight, at = adjoint[_index(result + i)], first + i * width
            if weight == 0:  # a branch that was not selected may have infinite derivatives
                continue
            if operation == SELECT:
                chosen = at + 1 + (memory[operands[_index(at)]] == 0)
                adjoint[operands[_index(chosen)]] += weight
            elif operation == SUM:
                for j in range(at, at + width):
                    adjoint[operands[_index(j)]] += weight
            else:
                for j in range(at, at + width):
                    adjoint[operands[_index(j)]] += weight * partials[_index(j)]


@entry_point
def run_rows(
    constants: FloatArray, tape: IntArray, operands: Any, wanted: IntArray, inputs: FloatArray
) -> FloatArray:
    """For each row of `inputs`, run the tape and read the memory at the places `wanted`."""
    memory, partials = constants.copy(), np.empty(len(operands))
    outputs = np.empty((len(inputs), len(wanted)))
    for row in range(len(inputs)):
        for i in range(inputs.shape[1]):
            memory[i] = inputs[row, i]
        _forwards(tape, operands, memory, partials)
        for i in range(len(wanted)):
            outputs[row, i] = memory[wanted[i]]
    return outputs


def _density(size: int, point: Any, gradient: Any, value: Any, table: Any) -> int:
    t: Any = carray(table, _TABLE_SHAPE, np.int64)
    constants: Any = carray(_pointer(t[0, 0]), t[0, 1], np.float64)
    tape: Any = carray(_pointer(t[1, 0]), (t[1, 1], t[1, 2]), np.int64)
    operands: Any = carray(_pointer(t[2, 0]), t[2, 1], np.uint32)
    addends: Any = carray(_pointer(t[3, 0]), t[3, 1], np.int64)
    term_places: Any = carray(_pointer(t[4, 0]), t[4, 1], np.int64)
    sizes: Any = carray(_pointer(t[5, 0]), t[5, 1], np.int64)
    weights: Any = carray(_pointer(t[13, 0]), t[13, 1], np.float64)
    kernel: Any = carray(_pointer(t[14, 0]), t[14, 1], np.int64)

    memory, partials = np.empty(len(constants)), np.empty(len(operands))
    for i in range(len(constants)):
        memory[i] = constants[i]
    for i in range(size):
        memory[i] = point[i]
    _forwards(tape, operands, memory, partials)

    terms = np.empty(len(term_places))
    for i in range(len(terms)):
        terms[i] = memory[term_places[i]]
    classes, sets, thresholds, cells, scales = sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
    cutpoints_at = sizes[0]
    location_at = cutpoints_at + classes * sets * thresholds
    scale_at = location_at + classes * cells
    pair_at = scale_at + classes * scales
    (
        by_pattern,
        _,
        grad_prevalence,
        grad_cutpoints,
        grad_location,
        grad_scale,
        grad_pair,
        grad_share,
    ) = call_kernel(
        kernel[0],
        (
            terms[:cutpoints_at],
            terms[cutpoints_at:location_at].reshape((classes, sets, thresholds)),
            terms[location_at:scale_at].reshape((classes, cells)),
            terms[scale_at:pair_at].reshape((classes, scales)),
            terms[pair_at : pair_at + classes],
            terms[pair_at + classes :],
            carray(_pointer(t[6, 0]), (t[6, 1], t[6, 2]), np.int64),
            carray(_pointer(t[7, 0]), t[7, 1], np.int64),
            carray(_pointer(t[8, 0]), (t[8, 1], t[8, 2]), np.int64),
            carray(_pointer(t[9, 0]), t[9, 1], np.int64),
            carray(_pointer(t[10, 0]), (t[10, 1], t[10, 2], t[10, 3]), np.float64),
            carray(_pointer(t[11, 0]), t[11, 1], np.int64),
            carray(_pointer(t[12, 0]), t[12, 1], np.float64),
            weights,
        ),
    )
    total, adjoint = 0.0, zeros(len(constants))
    for i in range(len(weights)):
        total += weights[i] * by_pattern[i] if weights[i] != 0 else 0.0
    for i in range(len(addends)):
        total += memory[addends[i]]
        adjoint[addends[i]] += 1
    at = _scatter(adjoint, term_places, np.int64(0), grad_prevalence)
    at = _scatter(adjoint, term_places, at, grad_cutpoints.reshape(grad_cutpoints.size))
    at = _scatter(adjoint, term_places, at, grad_location.reshape(grad_location.size))
    at = _scatter(adjoint, term_places, at, grad_scale.reshape(grad_scale.size))
    at = _scatter(adjoint, term_places, at, grad_pair)
    _scatter(adjoint, term_places, at, grad_share)
    _backwards(tape, operands, memory, partials, adjoint)

    value[0], finite = total, math.isfinite(total)
    for i in range(size):
        gradient[i] = adjoint[i]
        finite &= math.isfinite(adjoint[i])
    return 0 if finite else _NOT_FINITE
