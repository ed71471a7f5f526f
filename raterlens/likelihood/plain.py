"""The likelihood of `distribution.py` in plain PyTensor. Tests hold the kernel equal to it."""

from collections.abc import Set

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import WHOLE, IntArray, Tensor, positions_within
from raterlens.likelihood.design import Design
from raterlens.likelihood.quadrature import fixed_grid, hermite_rule
from raterlens.likelihood.terms import Terms

# A graph has one grid for all parameters, where the kernel lays out its own for each. Up to these
# scales the error in a subject's log-likelihood is under 1e-8.
LARGEST_SUBJECT_SCALE, LARGEST_PAIR_SCALE = 8.0, 4.0


def log_likelihood(ratings: Tensor, terms: Terms, design: Design, absent: Set[str]) -> Tensor:
    """Each subject's log-likelihood, from levels by (subject, reading). `absent` terms are zero."""
    levels = ratings[design.subjects, positions_within(design.subjects)]
    subjects, classes = design.log_factors.shape
    counted = (design.cells >= 0) & (levels >= 0)

    # The subject effect b and the pair effect w are integrated over these nodes.
    b = w = log_weights_b = log_weights_w = np.zeros(1)
    if "subject_scale" not in absent:
        grid = fixed_grid(design.most_readings, LARGEST_SUBJECT_SCALE)
        b, log_weights_b = grid if design.quadrature == "auto" else hermite_rule()
    pairs = np.arange(len(design.cells)) if design.pairs is None else design.pairs
    if "pair_scale" not in absent:
        w, log_weights_w = fixed_grid(int(np.bincount(pairs).max()), LARGEST_PAIR_SCALE)

    # log P(level | class, b, w), by (cell, level, class, b, w).
    cutpoints = terms.cutpoints[:, design.cutpoint_sets] - terms.location[..., None]
    subject_effect = terms.subject_scale.T[:, None, :, None, None] * b[:, None]
    pair_effect = terms.pair_scale[:, None, None] * w
    if design.views:
        pair_effect *= terms.subject_scale.T[:, None, :, None, None]
    table = log_level_probabilities(
        cutpoints.transpose(1, 2, 0)[..., None, None] - subject_effect - pair_effect
    )

    # Given the class and both effects, ratings are independent, so their logs add.
    by_rating = pt.where(counted[:, None, None, None], table[design.cells, levels], 0)
    if design.weights is not None:
        by_rating *= design.weights[:, None, None, None] / WHOLE
    first, pair_of = np.unique(pairs, return_inverse=True)
    by_pair = pt.logsumexp(_sum_by(pair_of, len(first), by_rating) + log_weights_w, axis=-1)
    by_subject = _sum_by(design.subjects[first], subjects, by_pair)
    given_class = pt.logsumexp(by_subject + log_weights_b, axis=-1)

    # A share of each class is certain to get its extreme level from everyone.
    if "certain_share" not in absent:
        dissent = counted[:, None] & pt.neq(levels[:, None], design.extremes)
        unanimous = pt.eq(_sum_by(design.subjects, subjects, dissent), 0)
        given_class += pt.log1p(-terms.certain_share)
        with_certain = pt.logaddexp(given_class, pt.log(terms.certain_share))
        given_class = pt.where(unanimous, with_certain, given_class)

    # The class is summed out, with what the truth and any panel of experts say of it.
    joint = pt.log(terms.prevalence.reshape((-1, classes)))[design.populations] + given_class
    if panel := design.panel:
        calls, positives = (
            _sum_by(design.subjects, subjects, (panel.seats >= 0) & (levels >= k)).astype("int64")
            for k in (0, 1)
        )
        log_chances = np.repeat(panel.log_chances, design.components, axis=-1)
        joint += pt.as_tensor(log_chances)[calls, positives]
    return pt.logsumexp(joint + design.log_factors, axis=-1)


def log_level_probabilities(cutpoints: Tensor) -> Tensor:
    """log(Phi(c_k) - Phi(c_(k-1))) for K levels, from K - 1 cutpoints on the second axis."""
    lower, upper = cutpoints[:, :-1], cutpoints[:, 1:]
    # Differences are taken in the nearer tail, where they lose no digits.
    near = _log_cdf(pt.where(lower > 0, -lower, upper))
    far = _log_cdf(pt.where(lower > 0, -upper, lower))
    # A level that a shorter scale lacks is empty. Keeping it above zero keeps gradients finite.
    inner = near + pt.log1mexp(pt.where(far < near, far - near, -1e-100))
    return pt.concatenate([_log_cdf(cutpoints[:, :1]), inner, _log_cdf(-cutpoints[:, -1:])], axis=1)


def _log_cdf(x: Tensor) -> Tensor:
    return pm.logcdf(pm.Normal.dist(), x)


def _sum_by(groups: IntArray, count: int, values: Tensor) -> Tensor:
    """Add up the rows that are in the same group."""
    return pt.zeros((count, *tuple(values.shape)[1:]))[groups].inc(values)
