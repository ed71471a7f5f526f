"""Compiled: each entry's log probability at the nodes that need it, and the way back to gradients.

A table is flat: the value for (entry, class, node q) is at `spans[entry, class, 2] + q`.
"""

import math

import numpy as np

from raterlens.backend.jit import helper
from raterlens.backend.kernel import special
from raterlens.common.arrays import WHOLE, FloatArray, IntArray

FAR = 1e8  # stands for an infinite cutpoint
_PAIR_REACH = 6.5
_MOST_PAIR_NODES = 256
type Link = tuple[FloatArray, FloatArray, FloatArray, FloatArray]  # the middle four terms
# The log probability, and its derivatives by the cutpoint below, that above, and the pair scale.
type Tables = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


@helper
def zeros(size: int) -> FloatArray:
    values = np.empty(size)
    for i in range(size):
        values[i] = 0.0
    return values


@helper
def _within(values: FloatArray, limit: float) -> bool:
    fine = True
    for value in values.flat:
        fine &= bool(abs(value) <= limit)
    return fine


@helper
def is_valid(link: Link) -> bool:
    """A sampler's wild first steps can overflow a parameter. They must not size the grid."""
    cutpoints, location, subject_scale, pair_scale = link
    valid = _within(cutpoints, np.inf) and _within(location, FAR)
    return valid and _within(subject_scale, FAR) and _within(pair_scale, FAR)


@helper
def tabulate(
    link: Link, entries: IntArray, nodes: FloatArray, spans: IntArray, relative_step: float
) -> Tables:
    """Fill the tables, and the offsets in `spans`."""
    cutpoints, location, subject_scale, pair_scale = link
    size, paired = 0, False
    for e in range(len(entries)):
        for d in range(len(location)):
            spans[e, d, 2] = size - spans[e, d, 0]
            size += spans[e, d, 1] - spans[e, d, 0]
            paired |= pair_scale[d] != 0

    table, lower, upper = np.empty(size), np.empty(size), np.empty(size)
    for e in range(len(entries)):
        cell, cut_set, level = entries[e, 0], entries[e, 1], entries[e, 2]
        for d in range(len(location)):
            below = cutpoints[d, cut_set, level - 1] if level > 0 else -FAR
            above = cutpoints[d, cut_set, level] if level < cutpoints.shape[2] else FAR
            below = min(max(below, -FAR), FAR) - location[d, cell]
            above = min(max(above, -FAR), FAR) - location[d, cell]
            scale = subject_scale[d, min(cell, subject_scale.shape[1] - 1)]
            first, at = np.uint64(spans[e, d, 0]), np.uint64(spans[e, d, 2] + spans[e, d, 0])
            for i in range(np.uint64(spans[e, d, 1] - spans[e, d, 0])):
                lower[at + i] = below - scale * nodes[first + i]
                upper[at + i] = above - scale * nodes[first + i]

    tables = table, lower, upper, zeros(size if paired else 0)
    if not paired:
        _log_intervals(table, lower, upper)
        for e in range(len(entries)):
            for d in range(len(location) if entries[e, 5] != WHOLE else 0):
                for q in range(spans[e, d, 2] + spans[e, d, 0], spans[e, d, 2] + spans[e, d, 1]):
                    table[q] *= entries[e, 5] / WHOLE
                    lower[q] *= entries[e, 5] / WHOLE
                    upper[q] *= entries[e, 5] / WHOLE
        return tables
    # No model with this effect has weights: the effect is its allowance for repeated readings.
    for e in range(len(entries)):
        for d in range(len(location) if entries[e, 3] == e else 0):
            _integrate_pair(tables, entries, spans, e, d, pair_scale[d], relative_step)
    return tables


@helper
def _log_intervals(table: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
    """From bounds to log probabilities. Each bound is replaced by its derivative."""
    for i in range(len(table)):
        table[i], lower[i], upper[i] = special.log_interval(lower[i], upper[i])


@helper
def _integrate_pair(
    tables: Tables,
    entries: IntArray,
    spans: IntArray,
    leader: int,
    d: int,
    scale: float,
    relative_step: float,
) -> None:
    """Integrate out the effect that one rater's readings of one subject share.

    The tables arrive holding the bounds of each entry in the bundle, and leave holding the bundle's
    log probability in its leader's place and each entry's expected derivatives in its own.
    """
    table, lower, upper, grad_scale = tables
    members, ratings = 0, 0
    while leader + members < len(entries) and entries[leader + members, 3] == leader:
        ratings += entries[leader + members, 4]
        members += 1
    # A single reading needs no nodes: the effect only widens its noise.
    shrink = 1 / math.sqrt(1 + scale**2) if ratings == 1 else 1.0
    step = relative_step / math.sqrt(1 + ratings * scale**2)
    step = max(step, 2 * _PAIR_REACH * relative_step / _MOST_PAIR_NODES)
    half = 0 if ratings == 1 else int(_PAIR_REACH / step) + 1
    count, width = 2 * half + 1, np.uint64(spans[leader, d, 1] - spans[leader, d, 0])
    first, home = spans[leader, d, 0], np.uint64(spans[leader, d, 2] + spans[leader, d, 0])

    size = members * count * np.int64(width)
    logs, grad_lower, grad_upper = np.empty(size), np.empty(size), np.empty(size)
    for m in range(members):
        at = np.uint64(spans[leader + m, d, 2] + first)
        for w in range(count):
            row, effect = np.uint64(m * count + w) * width, scale * (w - half) * step
            for i in range(width):
                grad_lower[row + i] = (lower[at + i] - effect) * shrink
                grad_upper[row + i] = (upper[at + i] - effect) * shrink
    _log_intervals(logs, grad_lower, grad_upper)

    if ratings == 1:
        for i in range(width):
            pull = lower[home + i] * grad_lower[i] + upper[home + i] * grad_upper[i]
            table[home + i], grad_scale[home + i] = logs[i], -scale * shrink**3 * pull
            lower[home + i], upper[home + i] = grad_lower[i] * shrink, grad_upper[i] * shrink
        return

    share, peak, total = np.empty(count * np.int64(width)), np.empty(width), zeros(np.int64(width))
    for w in range(count):
        row = np.uint64(w) * width
        log_weight = math.log(step * special.NORMAL_PEAK) - ((w - half) * step) ** 2 / 2
        for i in range(width):
            share[row + i] = log_weight
        for m in range(members):
            source, times = np.uint64(m * count + w) * width, entries[leader + m, 4]
            for i in range(width):
                share[row + i] += times * logs[source + i]
        for i in range(width):
            peak[i] = share[row + i] if w == 0 or share[row + i] > peak[i] else peak[i]
    for w in range(count):
        row = np.uint64(w) * width
        for i in range(width):
            share[row + i] = special.exp(share[row + i] - peak[i])
            total[i] += share[row + i]
    for i in range(width):
        table[home + i] = peak[i] + special.log(total[i])

    for m in range(members):
        at, times = np.uint64(spans[leader + m, d, 2] + first), entries[leader + m, 4]
        for i in range(width):
            lower[at + i], upper[at + i], peak[i] = 0.0, 0.0, times / total[i]
        for w in range(count):
            row, source = np.uint64(w) * width, np.uint64(m * count + w) * width
            for i in range(width):
                below = peak[i] * share[row + i] * grad_lower[source + i]
                above = peak[i] * share[row + i] * grad_upper[source + i]
                lower[at + i] += below
                upper[at + i] += above
                grad_scale[at + i] -= (below + above) * (w - half) * step


@helper
def pull_back(
    mass: FloatArray,
    tables: Tables,
    link: Link,
    entries: IntArray,
    nodes: FloatArray,
    spans: IntArray,
) -> Link:
    """The gradients by the link's terms: the score, averaged over the posterior `mass`."""
    _, grad_lower, grad_upper, grad_pair = tables
    cutpoints, location, subject_scale, pair_scale = link
    grad_cutpoints = zeros(cutpoints.size).reshape(cutpoints.shape)
    grad_location = zeros(location.size).reshape(location.shape)
    grad_subject_scale = zeros(subject_scale.size).reshape(subject_scale.shape)
    grad_pair_scale = zeros(len(pair_scale))
    for e in range(len(entries)):
        cell, cut_set, level = entries[e, 0], entries[e, 1], entries[e, 2]
        for d in range(len(location)):
            first, width = spans[e, d, 0], np.uint64(spans[e, d, 1] - spans[e, d, 0])
            at, home = (
                np.uint64(spans[e, d, 2] + first),
                np.uint64(spans[entries[e, 3], d, 2] + first),
            )
            below, above, spread = 0.0, 0.0, 0.0
            for i in range(width):
                low, high = mass[home + i] * grad_lower[at + i], mass[home + i] * grad_upper[at + i]
                below += low
                above += high
                spread += (low + high) * nodes[np.uint64(first) + i]
            for i in range(width if len(grad_pair) else np.uint64(0)):
                grad_pair_scale[d] += mass[home + i] * grad_pair[at + i]
            if level > 0:
                grad_cutpoints[d, cut_set, level - 1] += below
            if level < cutpoints.shape[2]:
                grad_cutpoints[d, cut_set, level] += above
            grad_location[d, cell] -= below + above
            grad_subject_scale[d, min(cell, subject_scale.shape[1] - 1)] -= spread
    return grad_cutpoints, grad_location, grad_subject_scale, grad_pair_scale


@helper
def total_weights(weights: FloatArray, pattern_of: IntArray, patterns: int) -> FloatArray:
    """By pattern, the sum of its subjects' weights."""
    totals = zeros(patterns)
    for i in range(len(weights)):
        totals[pattern_of[i]] += weights[i]
    return totals


@helper
def for_each_subject(by_pattern: FloatArray, pattern_of: IntArray, valid: bool) -> FloatArray:
    """NaN throughout if the parameters were not `valid`."""
    by_subject = np.empty(len(pattern_of))
    for i in range(len(pattern_of)):
        by_subject[i] = by_pattern[pattern_of[i]] if valid else np.nan
    return by_subject


@helper
def prevalence_gradient(
    prevalence: FloatArray, populations: IntArray, weights: FloatArray, posterior: FloatArray
) -> FloatArray:
    """Each class's expected number of subjects, over its prevalence. `weights` are by pattern."""
    classes, gradient = posterior.shape[1], zeros(len(prevalence))
    for p in range(len(populations)):
        for d in range(classes):
            at, expected = populations[p] * classes + d, weights[p] * posterior[p, d, 0]
            gradient[at] += expected / prevalence[at] if expected != 0 else 0.0
    return gradient
