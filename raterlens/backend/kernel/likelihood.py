"""The likelihood of every model, with its gradient, in one compiled function.

A subject is in class d with probability `prevalence[d]`, times any known factor; with several
populations, their prevalences lie end to end. A share `certain_share[d]` of the class always gets
its extreme rating. For the rest, a rating in cell u has

    P(Y <= k | d, b, w) = Phi(cutpoints[d, set of u, k] - location[d, u]
                              - subject_scale[d, u] b - pair_scale[d] w)

where b is the subject's standard normal effect, and w one that a rater's readings of the subject
share. `subject_scale` may have a single column for all cells. Cells, entries and patterns are
described in `design.py`, and the rule of integration in `quadrature.py`.
"""

import math

import numpy as np

from raterlens.backend.jit import entry_point, helper
from raterlens.backend.kernel import products, sums
from raterlens.backend.kernel.grid import entry_windows, whole_windows
from raterlens.backend.kernel.tables import (
    for_each_subject,
    is_valid,
    prevalence_gradient,
    pull_back,
    tabulate,
    total_weights,
    zeros,
)
from raterlens.common.arrays import FloatArray, IntArray


@helper
def _scale(
    scales: FloatArray, entries: IntArray, bounds: IntArray, readings: IntArray, most_ratings: float
) -> float:
    """The one scale at which `most_ratings` would narrow an integrand as much as any pattern."""
    if len(scales) == 1:
        return abs(scales[0])
    squares, largest = zeros(len(entries)), 0.0
    for e in range(len(entries)):
        squares[entries[e, 3]] += entries[e, 4] * scales[entries[e, 0]] ** 2
    for p in range(len(bounds) - 1):
        total = 0.0
        for r in range(bounds[p], bounds[p + 1]):
            total += readings[r, 1] * squares[readings[r, 0]]
        largest = max(largest, total)
    return math.sqrt(largest / most_ratings)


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
    populations: IntArray,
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
    classes = len(certain_share)
    pattern_weights = total_weights(weights, pattern_of, len(populations))
    valid = is_valid((cutpoints, location, subject_scale, pair_scale))
    largest_scale, log_prior = zeros(classes), np.empty(2 * classes)
    for d in range(classes):
        largest_scale[d] = (
            _scale(subject_scale[d], entries, bounds, readings, rule[1]) if valid else 0.0
        )
        log_prior[d] = math.log(1 - certain_share[d])
        log_prior[classes + d] = math.log(certain_share[d])

    link = cutpoints, location, subject_scale, pair_scale if valid else zeros(classes)
    grid, done = products.lay_nodes(largest_scale, rule), False
    if products.suits(link, entries, grid[0], rule):
        spans = whole_windows(len(entries), grid[0])
        tables = products.tabulate(link, entries, grid, spans)
        study = bounds, readings, populations, log_factors, prevalence
        integrals, done = products.integrate(
            tables[0], grid, certain_share, study, pattern_weights, products.least_trusted(entries)
        )
    if not done:
        data = entries, bounds, readings, sums.with_prevalence(log_factors, prevalence, populations)
        grid, windows = sums.choose_nodes(link, largest_scale, log_prior, data, rule)
        spans = entry_windows(windows, entries, bounds, readings)
        tables = tabulate(link, entries, grid[1], spans, rule[0])
        integrals = sums.integrate(
            tables[0], spans, grid, windows, log_prior, data, pattern_weights
        )
    by_pattern, posterior, mass, class_mass = integrals

    grad_share = zeros(classes)
    for d in range(classes):
        uncertain, certain = class_mass[d], class_mass[classes + d]
        if uncertain != 0:
            grad_share[d] -= uncertain / (1 - certain_share[d])
        if certain != 0:
            grad_share[d] += certain / certain_share[d]
    grad_link = pull_back(mass, tables, link, entries, grid[1], spans)
    return (
        for_each_subject(by_pattern, pattern_of, valid),
        posterior,
        prevalence_gradient(prevalence, populations, pattern_weights, posterior),
        grad_link[0],
        grad_link[1],
        grad_link[2],
        grad_link[3],
        grad_share,
    )
