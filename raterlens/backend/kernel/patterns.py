"""Compiled: from subjects to their patterns and back, as both kernels need it."""

import numpy as np

from raterlens.backend.jit import helper
from raterlens.backend.kernel.tables import zeros
from raterlens.common.arrays import FloatArray, IntArray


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
