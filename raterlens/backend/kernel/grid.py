"""Compiled: the nodes of integration, and which of them each pattern needs.

The nodes of all classes lie side by side in one array. A subject with many ratings has a narrow
integrand, so a first pass over every eighth node finds the window that holds it.
"""

import math

import numpy as np

from raterlens.backend.jit import helper
from raterlens.backend.kernel import special
from raterlens.common.arrays import FloatArray, IntArray

STRIDE = 8  # also the width of the widest vector registers
LOG_NEGLIGIBLE = -23.0
# How far a log integrand, whose width is at least a step, can rise between two coarse nodes.
_UNSEEN = (STRIDE / 2) ** 2 / 2

type Grid = tuple[IntArray, FloatArray, FloatArray]  # each class's first node, nodes, log weights
type Integrals = tuple[FloatArray, FloatArray, FloatArray, FloatArray]  # see `sums.integrate`


@helper
def lay_grid(largest_scale: FloatArray, rule: FloatArray, reach: float, stride: int) -> Grid:
    """Every `stride`-th node of the rule. A class with no scale has one node."""
    relative_step, most_ratings, most_nodes = rule[0], rule[1], rule[2]
    given, classes = (len(rule) - 3) // 2, len(largest_scale)
    starts, steps = np.empty(classes + 1, np.int64), np.empty(classes)
    starts[0] = 0
    for d in range(classes):
        width = 1 / math.sqrt(1 + most_ratings * largest_scale[d] ** 2)
        steps[d] = max(relative_step * width, 2 * reach / most_nodes)
        # The count is odd about a node at zero, so a change in it moves no node.
        count = given if given else 2 * (int(reach / steps[d] / STRIDE) + 1) * STRIDE // stride + 1
        starts[d + 1] = starts[d] + (1 if largest_scale[d] == 0 else count)

    nodes, log_weights = np.empty(starts[classes]), np.empty(starts[classes])
    for d in range(classes):
        count = starts[d + 1] - starts[d]
        log_peak = math.log(steps[d] * special.NORMAL_PEAK)
        for q in range(count):
            if count == 1:
                node, log_weight = 0.0, 0.0
            elif given:
                node, log_weight = rule[3 + q], rule[3 + given + q]
            else:
                node = (q - count // 2) * stride * steps[d]
                log_weight = log_peak - node * node / 2
            nodes[starts[d] + q], log_weights[starts[d] + q] = node, log_weight
    return starts, nodes, log_weights


@helper
def whole_windows(rows: int, starts: IntArray) -> IntArray:
    """Windows over all nodes, by (row, class): the first, one past the last, and an offset."""
    windows = np.empty((rows, len(starts) - 1, 3), np.int64)
    for row in range(rows):
        for d in range(len(starts) - 1):
            windows[row, d, 0], windows[row, d, 1] = starts[d], starts[d + 1]
    return windows


@helper
def narrow(
    windows: IntArray, p: int, joint: FloatArray, coarse: Grid, starts: IntArray, floor: float
) -> bool:
    """Set pattern p's windows from its log integrand on the coarse grid.

    `floor` is what the pattern's likelihood has from elsewhere. Returns whether the integrand may
    matter beyond the grid. All this rests on its being concave within each class.
    """
    coarse_starts, nodes, _ = coarse
    peak = floor
    for q in range(len(joint)):
        peak = max(peak, joint[q])
    least, beyond = peak + LOG_NEGLIGIBLE, False
    for d in range(len(starts) - 1):
        first, last = coarse_starts[d], coarse_starts[d + 1] - 1
        if first == last:
            continue
        low = first
        for q in range(first, last + 1):
            low = q if joint[q] > joint[low] else low
        high, matters = low, joint[low] + _UNSEEN > least
        while low > first and (low == high or joint[low] > least):
            low -= 1
        top = high
        while high < last and (high == top or joint[high] > least):
            high += 1
        windows[p, d, 0] = starts[d] + (low - first) * STRIDE
        windows[p, d, 1] = starts[d] + ((high if matters else low) - first) * STRIDE

        # Past an end it is at least as curved as the normal density in it.
        step = nodes[last] - nodes[last - 1]
        for end, inner in ((first, first + 1), (last, last - 1)):
            slope = max((joint[end] - joint[inner]) / step, 0.0)
            beyond |= joint[end] + slope * slope / 2 > least + 2
    return beyond


@helper
def entry_windows(
    windows: IntArray, entries: IntArray, bounds: IntArray, readings: IntArray
) -> IntArray:
    """For each entry and class, the nodes that any pattern needs."""
    classes = windows.shape[1]
    spans = np.empty((len(entries), classes, 3), np.int64)
    for e in range(len(entries)):
        for d in range(classes):
            spans[e, d, 0], spans[e, d, 1] = 2**62, 0
    for p in range(len(windows)):
        for d in range(classes):
            first, last = windows[p, d, 0], windows[p, d, 1]
            for r in range(bounds[p], bounds[p + 1] if last > first else 0):
                e = readings[r, 0]
                spans[e, d, 0], spans[e, d, 1] = (
                    min(spans[e, d, 0], first),
                    max(spans[e, d, 1], last),
                )
    for e in range(len(entries)):
        for d in range(classes):
            leader = entries[e, 3]
            spans[e, d, 1] = spans[leader, d, 1]
            spans[e, d, 0] = min(spans[leader, d, 0], spans[e, d, 1])
    return spans
