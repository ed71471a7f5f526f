"""The likelihood of every model, with its gradient, in one compiled function.

A subject is in class d with probability `prevalence[d]`, times any known factor. A share
`certain_share[d]` of the class always gets its extreme rating. For the rest, a rating in cell u has

    P(Y <= k | d, b) = Phi(cutpoints[d, set of u, k] - location[d, u] - subject_scale[d] b)

with b standard normal. Cells, entries and patterns are described in `design.py`, and the rule of
integration in `quadrature.py`.

The nodes of all classes lie side by side on the last axis of every table, so that the inner loops
are long and contiguous.
"""

import math

import numpy as np

from raterlens.data.arrays import FloatArray, IntArray
from raterlens.models import special
from raterlens.models.jit import entry_point, helper

_FAR = 1e8  # stands for an infinite cutpoint
_FIRST_REACH = 7.0
_LAST_REACH = 100.0
_LOG_NEGLIGIBLE = math.log(1e-9)

type Grid = tuple[IntArray, FloatArray, FloatArray]


@helper
def _grid(subject_scale: FloatArray, rule: FloatArray, reach: float) -> Grid:
    """Where each class's nodes start, the nodes, and their log weights."""
    relative_step, most_ratings, most_nodes = rule[0], rule[1], rule[2]
    given = (len(rule) - 3) // 2
    classes = len(subject_scale)
    starts = np.empty(classes + 1, np.int64)
    steps = np.empty(classes)
    starts[0] = 0
    for d in range(classes):
        width = 1 / math.sqrt(1 + most_ratings * subject_scale[d] ** 2)
        steps[d] = max(relative_step * width, 2 * reach / most_nodes)
        # A multiple of eight fills the vector registers; being even, it never moves the nodes.
        count = given if given else 8 * (int((2 * reach / steps[d] + 1) / 8) + 1)
        starts[d + 1] = starts[d] + (1 if subject_scale[d] == 0 else count)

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
                node = (q - (count - 1) / 2) * steps[d]
                log_weight = log_peak - node * node / 2
            nodes[starts[d] + q], log_weights[starts[d] + q] = node, log_weight
    return starts, nodes, log_weights


@helper
def _tabulate(
    cutpoints: FloatArray,
    location: FloatArray,
    subject_scale: FloatArray,
    entries: IntArray,
    grid: Grid,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Log probability by (entry, node), and its derivatives by the cutpoints below and above."""
    starts, nodes, _ = grid
    size = len(entries) * len(nodes)
    table, lower, upper = np.empty(size), np.empty(size), np.empty(size)
    for e in range(len(entries)):
        cell, cut_set, level = entries[e, 0], entries[e, 1], entries[e, 2]
        row = np.uint64(e * len(nodes))
        for d in range(len(subject_scale)):
            below = cutpoints[d, cut_set, level - 1] if level > 0 else -_FAR
            above = cutpoints[d, cut_set, level] if level < cutpoints.shape[2] else _FAR
            below = min(max(below, -_FAR), _FAR) - location[d, cell]
            above = min(max(above, -_FAR), _FAR) - location[d, cell]
            scale = subject_scale[d]
            for q in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
                lower[row + q] = below - scale * nodes[q]
                upper[row + q] = above - scale * nodes[q]
    for i in range(size):
        table[i], lower[i], upper[i] = special.log_interval(lower[i], upper[i])
    return table, lower, upper


@helper
def _log_beyond(end: float, inner: float, step: float) -> float:
    """Roughly the most that a log integrand can reach past its end node.

    It is concave, and at least as curved as the normal density in it.
    """
    slope = max((end - inner) / step, 0.0)
    return end + slope * slope / 2


@helper
def _integrate(
    table: FloatArray,
    grid: Grid,
    prevalence: FloatArray,
    certain_share: FloatArray,
    bounds: IntArray,
    readings: IntArray,
    log_factors: FloatArray,
    weights: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
    """Sum the class and the subject effect out of each pattern.

    Returns the log-likelihood by pattern; the posterior by (pattern, class); the weighted
    posterior mass by (entry, node); that by (uncertain or certain, class); and the log of the
    largest share of a pattern's likelihood that may lie beyond the grid.
    """
    starts, nodes, log_weights = grid
    classes, width, patterns = len(prevalence), len(nodes), len(weights)
    log_likelihood = np.empty(patterns)
    posterior = np.empty(patterns * classes)
    mass, class_mass = _zeros(len(table)), _zeros(2 * classes)
    joint, certain, log_prior = np.empty(width), np.empty(classes), np.empty(2 * classes)
    for d in range(classes):
        log_prior[d] = math.log(prevalence[d] * (1 - certain_share[d]))
        log_prior[classes + d] = math.log(prevalence[d] * certain_share[d])
    log_missed = -np.inf

    for p in range(patterns):
        for d in range(classes):
            offset = log_prior[d] + log_factors[0, p, d]
            for q in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
                joint[q] = log_weights[q] + offset
        for r in range(bounds[p], bounds[p + 1]):
            row, times = np.uint64(readings[r, 0] * width), readings[r, 1]
            for q in range(np.uint64(width)):
                joint[q] += times * table[row + q]

        peak, beyond = _largest(joint), -np.inf
        for d in range(classes):
            certain[d] = log_prior[classes + d] + log_factors[1, p, d]
            peak = max(peak, certain[d])
            first, last = starts[d], starts[d + 1] - 1
            if last > first:
                step = nodes[last] - nodes[last - 1]
                beyond = max(beyond, _log_beyond(joint[first], joint[first + 1], step))
                beyond = max(beyond, _log_beyond(joint[last], joint[last - 1], step))

        total = 0.0
        for q in range(np.uint64(width)):
            joint[q] = special.exp(joint[q] - peak)
        for d in range(classes):
            certain[d] = special.exp(certain[d] - peak) if certain_share[d] > 0 else 0.0
            in_class = certain[d]
            for q in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
                in_class += joint[q]
            posterior[p * classes + d] = in_class
            total += in_class
        log_likelihood[p] = peak + math.log(total)
        log_missed = max(log_missed, beyond - log_likelihood[p])

        weight = weights[p] / total
        for d in range(classes):
            class_mass[d] += weight * (posterior[p * classes + d] - certain[d])
            class_mass[classes + d] += weight * certain[d]
            posterior[p * classes + d] /= total
        if weights[p] != 0:
            for r in range(bounds[p], bounds[p + 1]):
                row, share = np.uint64(readings[r, 0] * width), weight * readings[r, 1]
                for q in range(np.uint64(width)):
                    mass[row + q] += share * joint[q]
    return log_likelihood, posterior, mass, class_mass, log_missed


@helper
def _largest(values: FloatArray) -> float:
    """The maximum, found on the bits read as ordered integers, which vectorises."""
    best = np.int64(-(2**63))
    for q in range(np.uint64(len(values))):
        bits = np.float64(values[q]).view(np.int64)
        best = max(best, bits ^ ((bits >> 63) & (2**63 - 1)))
    return float(np.int64(best ^ ((best >> 63) & (2**63 - 1))).view(np.float64))


@helper
def _zeros(size: int) -> FloatArray:
    values = np.empty(size)
    for i in range(size):
        values[i] = 0.0
    return values


@helper
def _chain(
    mass: FloatArray,
    by_lower: FloatArray,
    by_upper: FloatArray,
    entries: IntArray,
    grid: Grid,
    cutpoints: FloatArray,
    location: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gradients by cutpoints, location and subject scale: the posterior mean of the score."""
    starts, nodes, _ = grid
    classes = len(location)
    by_cutpoints = _zeros(cutpoints.size).reshape(cutpoints.shape)
    by_location = _zeros(location.size).reshape(location.shape)
    by_scale = _zeros(classes)
    for e in range(len(entries)):
        cell, cut_set, level = entries[e, 0], entries[e, 1], entries[e, 2]
        row = np.uint64(e * len(nodes))
        for d in range(classes):
            below, above, spread = 0.0, 0.0, 0.0
            for q in range(np.uint64(starts[d]), np.uint64(starts[d + 1])):
                below += mass[row + q] * by_lower[row + q]
                above += mass[row + q] * by_upper[row + q]
                spread += mass[row + q] * (by_lower[row + q] + by_upper[row + q]) * nodes[q]
            if level > 0:
                by_cutpoints[d, cut_set, level - 1] += below
            if level < cutpoints.shape[2]:
                by_cutpoints[d, cut_set, level] += above
            by_location[d, cell] -= below + above
            by_scale[d] -= spread
    return by_cutpoints, by_location, by_scale


@helper
def _has_nan(values: FloatArray) -> bool:
    found = False
    for value in values.flat:
        found |= value != value
    return found


@entry_point
def likelihood(
    prevalence: FloatArray,
    cutpoints: FloatArray,
    location: FloatArray,
    subject_scale: FloatArray,
    certain_share: FloatArray,
    entries: IntArray,
    bounds: IntArray,
    readings: IntArray,
    log_factors: FloatArray,
    pattern_of: IntArray,
    rule: FloatArray,
    weights: FloatArray,
) -> tuple[FloatArray, ...]:
    """Each subject's log-likelihood, each pattern's class probabilities, and five gradients.

    The gradients, one for each of the first five arguments, are those of the sum of the subjects'
    log-likelihoods times `weights`. With `weights` empty that work is skipped and they are zero.
    """
    classes, patterns = len(prevalence), len(bounds) - 1
    pattern_weights = _zeros(patterns)
    for i in range(len(weights)):
        pattern_weights[pattern_of[i]] += weights[i]

    # A sampler's wild first steps can overflow a parameter. They must not size the grid.
    scale = np.empty(classes)
    valid = not (_has_nan(cutpoints) or _has_nan(location))
    for d in range(classes):
        usable = abs(subject_scale[d]) < _FAR
        scale[d] = subject_scale[d] if usable else 0.0
        valid &= usable

    reach = _FIRST_REACH
    while True:
        grid = _grid(scale, rule, reach)
        table, by_lower, by_upper = _tabulate(cutpoints, location, scale, entries, grid)
        by_pattern, posterior, mass, class_mass, log_missed = _integrate(
            table, grid, prevalence, certain_share, bounds, readings, log_factors, pattern_weights
        )
        if len(rule) > 3 or reach > _LAST_REACH or not log_missed > _LOG_NEGLIGIBLE:
            break
        reach *= 1.5

    by_subject = np.empty(len(pattern_of))
    for i in range(len(pattern_of)):
        by_subject[i] = by_pattern[pattern_of[i]] if valid else np.nan
    by_prevalence, by_share = _zeros(classes), _zeros(classes)
    for d in range(classes):
        uncertain, certain = class_mass[d], class_mass[classes + d]
        if uncertain != 0:
            by_prevalence[d] += uncertain / prevalence[d]
            by_share[d] -= uncertain / (1 - certain_share[d])
        if certain != 0:
            by_prevalence[d] += certain / prevalence[d]
            by_share[d] += certain / certain_share[d]
    by_cutpoints, by_location, by_scale = _chain(
        mass, by_lower, by_upper, entries, grid, cutpoints, location
    )
    return (
        by_subject,
        posterior.reshape((patterns, classes)),
        by_prevalence,
        by_cutpoints,
        by_location,
        by_scale,
        by_share,
    )
