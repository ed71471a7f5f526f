"""The likelihood of every model, with its gradient, in one compiled function.

A subject is in class d with probability `prevalence[d]`, times any known factor. A share
`certain_share[d]` of the class always gets its extreme rating. For the rest, a rating in cell u has

    P(Y <= k | d, b, w) = Phi(cutpoints[d, set of u, k] - location[d, u]
                              - subject_scale[d, u] b - pair_scale[d] w)

where b is the subject's standard normal effect, and w one that a rater's readings of the subject
share. `subject_scale` may have a single column for all cells. Cells, entries and patterns are
described in `design.py`, and the rule of integration in `quadrature.py`.
"""

import math

import numpy as np

from raterlens.data.arrays import FloatArray, IntArray
from raterlens.models import special
from raterlens.models.grid import STRIDE, Grid, entry_windows, lay_grid, narrow, whole_windows
from raterlens.models.jit import entry_point, helper
from raterlens.models.tables import FAR, Link, pull_back, tabulate, zeros

_FIRST_REACH = 7.0
_LAST_REACH = 100.0

type Data = tuple[IntArray, IntArray, IntArray, FloatArray]  # the first four of `Patterns`


@helper
def _sum_logs(
    joint: FloatArray,
    p: int,
    table: FloatArray,
    spans: IntArray,
    windows: IntArray,
    log_weights: FloatArray,
    log_prior: FloatArray,
    data: Data,
) -> None:
    """Pattern p's log integrand within its windows."""
    _, bounds, readings, log_factors = data
    for d in range(windows.shape[1]):
        first, width = windows[p, d, 0], np.uint64(windows[p, d, 1] - windows[p, d, 0])
        to, offset = np.uint64(first), log_prior[d] + log_factors[0, p, d]
        for i in range(width):
            joint[to + i] = log_weights[to + i] + offset
        r, end = bounds[p], bounds[p + 1] if width else 0
        while r + 4 <= end:  # four rows at once spare three quarters of the stores
            a0, t0 = np.uint64(spans[readings[r, 0], d, 2] + first), float(readings[r, 1])
            a1, t1 = np.uint64(spans[readings[r + 1, 0], d, 2] + first), float(readings[r + 1, 1])
            a2, t2 = np.uint64(spans[readings[r + 2, 0], d, 2] + first), float(readings[r + 2, 1])
            a3, t3 = np.uint64(spans[readings[r + 3, 0], d, 2] + first), float(readings[r + 3, 1])
            for i in range(width):
                joint[to + i] += (
                    t0 * table[a0 + i]
                    + t1 * table[a1 + i]
                    + t2 * table[a2 + i]
                    + t3 * table[a3 + i]
                )
            r += 4
        for rest in range(r, end):
            at, times = np.uint64(spans[readings[rest, 0], d, 2] + first), float(readings[rest, 1])
            for i in range(width):
                joint[to + i] += times * table[at + i]


@helper
def _choose_nodes(
    link: Link, largest_scale: FloatArray, log_prior: FloatArray, data: Data, rule: FloatArray
) -> tuple[Grid, IntArray]:
    """A grid wide enough for every pattern, and each pattern's windows on it."""
    entries, bounds, _, log_factors = data
    classes, patterns, reach = len(largest_scale), len(bounds) - 1, _FIRST_REACH
    while True:
        grid = lay_grid(largest_scale, rule, reach, np.int64(1))
        windows = whole_windows(patterns, grid[0])
        if len(rule) > 3 or len(grid[1]) == classes:
            return grid, windows

        coarse = lay_grid(largest_scale, rule, reach, np.int64(STRIDE))
        spans, whole = whole_windows(len(entries), coarse[0]), whole_windows(patterns, coarse[0])
        table = tabulate(link, entries, coarse[1], spans, rule[0])[0]
        joint, beyond = np.empty(len(coarse[1])), False
        for p in range(patterns):
            _sum_logs(joint, p, table, spans, whole, coarse[2], log_prior, data)
            certain = -np.inf
            for d in range(classes):
                certain = max(certain, log_prior[classes + d] + log_factors[1, p, d])
            beyond |= narrow(windows, p, joint, coarse, grid[0], certain)
        if reach > _LAST_REACH or not beyond:
            return grid, windows
        reach *= 1.5


@helper
def _integrate(
    table: FloatArray,
    spans: IntArray,
    grid: Grid,
    windows: IntArray,
    log_prior: FloatArray,
    data: Data,
    weights: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Sum the class and the subject effect out of each pattern.

    Returns the log-likelihood by pattern; the posterior by (pattern, class, power of b); and the
    weighted posterior mass, in the table's layout and by (uncertain or certain, class).
    """
    _, nodes, log_weights = grid
    _, bounds, readings, log_factors = data
    patterns, classes = len(windows), windows.shape[1]
    log_likelihood, posterior = np.empty(patterns), np.empty((patterns, classes, 3))
    mass, class_mass = zeros(len(table)), zeros(2 * classes)
    joint, certain = np.empty(len(nodes)), np.empty(classes)

    for p in range(patterns):
        _sum_logs(joint, p, table, spans, windows, log_weights, log_prior, data)
        peak = -np.inf
        for d in range(classes):
            certain[d] = log_prior[classes + d] + log_factors[1, p, d]
            peak = max(peak, certain[d], _largest(joint, windows[p, d, 0], windows[p, d, 1]))

        total = 0.0
        for d in range(classes):
            certain[d] = math.exp(certain[d] - peak) if certain[d] > -np.inf else 0.0
            share, mean, square = certain[d], 0.0, 0.0
            for q in range(np.uint64(windows[p, d, 0]), np.uint64(windows[p, d, 1])):
                joint[q] = value = special.exp(joint[q] - peak)
                share += value
                mean += value * nodes[q]
                square += value * nodes[q] * nodes[q]
            posterior[p, d, 0], posterior[p, d, 1], posterior[p, d, 2] = share, mean, square
            total += share
        log_likelihood[p] = peak + math.log(total)

        weight = weights[p] / total
        for d in range(classes):
            class_mass[d] += weight * (posterior[p, d, 0] - certain[d])
            class_mass[classes + d] += weight * certain[d]
            for power in range(3):
                posterior[p, d, power] /= total
            first, width = windows[p, d, 0], np.uint64(windows[p, d, 1] - windows[p, d, 0])
            for r in range(bounds[p], bounds[p + 1] if width and weight != 0 else 0):
                at, part = np.uint64(spans[readings[r, 0], d, 2] + first), weight * readings[r, 1]
                for i in range(width):
                    mass[at + i] += part * joint[np.uint64(first) + i]
    return log_likelihood, posterior, mass, class_mass


@helper
def _largest(values: FloatArray, first: int, last: int) -> float:
    """The maximum of a range, found on the bits read as ordered integers, which vectorises."""
    best = np.int64(-(2**63))
    for q in range(np.uint64(first), np.uint64(last)):
        bits = np.float64(values[q]).view(np.int64)
        best = max(best, bits ^ ((bits >> 63) & (2**63 - 1)))
    found = np.int64(best ^ ((best >> 63) & (2**63 - 1))).view(np.float64)
    return float(found) if last > first else -np.inf


@helper
def _within(values: FloatArray, limit: float) -> bool:
    fine = True
    for value in values.flat:
        fine &= bool(abs(value) <= limit)
    return fine


@entry_point
def likelihood(
    prevalence: FloatArray,
    cutpoints: FloatArray,
    location: FloatArray,
    subject_scale: FloatArray,
    pair_scale: FloatArray,
    certain_share: FloatArray,
    entries: IntArray,
    bounds: IntArray,
    readings: IntArray,
    log_factors: FloatArray,
    pattern_of: IntArray,
    rule: FloatArray,
    weights: FloatArray,
) -> tuple[FloatArray, ...]:
    """Each subject's log-likelihood, each pattern's posterior, and six gradients.

    The posterior holds, by pattern and class, the means of 1, b and b^2 times being in the class.
    The gradients, one for each of the first six arguments, are those of the sum of the subjects'
    log-likelihoods times `weights`. With `weights` empty that work is skipped and they are zero.
    """
    classes = len(prevalence)
    pattern_weights = zeros(len(bounds) - 1)
    for i in range(len(weights)):
        pattern_weights[pattern_of[i]] += weights[i]

    # A sampler's wild first steps can overflow a parameter. They must not size the grid.
    valid = _within(cutpoints, np.inf) and _within(location, FAR)
    valid = valid and _within(subject_scale, FAR) and _within(pair_scale, FAR)
    largest_scale, log_prior = zeros(classes), np.empty(2 * classes)
    for d in range(classes):
        for cell in range(subject_scale.shape[1] if valid else 0):
            largest_scale[d] = max(largest_scale[d], abs(subject_scale[d, cell]))
        log_prior[d] = math.log(prevalence[d] * (1 - certain_share[d]))
        log_prior[classes + d] = math.log(prevalence[d] * certain_share[d])

    link = cutpoints, location, subject_scale, pair_scale if valid else zeros(classes)
    data = entries, bounds, readings, log_factors
    grid, windows = _choose_nodes(link, largest_scale, log_prior, data, rule)
    spans = entry_windows(windows, entries, bounds, readings)
    tables = tabulate(link, entries, grid[1], spans, rule[0])
    by_pattern, posterior, mass, class_mass = _integrate(
        tables[0], spans, grid, windows, log_prior, data, pattern_weights
    )

    by_subject = np.empty(len(pattern_of))
    for i in range(len(pattern_of)):
        by_subject[i] = by_pattern[pattern_of[i]] if valid else np.nan
    by_prevalence, by_share = zeros(classes), zeros(classes)
    for d in range(classes):
        uncertain, certain = class_mass[d], class_mass[classes + d]
        if uncertain != 0:
            by_prevalence[d] += uncertain / prevalence[d]
            by_share[d] -= uncertain / (1 - certain_share[d])
        if certain != 0:
            by_prevalence[d] += certain / prevalence[d]
            by_share[d] += certain / certain_share[d]
    by_link = pull_back(mass, tables, link, entries, grid[1], spans)
    return (
        by_subject,
        posterior,
        by_prevalence,
        by_link[0],
        by_link[1],
        by_link[2],
        by_link[3],
        by_share,
    )
