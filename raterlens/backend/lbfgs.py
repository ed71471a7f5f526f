"""L-BFGS on the compiled density, without Python's global lock.

A step of SciPy's optimiser costs several times what the density does, and would keep the starts and
bootstrap replicates off each other's cores. It works in the coordinates of `coordinates.py`.
"""

import math

import numpy as np

from raterlens.backend.batches import call_density
from raterlens.backend.coordinates import ANGLE, HELD, LARGEST_SCALE, SCALE, TINY
from raterlens.backend.evaluator import FLAT_GRADIENT, LBFGS_MEMORY, LOG_SD_RANGE, STALLED_GRADIENT
from raterlens.backend.jit import entry_point, helper
from raterlens.backend.kernel.tables import zeros
from raterlens.common.arrays import FloatArray, IntArray

_MOST_TRIALS = 25  # along one line
_SUFFICIENT, _CURVATURE = 1e-4, 0.9  # Wolfe's conditions

# The density's address and table, the kind of each coordinate, and the lower bound's draws.
type _Objective = tuple[int, IntArray, IntArray, FloatArray]


@helper
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _add(to: FloatArray, base: FloatArray, factor: float, other: FloatArray) -> None:
    for i in range(len(to)):
        to[i] = base[i] + factor * other[i]


@helper
def _evaluate(objective: _Objective, point: FloatArray, gradient: FloatArray) -> float:
    """The log density, or with draws of `noise` its `lower_bound`. The gradient is filled in."""
    address, table, kinds, noise = objective
    size, draws, effects = len(kinds), max(len(noise), 1), noise.shape[1]
    free, slope, own, value = np.empty(size), np.empty(size), np.empty(size), np.empty(1)
    for i in range(size):
        free[i], slope[i] = point[i], 0.0 if kinds[i] == HELD else 1.0
        if kinds[i] == ANGLE:
            tangent = math.tan(point[i])
            length = min(max(abs(tangent), TINY), 1 / TINY)
            free[i] = 2 * math.log(length)
            slope[i] = math.copysign(2 * (length + 1 / length), tangent)
        elif kinds[i] == SCALE:
            length = min(max(abs(point[i]), TINY), LARGEST_SCALE)
            free[i] = math.log(length)
            slope[i] = math.copysign(1 / length, point[i]) if length < LARGEST_SCALE else 0.0
        gradient[i] = 0.0

    total, first, sds = 0.0, size - effects, np.empty(effects)
    for j in range(effects):
        log_sd = min(max(point[size + j], LOG_SD_RANGE[0]), LOG_SD_RANGE[1])
        total += log_sd + math.log(2 * math.pi * math.e) / 2
        sds[j], gradient[size + j] = math.exp(log_sd), 1.0
    for draw in range(draws):
        for j in range(effects):
            free[first + j] = point[first + j] + noise[draw, j] * sds[j]
        if call_density(
            address, size, free.ctypes.data, own.ctypes.data, value.ctypes.data, table.ctypes.data
        ):
            return -np.inf
        total += value[0] / draws
        for i in range(size):
            gradient[i] += own[i] * slope[i] / draws
        for j in range(effects):
            gradient[size + j] += own[first + j] * noise[draw, j] * sds[j] / draws
    return total


@helper
def _search_line(
    objective: _Objective,
    point: FloatArray,
    current: float,
    first_slope: float,
    direction: FloatArray,
    trial: FloatArray,
    gradient: FloatArray,
) -> float:
    """Leave a better point in `trial`, and return its value; minus infinity if there is none."""
    length, low, high, low_value, low_slope = 1.0, 0.0, np.inf, current, first_slope
    for left in range(_MOST_TRIALS, -1, -1):
        _add(trial, point, length, direction)
        reached = _evaluate(objective, trial, gradient)
        if reached >= current + _SUFFICIENT * length * first_slope:
            slope = _dot(gradient, direction)
            if slope <= _CURVATURE * first_slope or not left:
                return reached
            low, low_value, low_slope = length, reached, slope
            length = 4 * length if high == np.inf else (low + high) / 2
        else:
            high, span = length, length - low
            shortfall = low_value + low_slope * span - reached
            share = low_slope * span / (2 * shortfall) if 0 < shortfall < np.inf else 0.1
            length = low + min(max(share, 0.1), 0.5) * span
        length = low if left == 1 and low > 0 else length
    return -np.inf


@entry_point
def lbfgs(
    address: int,
    table: IntArray,
    kinds: IntArray,
    noise: FloatArray,
    point: FloatArray,
    tolerance: float,
    most_steps: int,
    stop: IntArray,
) -> bool:
    """Maximise, moving `point` in place, and return whether that converged.

    It has converged when the gradient is flat, or a step gains less than `tolerance` times the
    value. The starting matrix is the diagonal of Gilbert and Lemaréchal (1989), since a busy
    rater's parameters can be a thousand times as curved as another's.
    """
    objective, n = (address, table, kinds, noise), len(point)
    gradient, trial, trial_gradient, direction = zeros(n), np.empty(n), np.empty(n), np.empty(n)
    moves, changes = np.empty((LBFGS_MEMORY, n)), np.empty((LBFGS_MEMORY, n))
    products, weights, diagonal = np.empty(LBFGS_MEMORY), np.empty(LBFGS_MEMORY), np.empty(n)
    current, stored = _evaluate(objective, point, gradient), 0
    for _ in range(most_steps if current > -np.inf else 0):
        steepest, first_step = 0.0, 1 / max(math.sqrt(_dot(gradient, gradient)), 1.0)
        for i in range(n):
            steepest, direction[i] = max(steepest, abs(gradient[i])), gradient[i]
            diagonal[i] = diagonal[i] if stored else first_step
        if steepest < FLAT_GRADIENT or stop[0]:
            return steepest < FLAT_GRADIENT
        oldest = max(stored - LBFGS_MEMORY, 0)
        for age in range(stored - 1, oldest - 1, -1):
            k = age % LBFGS_MEMORY
            weights[k] = _dot(moves[k], direction) / products[k]
            _add(direction, direction, -weights[k], changes[k])
        for i in range(n):
            direction[i] *= diagonal[i]
        for age in range(oldest, stored):
            k = age % LBFGS_MEMORY
            _add(
                direction,
                direction,
                weights[k] - _dot(changes[k], direction) / products[k],
                moves[k],
            )

        first_slope = _dot(gradient, direction)
        reached = _search_line(
            objective, point, current, first_slope, direction, trial, trial_gradient
        )
        if not reached >= current:
            if not stored:  # even along the gradient, nothing is better
                return steepest < STALLED_GRADIENT
            stored = 0
            continue
        gain, current, k = reached - current, reached, stored % LBFGS_MEMORY
        product, by_change, by_move = 0.0, 0.0, 0.0
        for i in range(n):
            move, change = trial[i] - point[i], gradient[i] - trial_gradient[i]
            moves[k, i], changes[k, i], point[i], gradient[i] = (
                move,
                change,
                trial[i],
                trial_gradient[i],
            )
            product += move * change
            by_change += diagonal[i] * change * change
            by_move += move * move / diagonal[i]
        if gain <= tolerance * max(abs(current), 1.0):
            return True
        products[k], stored = product, stored + 1 if product > 0 else 0
        for i in range(n if stored else 0):
            kept = max(1 - moves[k, i] ** 2 / diagonal[i] / by_move, 1e-6)
            diagonal[i] = product / (by_change * kept / diagonal[i] + changes[k, i] ** 2)
    return False
