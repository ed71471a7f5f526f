"""Each subject's chance of disease, or of a positive verdict, under the accuracy model.

Both are the mean of a rising function of the severity, over its posterior. A higher rating moves
that posterior up, so it never lowers either chance.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr

from raterlens.common.arrays import WHOLE, FloatArray, IntArray, Values
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.likelihood.design import Patterns
from raterlens.models.accuracy.quantities import (
    Mixture,
    mixture_of,
    verdict_cutpoints,
    verdict_severity,
)
from raterlens.models.core.bound import BoundModel
from raterlens.models.parts.layout import ClassLayout

_REACH = 7.0  # standard deviations of each class
_STEP = 0.5  # of the narrowest posterior's width
_MOST_NODES = 3000
_BLOCK = 2000  # patterns in memory at once


class SubjectChances:
    """Each pattern's chance of disease; or, given a `verdict`'s cutpoints, of a positive one."""

    def __init__(self, study: ClassLayout, patterns: Patterns, verdict: IntArray | None) -> None:
        self.patterns, self.verdict = patterns, verdict
        entry, times = patterns.readings.T
        shape = len(patterns.populations), len(patterns.entries)
        worth = times * patterns.entries[entry, 5] / WHOLE
        self.counts = sparse.csr_array((worth, entry, patterns.bounds), shape)
        cells, _, self.levels = patterns.entries[:, :3].T
        self.raters = study.rater_of_cell[cells]
        rows = (slice(first, first + _BLOCK) for first in range(0, shape[0], _BLOCK))
        self.blocks = [(self.counts[part], patterns.populations[part]) for part in rows]

    def __call__(self, values: Values, prevalence: FloatArray) -> FloatArray:
        """The chance by pattern, at one set of values. The `prevalence` is by (stratum, class)."""
        if self.verdict is None:
            disease = partial(chance_of_disease, mixture_of(values), prevalence)
            ruled_out = np.isinf(self.patterns.log_factors[0])
            chances = self.mean_of(disease, values, prevalence)
            return np.where(ruled_out.any(axis=1), ruled_out[:, 0], chances)
        boundary = float(verdict_severity(values, self.verdict))
        return self.mean_of(lambda nodes: nodes > boundary, values, prevalence, boundary)

    def mean_of(
        self,
        chance: Callable[[FloatArray], np.ndarray],
        values: Values,
        prevalence: FloatArray,
        boundary: float = 0.0,
    ) -> FloatArray:
        """By pattern, the posterior mean of a `chance` by ([stratum,] severity).

        That chance may jump at the `boundary`.
        """
        severity = mixture_of(values)
        nodes = self._nodes(severity, values["loading"], boundary)

        # By (stratum, node).
        logs = np.log(prevalence)[..., None]
        log_prior = np.logaddexp.reduce(logs + _log_densities(severity, nodes), axis=1)
        positive = np.broadcast_to(chance(nodes), log_prior.shape)

        # log P(level | severity), by (entry, node), each from its nearer tail.
        cutpoints = np.pad(values["cutpoints"], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        latent = values["loading"][self.raters, None] * nodes
        lower, upper = (cutpoints[self.raters, self.levels + k, None] - latent for k in (0, 1))
        side = np.where(lower > 0, -1, 1)
        table = np.log(np.abs(ndtr(side * upper) - ndtr(side * lower)).clip(1e-300))

        parts = []
        for counts, populations in self.blocks:
            joint = counts @ table + log_prior[populations]
            weights = np.exp(joint - joint.max(axis=1, keepdims=True))
            parts.append((weights * positive[populations]).sum(axis=1) / weights.sum(axis=1))
        return np.concatenate(parts).clip(0, 1)

    def _nodes(self, severity: Mixture, loading: FloatArray, boundary: float) -> FloatArray:
        """An even grid, with the `boundary` halfway between two nodes."""
        low = (severity.mean - _REACH * severity.sd).min()
        high = (severity.mean + _REACH * severity.sd).max()
        precision = severity.sd.min() ** -2 + (self.counts @ loading[self.raters] ** 2).max()
        step = max(_STEP / np.sqrt(precision), (high - low) / _MOST_NODES)
        first, last = np.floor((np.array([low, high]) - boundary) / step)
        return boundary + step * (np.arange(first, last + 1) + 0.5)


def chance_of_disease(severity: Mixture, prevalence: FloatArray, nodes: FloatArray) -> FloatArray:
    """The chance of disease by (stratum, node), where the nodes are severities."""
    return expit(np.diff(np.log(prevalence)) + _rising_log_ratio(severity, nodes))


def _log_densities(severity: Mixture, nodes: FloatArray) -> FloatArray:
    """The severity's log density by (class, node), less a constant."""
    mean, sd = severity.mean[:, None], severity.sd[:, None]
    return -(((nodes - mean) / sd) ** 2) / 2 - np.log(sd)


def _rising_log_ratio(severity: Mixture, nodes: FloatArray) -> FloatArray:
    """The log likelihood ratio of the classes, kept from ever falling.

    With unequal variances it is a parabola, which makes the wider class likelier in both tails. If
    that is the diseased class, the ratio is held level below its lowest point, since some disease
    does not show. If it is the healthy one, it goes on along its tangent at the diseased mean.
    """
    mean, precision = severity.mean, severity.sd**-2
    if precision[0] > precision[1]:
        lowest = np.diff(mean * precision)[0] / np.diff(precision)[0]
        return np.diff(_log_densities(severity, nodes.clip(min=lowest)), axis=0)[0]
    beyond = (nodes - mean[1]).clip(min=0) * (mean[1] - mean[0]) * precision[0]
    return np.diff(_log_densities(severity, nodes.clip(max=mean[1])), axis=0)[0] + beyond


def class_chances(bound: BoundModel[ClassLayout], verdict: bool) -> Callable[[Values], FloatArray]:
    """A function of one set of values, by (pattern, class): of disease, or else of the verdict."""
    if bound.study.by_condition:
        if verdict:
            raise InputError(
                "Each condition has a verdict of its own. For the subjects' verdicts, fit one "
                f"condition, with {option('where')}."
            )
        return bound.class_posterior
    cutpoints = verdict_cutpoints(bound.ratings, bound.model.verdict) if verdict else None
    if verdict and cutpoints is None:
        raise InputError(
            f"This fit has no verdict. Fit AccuracyModel({option('verdict', 'LEVEL')})."
        )
    chance = SubjectChances(bound.study, bound.patterns, cutpoints)

    def both(values: Values) -> FloatArray:
        higher = chance(values, bound.terms(values).prevalence.reshape(-1, 2))
        return np.column_stack([1 - higher, higher])

    return both
