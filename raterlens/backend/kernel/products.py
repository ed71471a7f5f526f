"""Compiled: the kernel's quick route, which multiplies probabilities and takes no logs.

It serves subjects with a few dozen ratings or fewer. It uses the nodes of `grid.py`, and says so
if a likelihood is too small for it or an integrand reaches past them. `sums.py` then takes over.
"""

import math

import numpy as np

from raterlens.backend.jit import helper
from raterlens.backend.kernel import lanes, special
from raterlens.backend.kernel.grid import Grid, Integrals
from raterlens.backend.kernel.tables import FAR, Link, Tables, zeros
from raterlens.common.arrays import WHOLE, FloatArray, IntArray

_MOST_RATINGS = 40
_MOST_NODES = 256  # in a class; beyond that, narrow windows are quicker
_MOST_CELLS = 2_000_000
_TINY = 1e-200  # added to each product, which keeps slow subnormal numbers away
_LEAST = 1e-80  # well above what `special.FLOOR` can distort
_NEGLIGIBLE = 1e-9
_BEYOND = 1e-12  # the normal distribution's mass past the grid

# Bounds, readings, populations and log factors, then the prevalence.
type _Data = tuple[IntArray, IntArray, IntArray, FloatArray, FloatArray]


@helper
def _aligned_zeros(size: int) -> FloatArray:
    """Starting on a line of the cache, since a vector that straddles two takes twice as long."""
    values = zeros(size + lanes.WIDTH)
    skipped = -np.int64(values.ctypes.data) // 8 % lanes.WIDTH
    return values[skipped : skipped + size]


@helper
def lay_nodes(largest_scale: FloatArray, rule: FloatArray) -> Grid:
    """Lay out the nodes with plain weights, one node or whole vectors of them in each class."""
    classes = len(largest_scale)
    starts, steps = np.empty(classes + 1, np.int64), np.empty(classes)
    starts[0] = 0
    for d in range(classes):
        width = 1 / math.sqrt(1 + rule[1] * largest_scale[d] ** 2)
        steps[d] = rule[0] * width
        half = int(min((7 + 2.5 * width) / steps[d], _MOST_NODES)) + 1
        count = (2 * half // lanes.WIDTH + 1) * lanes.WIDTH
        starts[d + 1] = starts[d] + (1 if largest_scale[d] == 0 else count)
    nodes, weights = np.empty(starts[classes]), np.empty(starts[classes])
    for d in range(classes):
        first, count = starts[d], starts[d + 1] - starts[d]
        for q in range(count):
            nodes[first + q] = node = (q - count // 2) * steps[d]
            weights[first + q] = steps[d] * special.NORMAL_PEAK * special.exp(-node * node / 2)
        weights[first] = weights[first] if count > 1 else 1.0
    return starts, nodes, weights


@helper
def suits(link: Link, entries: IntArray, starts: IntArray, rule: FloatArray) -> bool:
    fine = len(rule) == 3 and rule[1] <= _MOST_RATINGS and len(entries) * starts[-1] <= _MOST_CELLS
    for d in range(len(starts) - 1):
        fine &= link[3][d] == 0 and starts[d + 1] - starts[d] <= _MOST_NODES
    for e in range(len(entries)):
        fine &= entries[e, 3] == e and entries[e, 4] == 1
    return fine


@helper
def least_trusted(entries: IntArray) -> float:
    """The least likelihood that this route can be trusted with. A weight raises the floor."""
    weight = WHOLE
    for e in range(len(entries)):
        weight = min(weight, entries[e, 5])
    return math.exp(math.log(_LEAST) * weight / WHOLE)


@helper
def tabulate(link: Link, entries: IntArray, grid: Grid, spans: IntArray) -> Tables:
    """Tabulate each entry's probability at the nodes. Neighbouring levels share a tail."""
    cutpoints, location, subject_scale, _ = link
    starts, nodes, _ = grid
    size, top = np.uint64(len(nodes)), cutpoints.shape[2]
    cells = len(entries) * len(nodes)
    table, lower, upper = _aligned_zeros(cells), np.empty(cells), np.empty(cells)
    # Two rows, for the cutpoints on either side: Phi(x) where x is negative, and else Phi(x) - 1.
    tails, densities = np.empty(2 * len(nodes)), np.empty(2 * len(nodes))
    for e in range(len(entries)):
        cell, cut_set, level = entries[e, 0], entries[e, 1], entries[e, 2]
        shared = e > 0 and entries[e - 1, 0] == cell and entries[e - 1, 2] == level - 1
        for k in range(level + shared, level + 2):
            row = np.uint64(k % 2) * size
            if k == 0 or k > top:
                for q in range(size):
                    tails[row + q], densities[row + q] = _TINY if k == 0 else -_TINY, 0.0
                continue
            for d in range(len(location)):
                cut = min(max(cutpoints[d, cut_set, k - 1], -FAR), FAR) - location[d, cell]
                scale = subject_scale[d, min(cell, subject_scale.shape[1] - 1)]
                for q in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
                    tails[row + q] = cut - scale * nodes[q]
            for q in range(row, row + size):
                x = tails[q]
                density = special.exp(-x * x / 2)
                tail = density * special.scaled_tail(abs(x)) + _TINY
                tails[q], densities[q] = tail if x < 0 else -tail, density * special.NORMAL_PEAK

        at, low, high = (
            np.uint64(e) * size,
            np.uint64(level % 2) * size,
            np.uint64(1 - level % 2) * size,
        )
        for q in range(size):
            below, above = tails[low + q], tails[high + q]
            chance = above - below + (1.0 if below > 0 and above < 0 else 0.0)
            table[at + q] = chance if chance > special.FLOOR else special.FLOOR
        for q in range(size):
            inverse = 1 / table[at + q]
            lower[at + q], upper[at + q] = (
                -densities[low + q] * inverse,
                densities[high + q] * inverse,
            )
        power = entries[e, 5] / WHOLE
        if power != 1:
            for q in range(at, at + size):
                table[q] = special.exp(power * special.log(table[q]))
                lower[q], upper[q] = power * lower[q], power * upper[q]
        for d in range(len(location)):
            spans[e, d, 2] = e * len(nodes)
    return table, lower, upper, zeros(np.int64(0))


@helper
def _may_spill(end: float, inner: float, step: float, total: float) -> bool:
    """Past an end, the log integrand is at least as curved as the normal density in it."""
    rise = math.exp((math.log(end / inner) / step) ** 2 / 2) if end > inner else 1.0
    return not end * rise <= _NEGLIGIBLE * total


@helper
def integrate(
    table: FloatArray, grid: Grid, share: FloatArray, data: _Data, weights: FloatArray, least: float
) -> tuple[Integrals, bool]:
    """Integrate each pattern by products, and say whether the result can be trusted."""
    starts, nodes, node_weights = grid
    bounds, readings, populations, log_factors, prevalence = data
    patterns, classes, size = len(populations), len(share), len(nodes)
    log_likelihood, posterior = np.empty(patterns), np.empty((patterns, classes, 3))
    mass, class_mass = _aligned_zeros(len(table)), zeros(2 * classes)
    joint, priors, rows = (
        _aligned_zeros(size),
        np.empty(2 * classes),
        np.empty(_MOST_RATINGS, np.uint64),
    )
    tiny, trusted = lanes.fill(_TINY), True

    for p in range(patterns):
        count = 0
        for r in range(np.uint64(bounds[p]), np.uint64(bounds[p + 1])):
            for _ in range(min(readings[r, 1], _MOST_RATINGS - count)):
                rows[np.uint64(count)] = readings[r, 0] * size
                count += 1
        total = 0.0
        for d in range(classes):
            known, factor = prevalence[populations[p] * classes + d], log_factors[0, p, d]
            known *= 1.0 if factor == 0 else math.exp(factor)
            prior, certain = (
                known * (1 - share[d]),
                known * share[d] * (log_factors[1, p, d] == factor),
            )
            first, part, mean, square = starts[d], 0.0, 0.0, 0.0
            if prior != 0 and starts[d + 1] == first + 1:
                part = 1.0
                for i in range(np.uint64(count)):
                    part = part * table[rows[i] + np.uint64(first)] + _TINY
                joint[first] = part
            elif prior != 0:
                sums = means = squares = lanes.fill(0.0)
                for q in range(first, starts[d + 1], lanes.WIDTH):
                    value, node = lanes.load(node_weights, q), lanes.load(nodes, q)
                    for i in range(np.uint64(count)):
                        chances = lanes.load(table, rows[i] + np.uint64(q))
                        value = lanes.multiply_add(value, chances, tiny)
                    lanes.store(joint, q, value)
                    moment = lanes.multiply(value, node)
                    sums, means = lanes.add(sums, value), lanes.add(means, moment)
                    squares = lanes.multiply_add(moment, node, squares)
                part, mean, square = lanes.total(sums), lanes.total(means), lanes.total(squares)
            priors[d], priors[classes + d] = prior, certain
            posterior[p, d, 0], posterior[p, d, 1], posterior[p, d, 2] = part, mean, square
            total += prior * part + certain
        trusted &= total > least
        log_likelihood[p] = math.log(total)

        inverse = 1 / total
        for d in range(classes):
            first, last, own = starts[d], starts[d + 1] - 1, priors[d] * inverse
            if own != 0 and last > first:
                step = nodes[last] - nodes[last - 1]
                trusted &= posterior[p, d, 0] > least or own * _BEYOND < _NEGLIGIBLE
                trusted &= not _may_spill(joint[first], joint[first + 1], step, 1 / own)
                trusted &= not _may_spill(joint[last], joint[last - 1], step, 1 / own)
            for power in range(3):
                posterior[p, d, power] *= own
            class_mass[d] += weights[p] * posterior[p, d, 0]
            class_mass[classes + d] += weights[p] * priors[classes + d] * inverse
            posterior[p, d, 0] += priors[classes + d] * inverse
            weight = weights[p] * own
            if weight != 0 and last == first:
                for i in range(np.uint64(count)):
                    mass[rows[i] + np.uint64(first)] += weight * joint[first]
            elif weight != 0:
                for q in range(first, last, lanes.WIDTH):
                    value = lanes.multiply(lanes.load(joint, q), lanes.fill(weight))
                    for i in range(np.uint64(count)):
                        at = rows[i] + np.uint64(q)
                        lanes.store(mass, at, lanes.add(lanes.load(mass, at), value))
        if not trusted:
            break
    return (log_likelihood, posterior, mass, class_mass), trusted
