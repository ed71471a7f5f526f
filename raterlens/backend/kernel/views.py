"""The likelihood where each subject is seen in several views, such as film and digital.

It has the arguments and results of `likelihood.py`. A bundle is the ratings of one view, whose
raters see v = b + pair_scale[d] w, with b the subject's standard normal effect and w the view's:

    P(Y <= k | d, v) = Phi(cutpoints[d, set of u, k] - location[d, u] - subject_scale[d, u] v)

So one table over v serves every bundle, and integrating w out is a product of matrices. There is no
certain share. The grids follow the rule in `quadrature.py`.
"""

import math

import numpy as np

from raterlens.backend.jit import entry_point, helper
from raterlens.backend.kernel import special
from raterlens.backend.kernel.tables import (
    FAR,
    Link,
    for_each_subject,
    is_valid,
    prevalence_gradient,
    total_weights,
    zeros,
)
from raterlens.common.arrays import WHOLE, FloatArray, IntArray

_REACH = 6.5  # standard deviations
_MOST_NODES = 1024
_LEAST_SCALE = 0.02  # below it the views are as good as equal, and a grid could not resolve w
_TINY = 1e-200


@helper
def _matrix(rows: int, columns: int) -> FloatArray:
    return zeros(rows * columns).reshape((rows, columns))


@helper
def _grid(sd: float, precision: float, relative_step: float) -> FloatArray:
    """Nodes for a normal effect with this `sd`, under an integrand of this `precision`."""
    step = max(relative_step / math.sqrt(precision), 2 * _REACH * sd / _MOST_NODES)
    half = int(_REACH * sd / step) + 1
    nodes = np.empty(2 * half + 1)
    for q in range(len(nodes)):
        nodes[q] = (q - half) * step
    return nodes


@helper
def _tabulate(link: Link, d: int, sets: IntArray, v: FloatArray) -> FloatArray:
    """log P(level | v), then its derivatives by each cutpoint, by (3, cell and level, node)."""
    cutpoints, location, subject_scale, _ = link
    levels = cutpoints.shape[2] + 1
    tables = np.empty((3, len(sets) * levels, len(v)))
    for row in range(tables.shape[1]):
        cell, level = row // levels, row % levels
        below = cutpoints[d, sets[cell], level - 1] if level > 0 else -FAR
        above = cutpoints[d, sets[cell], level] if level < levels - 1 else FAR
        below = min(max(below, -FAR), FAR) - location[d, cell]
        above = min(max(above, -FAR), FAR) - location[d, cell]
        scale = subject_scale[d, min(cell, subject_scale.shape[1] - 1)]
        logs, lower, upper = tables[0, row], tables[1, row], tables[2, row]
        for q in range(len(v)):
            moved = scale * v[q]
            logs[q], lower[q], upper[q] = special.log_interval(below - moved, above - moved)
    return tables


@helper
def _exponentiate(logs: FloatArray) -> float:
    """Replace logs by their exponentials over the largest, whose log is returned."""
    peak = -np.inf
    for q in range(len(logs)):
        peak = logs[q] if logs[q] > peak else peak
    for q in range(len(logs)):
        logs[q] = special.exp(logs[q] - peak)
    return peak


@helper
def _add(total: FloatArray, times: float, values: FloatArray) -> None:
    for q in range(len(total)):
        total[q] += times * values[q]


@helper
def _smoothing(b: FloatArray, v: FloatArray, scale: float) -> FloatArray:
    """The weight of each v given each b; and in as many rows again, its derivative by the scale."""
    weights = np.empty((2 * len(b), len(v)))
    peak_weight = (v[1] - v[0]) * special.NORMAL_PEAK / scale
    for p in range(len(b)):
        own, slope = weights[p], weights[len(b) + p]
        for q in range(len(v)):
            square = ((v[q] - b[p]) / scale) ** 2
            own[q] = peak_weight * special.exp(-square / 2)
            slope[q] = own[q] * (square - 1) / scale
    return weights


@entry_point
def likelihood_of_views(
    prevalence: FloatArray,
    cutpoints: FloatArray,
    location: FloatArray,
    subject_scale: FloatArray,
    pair_scale: FloatArray,
    certain_share: FloatArray,
    entries: IntArray,
    bounds: IntArray,
    readings: IntArray,
    populations: IntArray,
    log_factors: FloatArray,
    pattern_of: IntArray,
    rule: FloatArray,
    weights: FloatArray,
) -> tuple[FloatArray, ...]:
    classes, patterns, levels = len(pair_scale), len(populations), cutpoints.shape[2] + 1
    link = cutpoints, location, subject_scale, pair_scale
    valid = is_valid(link)

    sets, bundle_of = np.empty(location.shape[1], np.int64), np.empty(len(entries), np.int64)
    for cell in range(len(sets)):
        sets[cell] = 0
    bundles, views = 0, 1
    for e in range(len(entries)):
        bundles += entries[e, 3] == e
        sets[entries[e, 0]], bundle_of[e] = entries[e, 1], bundles - 1
    for p in range(patterns):
        views = max(views, bounds[p + 1] - bounds[p])

    # Forwards, a class at a time: from entries to bundles, to the subject's effect, to patterns.
    passes, by_class = [], _matrix(patterns, classes)
    posterior = np.empty((patterns, classes, 3))
    for d in range(classes):
        squares, sharpest = zeros(bundles), 1e-6
        for e in range(len(entries) if valid else 0):
            scale = subject_scale[d, min(entries[e, 0], subject_scale.shape[1] - 1)]
            squares[bundle_of[e]] += entries[e, 4] * scale**2
            sharpest = max(sharpest, squares[bundle_of[e]])
        own = max(abs(pair_scale[d]), _LEAST_SCALE) if valid else 1.0
        v = _grid(math.sqrt(1 + own**2), sharpest + own**-2, rule[0])
        b = _grid(1.0, 1 + views / (own**2 + 1 / sharpest), rule[0])

        tables, given_v = _tabulate(link, d, sets, v), _matrix(bundles, len(v))
        for e in range(len(entries)):
            row = entries[e, 0] * levels + entries[e, 2]
            _add(given_v[bundle_of[e]], entries[e, 4] * entries[e, 5] / WHOLE, tables[0, row])
        peaks = np.empty(bundles)
        for i in range(bundles):
            peaks[i] = _exponentiate(given_v[i])
        smoothing = _smoothing(b, v, own)
        given_b, logs = np.dot(given_v, smoothing.T), np.empty((bundles, len(b)))
        for i in range(bundles):
            for q in range(len(b)):
                given_b[i, q] += _TINY
                logs[i, q] = special.log(given_b[i, q]) + peaks[i]

        joint, peak_weight = np.empty((patterns, len(b))), (b[1] - b[0]) * special.NORMAL_PEAK
        for p in range(patterns):
            row_of_p, total, mean, square = joint[p], 0.0, 0.0, 0.0
            for q in range(len(b)):
                row_of_p[q] = -b[q] * b[q] / 2
            for r in range(bounds[p], bounds[p + 1]):
                _add(row_of_p, float(readings[r, 1]), logs[bundle_of[readings[r, 0]]])
            peak = _exponentiate(row_of_p)
            for q in range(len(b)):
                total += row_of_p[q]
                mean += row_of_p[q] * b[q]
                square += row_of_p[q] * b[q] * b[q]
            posterior[p, d, 0], posterior[p, d, 1], posterior[p, d, 2] = total, mean, square
            prior = prevalence[populations[p] * classes + d]
            by_class[p, d] = peak + math.log(prior * peak_weight) + log_factors[0, p, d]
        passes.append((v, tables, given_v, smoothing, given_b, joint))

    # The class is summed out. `by_class` becomes what turns `joint` into a weighted posterior.
    pattern_weights, by_pattern = total_weights(weights, pattern_of, patterns), np.empty(patterns)
    for p in range(patterns):
        peak, total = _exponentiate(by_class[p]), 0.0
        for d in range(classes):
            total += by_class[p, d] * posterior[p, d, 0]
        by_pattern[p] = peak + math.log(total)
        for d in range(classes):
            for power in range(3):
                posterior[p, d, power] *= by_class[p, d] / total
            by_class[p, d] *= pattern_weights[p] / total

    # Backwards: each gradient is a score, averaged over the posterior.
    grad_cutpoints = zeros(cutpoints.size).reshape(cutpoints.shape)
    grad_location = _matrix(classes, location.shape[1])
    grad_scale, grad_pair = _matrix(classes, subject_scale.shape[1]), zeros(classes)
    for d in range(classes if len(weights) else 0):
        v, tables, given_v, smoothing, given_b, joint = passes[d]
        size = joint.shape[1]
        mass = _matrix(bundles, size)
        for p in range(patterns):
            for r in range(bounds[p], bounds[p + 1]):
                _add(mass[bundle_of[readings[r, 0]]], by_class[p, d] * readings[r, 1], joint[p])
        for i in range(bundles):
            for q in range(size):
                mass[i, q] /= given_b[i, q]
                grad_pair[d] += mass[i, q] * given_b[i, size + q]
        grad_pair[d] *= math.copysign(abs(pair_scale[d]) > _LEAST_SCALE, pair_scale[d])

        at_v, by_row = np.dot(mass, smoothing[:size]), _matrix(tables.shape[1], len(v))
        for i in range(bundles):
            for q in range(len(v)):
                at_v[i, q] *= given_v[i, q]
        for e in range(len(entries)):
            row = entries[e, 0] * levels + entries[e, 2]
            _add(by_row[row], entries[e, 4] * entries[e, 5] / WHOLE, at_v[bundle_of[e]])
        for row in range(len(by_row)):
            cell, level = row // levels, row % levels
            below, above, spread = _scores(by_row[row], tables[1, row], tables[2, row], v)
            if level > 0:
                grad_cutpoints[d, sets[cell], level - 1] += below
            if level < levels - 1:
                grad_cutpoints[d, sets[cell], level] += above
            grad_location[d, cell] -= below + above
            grad_scale[d, min(cell, grad_scale.shape[1] - 1)] -= spread
    grad_prevalence = prevalence_gradient(prevalence, populations, pattern_weights, posterior)
    gradients = (
        grad_prevalence,
        grad_cutpoints,
        grad_location,
        grad_scale,
        grad_pair,
        zeros(classes),
    )
    return (for_each_subject(by_pattern, pattern_of, valid), posterior, *gradients)


@helper
def _scores(
    mass: FloatArray, lower: FloatArray, upper: FloatArray, v: FloatArray
) -> tuple[float, float, float]:
    """The gradients by the cutpoints below and above, and minus that by the scale."""
    below, above, spread = 0.0, 0.0, 0.0
    for q in range(len(v)):
        below += mass[q] * lower[q]
        above += mass[q] * upper[q]
        spread += mass[q] * (lower[q] + upper[q]) * v[q]
    return below, above, spread
