"""The likelihood written slowly and plainly, sharing no code or rule with the kernel."""

import numpy as np
from scipy.special import log_ndtr, logsumexp
from scipy.stats import norm


def normal_rule(reach=30.0, panel=0.1):
    """Nodes and log weights for a standard normal: ten Gauss-Legendre points in each panel."""
    points, weights = np.polynomial.legendre.leggauss(10)
    centres = np.arange(-reach, reach, panel) + panel / 2
    nodes = (centres[:, None] + points * panel / 2).ravel()
    return nodes, np.log(np.tile(weights, len(centres)) * panel / 2) + norm.logpdf(nodes)


def log_between(lower, upper):
    """log(Phi(upper) - Phi(lower))."""
    lower, upper = np.where(lower > 0, -upper, lower), np.where(lower > 0, -lower, upper)
    with np.errstate(divide="ignore"):
        return log_ndtr(upper) + np.log(-np.expm1(log_ndtr(lower) - log_ndtr(upper)))


def log_given_class(readings, cutpoints, scale, share=0.0, extreme=None, rule=None):
    """log P(one subject's readings | class). `cutpoints[rater]` has the location taken off."""
    nodes, log_terms = rule or normal_rule()
    for rater, level in set(readings):
        edges = [-np.inf, *cutpoints[rater], np.inf]
        one = log_between(edges[level] - scale * nodes, edges[level + 1] - scale * nodes)
        log_terms = log_terms + readings.count((rater, level)) * one
    uncertain = np.log1p(-share) + logsumexp(log_terms)
    if share > 0 and all(level == extreme for _, level in readings):
        return np.logaddexp(uncertain, np.log(share))
    return uncertain


def log_with_pairs(groups, cutpoints, scales, pair_scale, rule):
    """log P(one subject's readings), where each group of (cell, level) shares a second effect."""
    nodes, log_weights = rule
    log_terms = log_weights
    for group in groups:
        inner = np.tile(log_weights, (len(nodes), 1))
        for cell, level in group:
            edges = [-np.inf, *cutpoints[cell], np.inf]
            latent = scales[cell] * nodes[:, None] + pair_scale * nodes
            inner += log_between(edges[level] - latent, edges[level + 1] - latent)
        log_terms = log_terms + logsumexp(inner, axis=1)
    return logsumexp(log_terms)


def readings_by_subject(ratings):
    readings = {subject: [] for subject in ratings.subjects}
    for subject, rater, rating in ratings.to_long().itertuples(index=False):
        readings[subject].append((ratings.raters.index(rater), ratings.levels.index(rating)))
    return list(readings.values())


def roc_joint(ratings, parameters, rule=None):
    """log P(class, ratings) by (subject, class) under any of Albert's forms."""
    raters, levels = len(ratings.raters), len(ratings.levels)
    cutpoints = np.reshape(parameters["cutpoints"], (2, -1, levels - 1))
    cutpoints = (
        cutpoints - np.asarray(parameters.get("rater_shift", np.zeros((2, raters))))[..., None]
    )
    scale = parameters.get("subject_scale", [0, 0])
    share = parameters.get("certain_share", [0, 0])
    rule = rule or normal_rule()
    return np.log(parameters["prevalence"]) + [
        [
            log_given_class(readings, cutpoints[d], scale[d], share[d], d * (levels - 1), rule)
            for d in (0, 1)
        ]
        for readings in readings_by_subject(ratings)
    ]


def roc_log_likelihood(ratings, parameters, rule=None):
    """By subject."""
    return logsumexp(roc_joint(ratings, parameters, rule), axis=1)


def slope(function, point, step=1e-5):
    """The gradient by central differences."""
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    changes = [function(point + move) - function(point - move) for move in moves]
    return np.reshape(changes, point.shape) / (2 * step)


def rogan_gladen_posterior(sample, positive, negative):
    """A grid of prevalences and their distribution function, from draws of a test's accuracy."""
    se, sp = (sample[name].values.reshape(-1, 1) for name in ("sensitivity", "specificity"))
    grid = np.linspace(0, 1, 1001)
    rate = grid * se + (1 - grid) * (1 - sp)
    likelihood = rate**positive * (1 - rate) ** negative
    return grid, (likelihood / likelihood.sum(axis=1, keepdims=True)).mean(axis=0).cumsum()
